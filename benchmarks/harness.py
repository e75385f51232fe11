"""Timing, peers and reporting, shared by the benchmarks."""

import argparse
import os
import platform
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import pandas as pd

_PEER_SCRIPTS = Path(__file__).parent / "peers"
_PEER_SECONDS = 600


class Timing(NamedTuple):
    result: Any
    first: float
    """Seconds for the first call in this process, compilation included."""
    warm: float
    """The median of the later calls."""


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to check that it works")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("JAXTREMES_DATA"),
        help="a folder that holds eva2023/ (default: JAXTREMES_DATA)",
    )
    options = parser.parse_args()
    # A first call that is measured must really compile.
    jax.config.update("jax_enable_compilation_cache", options.quick)
    device = jax.devices()[0]
    print(
        f"{device.platform} ({device.device_kind}), {os.cpu_count()} cores, {platform.machine()}; "
        f"Python {platform.python_version()}, JAX {jax.__version__}"
    )
    return options


def seconds(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - began


def measure(call: Callable[[], Any], repeats: int = 5) -> Timing:
    result, first = seconds(call)
    return Timing(result, first, statistics.median(seconds(call)[1] for _ in range(repeats)))


def peak_gigabytes() -> float:
    """The most memory this process has held so far, the interpreter and JAX included."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def run_r(
    package: str, script: str, tables: dict[str, pd.DataFrame], *options: object
) -> pd.DataFrame | None:
    """The table that a script of peers/ writes, or None, aloud, if the peer gives none.

    The script runs in a scratch folder that holds each table as NAME.csv, and writes result.csv.
    """
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print(f"The R package {package} is not installed, so it is not compared.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", str(_PEER_SCRIPTS.resolve() / script), *map(str, options)]
        try:
            subprocess.run(command, cwd=folder, check=True, timeout=_PEER_SECONDS)
        except subprocess.TimeoutExpired:
            print(f"{package} did not finish in {_PEER_SECONDS} s, so it is not compared.")
            return None
        return pd.read_csv(Path(folder, "result.csv"))


def require(agrees: bool, message: str) -> None:
    """A ratio means nothing unless the answers agree."""
    print(message)
    if not agrees:
        sys.exit("The answers disagree.")


def report_ratio(peer: str, peer_seconds: float, ours: Timing) -> None:
    print(
        f"{peer}: {peer_seconds:.3g} s, which is {peer_seconds / ours.warm:.1f} times our warm "
        f"call and {peer_seconds / ours.first:.1f} times our first"
    )
