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

import jaxtremes as jx
from benchmarks import harness, verbs

_ROOT = Path(__file__).resolve().parents[1]
_REPEATS = 5
# These are timed several times, and beside the baseline.
_MAIN_VERBS = ("fit_gev", "fit_pot", "fit_tail", "fit_joint")


def main(run: harness.Run) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run.show("whole processes", _processes(run, Path(folder)))
        files = _tables(Path(folder))
        names = ["fit_gpd"] if run.options.quick else verbs.VERBS
        calls = {verb: _first_calls(verb, files, run.options.baseline) for verb in names}
        run.show("verbs", pd.DataFrame(calls).T)


def python(cache: Path | str, *arguments: object, checkout: Path = _ROOT) -> str:
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    # The dependencies may themselves be found through PYTHONPATH.
    paths = filter(None, [str(checkout.resolve()), os.environ.get("PYTHONPATH")])
    environment |= {"JAXTREMES_CACHE": str(cache), "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, text=True, env=environment, stderr=subprocess.DEVNULL)


def _processes(run: harness.Run, folder: Path) -> pd.DataFrame:
    quick = run.options.quick
    command = ["-m", "jaxtremes", "return-level", _rain(run, folder), "-r", "Rainfall"]
    processes: dict[str, list[Any]] = {
        "import jax": ["-c", "import jax"],
        "jaxtremes --help": ["-m", "jaxtremes", "--help"],
        "jaxtremes return-level": command,
        "The same with --threshold 30": [*command, "--threshold", 30],
        "import jax, pandas": ["-c", "import jax, pandas"],
        "from jaxtremes import fit_tail": ["-c", "from jaxtremes import fit_tail"],
    }
    times: dict[str, list[float]] = {name: [] for name in list(processes)[: 3 if quick else None]}
    # In turn, so that a busy moment falls on all alike. The first round fills the cache.
    for _ in range(1 if quick else 1 + _REPEATS):
        for name, own in times.items():
            process = functools.partial(python, folder / "cache", *processes[name])
            own.append(harness.seconds(process)[1])
    table = pd.DataFrame(
        {name: (own[0], statistics.median(own[1:] or own)) for name, own in times.items()},
        ["empty cache", "warm cache"],
    ).T
    return table.assign(over_jax=table["warm cache"] / table["warm cache"].iloc[0])


def _first_calls(verb: str, files: list[Path], baseline: Path | None) -> dict[str, float]:
    """Medians over rounds. "Over import" is against jax and pandas, in the same process."""

    def timed(cache: str, checkout: Path = _ROOT) -> dict[str, float]:
        return json.loads(python(cache, verbs.__file__, verb, *files, checkout=checkout))

    rounds = []
    for _ in range(_REPEATS if verb in _MAIN_VERBS else 1):
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
            empty, cached = timed(cache), timed(cache)
            figures = {
                "programs": empty["programs"],
                "empty cache": empty["first"],
                "warm cache": cached["first"],
                "over import": cached["first"] / cached["import"],
                "compiled again": cached["programs"],
                "second call": cached["warm"],
            }
            if baseline is not None and verb in _MAIN_VERBS:
                figures["empty over baseline"] = empty["first"] / timed(other, baseline)["first"]
        rounds.append(figures)
    return pd.DataFrame(rounds).median().to_dict()


def _tables(folder: Path) -> list[Path]:
    files = [folder / "days.csv", folder / "sites.csv"]
    jx.datasets.simulate_utopia(3000).to_csv(files[0], index=False)
    shocks = np.random.default_rng(0).gumbel(size=(3000, 4))
    sites = pd.DataFrame(np.maximum(shocks[:, :3], shocks[:, 3:] - 1), columns=["a", "b", "c"])
    sites.to_csv(files[1], index=False)
    return files


def _rain(run: harness.Run, folder: Path) -> Path:
    if run.options.data and (real := run.options.data / "classics" / "rain.csv").exists():
        return real.resolve()
    print("Data: simulated rain")
    days = pd.date_range("1914", "1961-12-30", name="Date")
    amounts = np.maximum(np.random.default_rng(0).gamma(0.5, 10, len(days)) - 2, 0).round(1)
    pd.DataFrame({"Rainfall": amounts}, days).to_csv(folder / "rain.csv")
    return folder / "rain.csv"
