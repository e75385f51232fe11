"""How often, in percent, a record raises a finding: on clean simulated ones, and on real basins.

Every verb reads its table in one way, so `check_record` stands for them all. A joint fit, a pooled
fit and a grid read several records at once, and are counted apart.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness
from benchmarks.basins import basin_groups
from benchmarks.record_laws import RECORD_LAWS
from jaxtremes.records.findings import Kind

_REPLICATES, _YEARS, _SITES = 200, 30, 5
_SHAPES = (-0.2, 0.1, 0.4)
# These only say where a record has gaps or dry years, which is no suspicion.
_PLAIN_FACTS = [Kind.MISSING_VALUES, Kind.INCOMPLETE_YEARS, Kind.YEARS_OF_ZERO]


def main(run: harness.Run) -> None:
    replicates = 1 if run.options.quick else run.options.replicates or _REPLICATES
    seeds = range(replicates)
    clean = {
        name: [_kinds(law.record(_YEARS // min(law.rows_a_day, 3), seed), "y") for seed in seeds]
        for name, law in RECORD_LAWS.items()
    }
    for shape in _SHAPES:
        maxima = (_maxima(shape, seed, 1).drop(columns="site") for seed in seeds)
        clean[f"annual maxima, shape {shape}"] = [_kinds(table, "y") for table in maxima]
    run.show(f"{replicates} clean records", _shares(clean))

    many = {name: [_warns(fit, seed) for seed in seeds] for name, fit in _SEVERAL.items()}
    run.show(f"{replicates} clean fits of several", 100 * pd.DataFrame(many).mean().to_frame("any"))

    for name, basins in basin_groups(run.options).items():
        series: dict[str, list[set[str]]] = {}
        for _, basin in basins:
            for column in basin.columns.drop("date"):
                series.setdefault(column, []).append(_kinds(basin, column))
        run.show(name, _shares(series))


def _kinds(table: pd.DataFrame, column: str) -> set[str]:
    return set(jx.check_record(table, column)["kind"]) - set(_PLAIN_FACTS)


def _shares(found: dict[str, list[set[str]]]) -> pd.DataFrame:
    """For each group, its number of records and the percentage with any finding, and with each."""
    kinds = sorted({kind for records in found.values() for each in records for kind in each})
    rows = {
        name: {"records": len(records), "any": 100 * np.mean([bool(each) for each in records])}
        | {kind: 100 * np.mean([kind in each for each in records]) for kind in kinds}
        for name, records in found.items()
    }
    return pd.DataFrame(rows).T.round(1)


def _maxima(shape: float, seed: int, sites: int) -> pd.DataFrame:
    values = stats.genextreme(-shape, 100, 30).rvs(sites * _YEARS, seed)
    years = np.tile(1990 + np.arange(_YEARS), sites)
    return pd.DataFrame({"site": np.repeat(np.arange(sites), _YEARS), "year": years, "y": values})


def _rivers(seed: int) -> Any:
    rivers = [RECORD_LAWS["flashy river"].record(10, _SITES * seed + k) for k in range(_SITES)]
    table = pd.DataFrame({f"site {k}": river["y"] for k, river in enumerate(rivers)})
    return jx.fit_margins(table.assign(date=rivers[0]["date"]))


def _grid(seed: int) -> Any:
    cells = _maxima(0.1, seed, 400).set_index(["site", "year"])["y"].to_xarray()
    return jx.grid.fit_gev(cells, "year")


_SEVERAL: dict[str, Callable[[int], Any]] = {
    f"the {_SITES} columns of a joint model": _rivers,
    "fit_sites, 40 sites": lambda seed: jx.fit_sites(_maxima(0.1, seed, 40), "y"),
    "a grid of 400 cells": _grid,
}


def _warns(fit: Callable[[int], Any], seed: int) -> bool:
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(seed)
    return any(issubclass(each.category, jx.DataWarning | jx.CheckWarning) for each in caught)
