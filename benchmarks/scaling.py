"""Each main job at its usual size and at ten times that, each in a process of its own.

As a program, it prints one job's first and second time, and its peak memory.
"""

import json
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import THRESHOLD

Call = Callable[[], Any]


def _threshold(rows: int) -> Call:
    days, formula = jx.datasets.simulate_utopia(rows), THRESHOLD.replace(" + CP", "")
    return lambda: jx.fit_threshold(days, "Y", 0.95, formula, formula)


def _tail(rows: int) -> Call:
    days = jx.datasets.simulate_utopia(rows, missing=0.02)
    return lambda: jx.fit_tail(days, "Y", per_year=300).return_level(200)


def _wide_tail(covariates: int) -> Call:
    """Amaurot's eight covariates, and noise."""
    days = jx.datasets.simulate_utopia(21_000, missing=0.02)
    noise = np.random.default_rng(0).normal(size=(covariates - 8, len(days)))
    days = days.assign(**{f"noise{i}": values for i, values in enumerate(noise)})
    return lambda: jx.fit_tail(days, "Y", per_year=300).return_level(200)


def _joint(sites: int) -> Call:
    """Task 4's five blocks, over and over."""
    tables = [jx.datasets.utopula().sample(10_000, seed) for seed in range(sites // 50)]
    table = pd.concat(tables, axis=1, ignore_index=True)
    return lambda: jx.fit_joint(table, "gumbel").log_probability(5.0)


def _grid(cells: int) -> Call:
    """Lazily, in chunks of 50,000 cells."""
    import dask.array as da
    import xarray as xr
    from dask.delayed import delayed

    from benchmarks.grid_fit import maxima

    chunk = min(cells, 50_000)
    parts = (delayed(maxima)(chunk, seed) for seed in range(cells // chunk))
    lazy = da.concatenate([da.from_delayed(part, (chunk, 60), float) for part in parts])
    return lambda: float(jx.grid.fit_gev(xr.DataArray(lazy, dims=["cell", "time"]))["shape"].mean())


_JOBS = {
    "fit_threshold": (_threshold, 21_000, "rows"),
    "fit_tail and a return level": (_tail, 21_000, "rows"),
    "fit_joint and a probability": (_joint, 50, "sites"),
    "grid.fit_gev": (_grid, 100_000, "cells"),
}
_WIDE = {"fit_tail and a return level, 21,000 rows": (_wide_tail, 30, "covariates")}


def main(run: harness.Run) -> None:
    cases = [(name, size * k) for name, (_, size, _) in _JOBS.items() for k in (1, 10)]
    cases += [(name, size) for name, (_, size, _) in _WIDE.items()]
    for name, size in [("grid.fit_gev", 200)] if run.options.quick else cases:
        command = [sys.executable, "-m", "benchmarks.scaling", name, str(size)]
        figures = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
        run.record(harness.Job(f"{name}, {size:,} {(_JOBS | _WIDE)[name][2]}", *figures))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jx.FitWarning)
    call = (_JOBS | _WIDE)[sys.argv[1]][0](int(sys.argv[2]))
    print(json.dumps([*(harness.seconds(call)[1] for _ in range(2)), harness.peak_gigabytes()]))
