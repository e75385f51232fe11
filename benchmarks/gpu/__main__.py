"""Run the main job and the speed benchmarks on the accelerator and on the CPU, in both precisions.

It needs no network and no data. Each result is saved as it comes, with a table and a chart.
"""

import argparse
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
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks import report
from benchmarks.__main__ import SPEED
from benchmarks.gpu import comparison
from benchmarks.harness import TURNS_VARIABLE, Options
from benchmarks.processes import NO_PREALLOCATION, run_apart
from jaxtremes.numerics.platforms import core_count

# The most telling come first, in case time runs out.
BENCHMARKS = (
    *("tail_amaurot", "joint_speed", "gpd_million", "conditional_replicates"),
    *("husler_reiss_folds", "brown_resnick", "event_set"),
)
# These take whatever time is left. The remaining speed benchmarks measure memory, start-up or the
# host's work.
FURTHER_BENCHMARKS = (
    *("threshold", "grid_fit", "cross_validation", "conditional_bootstrap", "neural_million"),
    *("gpd_batch", "mgp_fit", "conditional_fit", "maxima_interval", "spatial_gev", "column_refits"),
)
_ORDER = (*BENCHMARKS, *FURTHER_BENCHMARKS, *SPEED)
# Compiling for a GPU takes minutes of one core's time, while the card stands idle. So its
# benchmarks run side by side, as many as have these cores and this much of the card's memory.
_CORES_EACH, _CARD_BYTES_EACH = 2, 6e9
# The rest is kept for the CPU's half, without which the accelerator's figures say little.
_ACCELERATORS_SHARE_OF_TIME = 0.45
# Starting Python and drawing the chart are part of the time allowed.
_SECONDS_TO_START_AND_FINISH = 25
_LEAST_SECONDS_FOR_FURTHER = 30
_LEAST_SECONDS = 5
_PROBE_SECONDS = 60
_PROBE = """
import json, jax
device = jax.devices()[0]
memory = (device.memory_stats() or {}).get("bytes_limit", 0)
print(json.dumps([device.platform, device.device_kind, memory]))
"""


class Side(NamedTuple):
    """One half of the comparison, and how its processes are run."""

    name: str
    environment: dict[str, str]
    workers: int = 1


class Comparison:
    """The results so far, which are written to a folder as each one comes."""

    def __init__(self, folder: Path, options: Options) -> None:
        self.folder, self.options = folder, options
        self._results: dict[tuple[str, str, str], report.Result] = {}
        self.notes: list[str] = []
        self._saving = threading.Lock()

    @property
    def results(self) -> list[report.Result]:
        return sorted(self._results.values(), key=lambda each: _ORDER.index(each["benchmark"]))

    def run_half(self, side: Side, names: Sequence[str], deadline: float) -> None:
        """Run each benchmark, in each precision, that has not yet succeeded on this side.

        The deadline is a value of `time.monotonic()`.
        """

        def run(name: str, precision: str) -> None:
            earlier, left = (
                self._results.get((name, precision, side.name)),
                deadline - time.monotonic(),
            )
            if earlier is None or (earlier["error"] and left >= _LEAST_SECONDS):
                self._save(self._run_one(side, name, precision, left) | {"side": side.name})

        pool = ThreadPoolExecutor(side.workers)
        try:
            jobs = itertools.product(names, comparison.PRECISIONS)
            for future in [pool.submit(run, *job) for job in jobs]:
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def run_further(self, sides: list[Side], deadline: float) -> None:
        """Run the further benchmarks while there is time. Lacking it is no failure of theirs."""
        left_out = []
        for name in FURTHER_BENCHMARKS:
            has_time = deadline - time.monotonic() >= _LEAST_SECONDS_FOR_FURTHER
            for side in sides if has_time else []:
                self.run_half(side, [name], deadline)
            unfinished = [
                key
                for key, result in self._results.items()
                if key[0] == name and result.get("out_of_time")
            ]
            for key in unfinished:
                del self._results[key]
            if unfinished or not has_time:
                left_out.append(name)
        if left_out:
            self.note(
                f"Of the further benchmarks, time did not allow all of {', '.join(left_out)}."
            )
        self._write()

    def note(self, text: str) -> None:
        print(text, flush=True)
        self.notes.append(text)

    def _run_one(self, side: Side, name: str, precision: str, seconds: float) -> report.Result:
        if seconds < _LEAST_SECONDS:
            error = "No time was left for it. Name it, or raise --minutes."
            return {"benchmark": name, "precision": precision, "error": error, "out_of_time": True}
        began, path = time.monotonic(), self.folder / "logs" / f"{name}-{side.name}-{precision}.log"
        with open(path, "w", encoding="utf-8") as log:
            result = run_apart(
                name,
                self.options,
                precision,
                environment=side.environment,
                seconds=seconds,
                log=log,
            )
        result["process_seconds"] = time.monotonic() - began
        # JAX falls back to the CPU if it cannot open the card.
        if side.name == comparison.ACCELERATOR and result.get("device", "").startswith("cpu"):
            return result | {"jobs": [], "error": "JAX ran it on the CPU."}
        return result

    def _save(self, result: report.Result) -> None:
        with self._saving:
            self._results[result["benchmark"], result["precision"], result["side"]] = result
            self._write()
            outcome = result["error"] or result.get("skipped") or "done"
            print(f"{comparison.label(result)}: {outcome}", flush=True)

    def _write(self) -> None:
        report.write_files(self.folder, self.results, comparison.table(self.results, self.notes))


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
    found = Comparison(given.output, Options(quick=given.quick, peers=False, brief=True))

    seconds = 60 * given.minutes - _SECONDS_TO_START_AND_FINISH
    cpu, deadline = Side(comparison.CPU, {"JAX_PLATFORMS": "cpu"}), began + seconds
    with tempfile.TemporaryDirectory() as scratch:
        if (memory := accelerator_memory(found)) is None:
            sides = [cpu]
            found.run_half(cpu, names, deadline)
        else:
            sides = [_shared_card(found, memory, Path(scratch, "turns")), cpu]
            found.run_half(sides[0], names, began + _ACCELERATORS_SHARE_OF_TIME * seconds)
            found.run_half(cpu, names, deadline)
            # What failed may only have lacked time, or a card to itself.
            found.run_half(Side(comparison.ACCELERATOR, {}), names, deadline)
        if not given.names:
            found.run_further(sides, deadline)

    print(f"\n{comparison.table(found.results, found.notes)}")
    if comparison.rows(found.results):
        comparison.chart(found.results).savefig(given.output / "chart.png", dpi=150)
    print(f"Wrote {', '.join(sorted(x.name for x in given.output.iterdir()))} in {given.output}")
    return int(not comparison.is_sound(found.results))


def _shared_card(found: Comparison, memory: float, lock_file: Path) -> Side:
    """The accelerator's side, with as many workers as the cores and its memory allow."""
    workers = min(core_count() // _CORES_EACH, int(memory // _CARD_BYTES_EACH))
    if workers < 2 or os.name != "posix":
        return Side(comparison.ACCELERATOR, {})
    found.note(
        f"The accelerator ran up to {workers} benchmarks at once, which lengthens first calls. "
        "Warm calls took turns, and the quickest of each job is given, since another benchmark's "
        "first call may have been on the card too."
    )
    return Side(comparison.ACCELERATOR, {TURNS_VARIABLE: str(lock_file)}, workers)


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
