"""Run the main job and the speed benchmarks on the accelerator and on the CPU, in both precisions.

It needs no network and no data. Each result is saved as it comes, with a table and a chart.
"""

import argparse
import contextlib
import itertools
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

from benchmarks import report
from benchmarks.__main__ import SPEED
from benchmarks.gpu import comparison
from benchmarks.harness import TURNS_VARIABLE, Options
from benchmarks.processes import NO_PREALLOCATION, run_apart
from jaxtremes.numerics.platforms import core_count

# The most telling come first, in case time runs out. Of the other speed benchmarks, some are
# smaller forms of these, and the rest measure memory, start-up or work on the host.
BENCHMARKS = (
    *("tail_amaurot", "joint_speed", "gpd_million", "conditional_replicates"),
    *("husler_reiss_folds", "threshold", "grid_fit", "spatial_gev", "maxima_interval"),
    *("cross_validation", "mgp_fit", "conditional_fit", "conditional_bootstrap"),
)
# Compiling for a GPU takes minutes of one core's time, while the card stands idle. So its
# benchmarks run side by side, as many as have these cores and this much of the card's memory.
_CORES_EACH, _CARD_BYTES_EACH = 2, 3e9
# The rest is kept for the CPU's half, without which the accelerator's figures say little.
_ACCELERATORS_SHARE_OF_TIME = 0.45
_SECONDS_TO_FINISH = 10
_LEAST_SECONDS = 5
_PROBE_SECONDS = 60
_PROBE = """
import json, jax
device = jax.devices()[0]
memory = (device.memory_stats() or {}).get("bytes_limit", 0)
print(json.dumps([device.platform, device.device_kind, memory]))
"""


class Comparison:
    """The results so far, which are written to a folder as each one comes."""

    def __init__(self, folder: Path, names: list[str], options: Options) -> None:
        self.folder, self.names, self.options = folder, names, options
        self.results: list[report.Result] = []
        self.notes: list[str] = []
        self._saving = threading.Lock()

    def run_half(
        self, side: str, environment: dict[str, str], deadline: float, workers: int = 1
    ) -> None:
        """Run every benchmark in both precisions, until `time.monotonic()` reaches the deadline."""

        def run(name: str, precision: str) -> None:
            result = self._run_one(side, name, precision, environment, deadline - time.monotonic())
            self._save(result | {"side": side})

        pool = ThreadPoolExecutor(workers)
        try:
            jobs = itertools.product(self.names, comparison.PRECISIONS)
            for future in [pool.submit(run, *job) for job in jobs]:
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def note(self, text: str) -> None:
        print(text, flush=True)
        self.notes.append(text)

    def _run_one(
        self, side: str, name: str, precision: str, environment: dict[str, str], seconds: float
    ) -> report.Result:
        if seconds < _LEAST_SECONDS:
            error = "No time was left for it. Name it, or raise --minutes."
            return {"benchmark": name, "precision": precision, "error": error}
        began, path = time.monotonic(), self.folder / "logs" / f"{name}-{side}-{precision}.log"
        with open(path, "w", encoding="utf-8") as log:
            result = run_apart(
                name, self.options, precision, environment=environment, seconds=seconds, log=log
            )
        result["process_seconds"] = time.monotonic() - began
        # JAX falls back to the CPU if it cannot open the card.
        if side == comparison.ACCELERATOR and result.get("device", "").startswith("cpu"):
            return result | {"jobs": [], "error": "JAX ran it on the CPU."}
        return result

    def _save(self, result: report.Result) -> None:
        with self._saving:
            self.results.append(result)
            self.results.sort(key=lambda each: self.names.index(each["benchmark"]))
            table = comparison.table(self.results, self.notes)
            report.write_files(self.folder, self.results, table)
            outcome = result["error"] or result.get("skipped") or "done"
            print(f"{comparison.label(result)}: {outcome}", flush=True)


def main(arguments: list[str] | None = None) -> int:
    """Returns 1 if a benchmark failed or ran out of time, or if any answers disagree."""
    began, parser = time.monotonic(), _parser()
    given = parser.parse_args(arguments)
    if unknown := set(given.names) - set(SPEED):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(SPEED)}")
    if not 0 < given.minutes < math.inf:
        parser.error("--minutes must be a positive number")
    (given.output / "logs").mkdir(parents=True, exist_ok=True)
    # The chart of an earlier run must not be taken for this one's.
    (given.output / "chart.png").unlink(missing_ok=True)
    names = list(dict.fromkeys(given.names or BENCHMARKS))
    found = Comparison(given.output, names, Options(quick=given.quick, peers=False, brief=True))

    seconds = 60 * given.minutes - _SECONDS_TO_FINISH
    with _bytecode_kept(), tempfile.TemporaryDirectory() as scratch:
        if (memory := accelerator_memory(found)) is not None:
            workers = max(1, min(core_count() // _CORES_EACH, int(memory // _CARD_BYTES_EACH)))
            turns = {}
            if workers > 1 and os.name == "posix":
                turns = {TURNS_VARIABLE: str(Path(scratch, "turns"))}
                found.note(
                    f"The accelerator ran up to {workers} benchmarks at once, which lengthens "
                    "first calls. Warm calls were timed in turn."
                )
            deadline = began + _ACCELERATORS_SHARE_OF_TIME * seconds
            found.run_half(comparison.ACCELERATOR, turns, deadline, workers if turns else 1)
        found.run_half(comparison.CPU, {"JAX_PLATFORMS": "cpu"}, began + seconds)

    print(f"\n{comparison.table(found.results, found.notes)}")
    if comparison.rows(found.results):
        comparison.chart(found.results).savefig(given.output / "chart.png", dpi=150)
    print(f"Wrote {', '.join(sorted(x.name for x in given.output.iterdir()))} in {given.output}")
    return int(not comparison.is_sound(found.results))


def accelerator_memory(found: Comparison) -> float | None:
    """The bytes that JAX may use on the accelerator. If there is none, it notes why.

    JAX is asked in another process, so that this one never holds any of the card's memory.
    """
    try:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            env=os.environ | NO_PREALLOCATION,
            capture_output=True,
            text=True,
            timeout=_PROBE_SECONDS,
            check=True,
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
        print(error.stderr or "", file=sys.stderr)
        found.note("JAX could not open its devices, so only the CPU's half was run.")
        return None
    platform, kind, memory = json.loads(probe.stdout.splitlines()[-1])
    if platform != "cpu":
        print(f"Found {kind}.", flush=True)
        return memory
    found.note("JAX found no GPU, so only the CPU's half was run.")
    if shutil.which("nvidia-smi"):
        print(probe.stderr, file=sys.stderr)
        found.note("This machine has NVIDIA's driver. Is the `cuda` extra installed?")
    return None


@contextlib.contextmanager
def _bytecode_kept() -> Iterator[None]:
    """If Python may write no bytecode, give it a scratch folder, or each process would be slow."""
    if not sys.dont_write_bytecode:
        yield
        return
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        with mock.patch.dict(os.environ, settings):
            yield


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("scripts/gpu", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help=f"any speed benchmarks; by default {', '.join(BENCHMARKS)}")
    add("--minutes", type=float, default=8, help="the time within which it ends (default: 8)")
    add("--output", type=Path, default="build/gpu", help="the folder to write to")
    add("--quick", action="store_true", help="a small run, only to check that it works")
    return parser


if __name__ == "__main__":
    sys.exit(main())
