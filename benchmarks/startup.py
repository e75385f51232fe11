"""The wait in a new process: the import, each verb's first call, and the command line."""

import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.verbs import VERBS

_BASELINE = "import jax, pandas, scipy.stats"
_REPEATS = 9


def main(run: harness.Run) -> None:
    quick = run.options.quick
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
        environment["JAXTREMES_CACHE"] = str(Path(folder, "cache"))

        def python(*arguments: object) -> str:
            command = [sys.executable, *map(str, arguments)]
            root = Path(__file__).parents[1]
            return subprocess.check_output(
                command, text=True, cwd=root, env=environment, stderr=subprocess.DEVNULL
            )

        command = ["-m", "jaxtremes", "return-level", _rain(run, Path(folder)), "-r", "Rainfall"]
        processes: dict[str, list[Any]] = {
            _BASELINE: ["-c", _BASELINE],
            "import jaxtremes": ["-c", "import jaxtremes"],
            "jaxtremes return-level": command,
            "The same with --threshold 30": [*command, "--threshold", 30],
        }
        times: dict[str, list[float]] = {
            name: [] for name in list(processes)[: 3 if quick else None]
        }
        # In turn, so that a busy moment falls on all alike. The first round fills the cache.
        for _ in range(1 if quick else 1 + _REPEATS):
            for name, own in times.items():
                own.append(harness.seconds(functools.partial(python, *processes[name]))[1])
        table = pd.DataFrame(
            {name: (own[0], statistics.median(own[1:] or own)) for name, own in times.items()},
            ["empty cache", "warm cache"],
        ).T
        run.show("whole processes", table.assign(ratio=table.iloc[:, 1] / table.iloc[0, 1]))

        calls = {}
        for verb in ["fit_gpd"] if quick else VERBS:
            environment["JAXTREMES_CACHE"] = str(Path(folder, verb))
            first, cached = (json.loads(python("-m", "benchmarks.verbs", verb)) for _ in range(2))
            calls[verb] = first[0], cached[0], cached[1]
        run.show("verbs", pd.DataFrame(calls, ["first call", "with use_cache", "warm"]).T)


def _rain(run: harness.Run, folder: Path) -> Path:
    if run.options.data and (real := run.options.data / "classics" / "rain.csv").exists():
        return real.resolve()
    print("Data: simulated rain")
    days = pd.date_range("1914", "1961-12-30", name="Date")
    amounts = np.maximum(np.random.default_rng(0).gamma(0.5, 10, len(days)) - 2, 0).round(1)
    pd.DataFrame({"Rainfall": amounts}, days).to_csv(folder / "rain.csv")
    return folder / "rain.csv"
