"""Run the main job and the speed benchmarks on the accelerator and on the CPU, in both precisions.

It needs no network and no data. Each result is saved as it comes, with a table and a chart.
"""

import argparse
import contextlib
import json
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
from typing import NamedTuple
from unittest import mock

from benchmarks import report
from benchmarks.__main__ import SPEED
from benchmarks.gpu import comparison
from benchmarks.harness import Options
from benchmarks.processes import NO_PREALLOCATION, run_apart

# The most telling come first, in case time runs out. Of the other speed benchmarks, some are
# smaller forms of these, and the rest measure memory, start-up or work on the host.
BENCHMARKS = (
    *("tail_amaurot", "joint_speed", "gpd_million", "conditional_replicates"),
    *("husler_reiss_folds", "threshold", "grid_fit", "spatial_gev", "maxima_interval"),
    *("cross_validation", "mgp_fit", "conditional_fit", "conditional_bootstrap"),
)
# With so many cores, a quarter can drive the accelerator while the rest run the CPU's half.
_CORES_TO_SHARE = 8
# One benchmark that hangs must not use up the time of all the others.
_LARGEST_SHARE_OF_TIME = 0.3
_SECONDS_TO_FINISH = 15
_LEAST_SECONDS = 5
_PROBE_SECONDS = 60
_PROBE = "import jax, json; x = jax.devices()[0]; print(json.dumps([x.platform, x.device_kind]))"


class Side(NamedTuple):
    """One half of the comparison."""

    name: str
    environment: dict[str, str]
    cores: tuple[int, ...] = ()
    """Those that its processes are kept to; by default, all."""


class Session:
    """The results so far, and the time that is left."""

    def __init__(self, folder: Path, options: Options, seconds: float) -> None:
        self.folder, self.options, self.seconds = folder, options, seconds
        self.deadline = time.monotonic() + seconds - _SECONDS_TO_FINISH
        self.results: list[report.Result] = []
        self.notes: list[str] = []
        self._saving = threading.Lock()

    def run(self, names: list[str], sides: list[Side]) -> None:
        """Run each benchmark on each of these sides in turn, in both precisions."""
        for name in names:
            for precision in comparison.PRECISIONS:
                for side in sides:
                    self._save(self._run_one(name, precision, side) | {"side": side.name})

    def note(self, text: str) -> None:
        print(text, flush=True)
        self.notes.append(text)

    def _run_one(self, name: str, precision: str, side: Side) -> report.Result:
        left = min(self.deadline - time.monotonic(), _LARGEST_SHARE_OF_TIME * self.seconds)
        if left < _LEAST_SECONDS:
            error = "No time was left for it. Name it, or raise --minutes."
            return {"benchmark": name, "precision": precision, "error": error}
        began = time.monotonic()
        with open(self.folder / f"{side.name}.log", "a", encoding="utf-8") as log:
            result = run_apart(
                name,
                self.options,
                precision,
                environment=side.environment,
                cores=side.cores,
                seconds=left,
                log=log,
            )
        result["process_seconds"] = time.monotonic() - began
        # JAX falls back to the CPU if it cannot open the card.
        if side.name == comparison.ACCELERATOR and result.get("device", "").startswith("cpu"):
            return result | {"jobs": [], "error": "JAX ran it on the CPU."}
        return result

    def _save(self, result: report.Result) -> None:
        with self._saving:
            self.results.append(result)
            report.write_files(
                self.folder, self.results, comparison.table(self.results, self.notes)
            )
            outcome = result["error"] or result.get("skipped") or "done"
            print(f"{comparison.label(result)}: {outcome}", flush=True)


def main(arguments: list[str] | None = None) -> int:
    """Returns 1 if a benchmark failed or ran out of time, or if any answers disagree."""
    parser = _parser()
    given = parser.parse_args(arguments)
    if unknown := set(given.names) - set(SPEED):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(SPEED)}")
    if not given.minutes > 0:
        parser.error("--minutes must be positive")
    given.output.mkdir(parents=True, exist_ok=True)
    # What an earlier run left must not be taken for this one's.
    for name in ("cpu.log", "accelerator.log", "chart.png"):
        (given.output / name).unlink(missing_ok=True)
    options = Options(quick=given.quick, peers=False, brief=True)
    session = Session(given.output, options, 60 * given.minutes)

    lanes = plan(find_accelerator(session), _own_cores())
    if len(lanes) > 1:
        session.note("The two halves ran at once, each on cores of its own.")
    names = list(dict.fromkeys(given.names or BENCHMARKS))
    with _bytecode_kept(), ThreadPoolExecutor(len(lanes)) as pool:
        try:
            list(pool.map(lambda sides: session.run(names, sides), lanes))
        except KeyboardInterrupt:
            session.deadline = time.monotonic()
            raise

    print(f"\n{comparison.table(session.results, session.notes)}")
    if comparison.rows(session.results):
        comparison.chart(session.results).savefig(given.output / "chart.png", dpi=150)
    print(f"Wrote {', '.join(sorted(x.name for x in given.output.iterdir()))} in {given.output}")
    return int(not comparison.is_sound(session.results))


def find_accelerator(session: Session) -> bool:
    """Ask JAX in another process, so that this one never holds any of the card's memory."""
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
        session.note("JAX could not open its devices, so only the CPU's half was run.")
        return False
    platform, kind = json.loads(probe.stdout.splitlines()[-1])
    if platform != "cpu":
        print(f"Found {kind}.", flush=True)
        return True
    session.note("JAX found no GPU, so only the CPU's half was run.")
    if shutil.which("nvidia-smi"):
        print(probe.stderr, file=sys.stderr)
        session.note("This machine has NVIDIA's driver. Is the `cuda` extra installed?")
    return False


def plan(has_accelerator: bool, cores: list[int]) -> list[list[Side]]:
    """Lanes that run at once. Within a lane, the sides take turns."""
    cpu = Side(comparison.CPU, {"JAX_PLATFORMS": "cpu"})
    accelerator = Side(comparison.ACCELERATOR, {})
    if not has_accelerator:
        return [[cpu]]
    if len(cores) < _CORES_TO_SHARE:
        return [[accelerator, cpu]]
    quarter = len(cores) // 4
    return [
        [accelerator._replace(cores=tuple(cores[:quarter]))],
        [cpu._replace(cores=tuple(cores[quarter:]))],
    ]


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


def _own_cores() -> list[int]:
    """The cores that this process may use; none where a child cannot be kept to some of them."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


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
