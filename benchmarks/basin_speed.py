"""`fit_tail` on 20-year basins beside Amaurot, warm, with the Newton steps of its thresholds."""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.basin_quantiles import forecast_table, split
from benchmarks.basins import basin_groups
from jaxtremes.univariate.automatic import threshold

_EVERY = 12


def main(run: harness.Run) -> None:
    options = run.options
    if options.data is None or options.quick:
        amaurot = jx.datasets.simulate_utopia(500 if options.quick else 21_000, missing=0.02)
    else:
        amaurot = jx.read_table(options.data / "eva2023" / "Amaurot.csv")
    tables = {"Amaurot": (amaurot[["Y", "V3"]] if options.quick else amaurot, "Y")}
    basins = next(iter(basin_groups(options).values()))
    for site, basin in itertools.islice(basins, 0, None, _EVERY):
        if (parts := split(forecast_table(basin), np.random.default_rng(0))) is not None:
            tables[site] = parts[0], "flow"

    rows = {}
    for name, (table, response) in tables.items():
        fit = functools.partial(jx.fit_tail, table, response)
        with warnings.catch_warnings(action="ignore"):
            with _counted() as steps:
                fit()
            warm = harness.median_seconds(fit, 1 if options.quick else 2)
        rows[name] = {"seconds": warm, "fits": len(steps), "steps": sum(steps), "most": max(steps)}
    found = pd.DataFrame(rows).T
    run.show("Warm", found.assign(over_amaurot=found["seconds"] / found["seconds"].iloc[0]))


@contextlib.contextmanager
def _counted() -> Iterator[list[int]]:
    """Each step but a rejected one is also a round of smoothing."""
    steps, real = list[int](), threshold.run_penalised

    def run(*arguments: Any) -> Any:
        fit = real(*arguments)
        steps.append(int(fit.steps))
        return fit

    with mock.patch.object(threshold, "run_penalised", mock.Mock(side_effect=run)):
        yield steps
