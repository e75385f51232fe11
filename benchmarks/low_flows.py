"""Ten-year low flows on real basins: curves across durations, beside log-Pearson III for each.

Years start in April. Each method is fitted to 25 years drawn at random, and scored on the others
by pinball loss, in units of the minima's standard deviation. Only the basins that played no part
in the design are used, and of those the ones that are dry in under 30% of their years.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.design_laws import low_flows

_FITTED, _FEWEST, _CHANCE, _DRAWS = 25, 45, 0.1, 3


def main(run: harness.Run) -> None:
    rng, losses, below, ratios = np.random.default_rng(0), [], [], []
    with warnings.catch_warnings(action="ignore"):
        for minima in _basins(run, rng):
            ratios.append(np.divide(*_levels(minima)))
            for _ in range(_DRAWS):
                order = rng.permutation(len(minima))
                scored = minima.to_numpy()[order[_FITTED:]]
                gaps = scored - _levels(minima.iloc[np.sort(order[:_FITTED])])[:, None]
                losses.append(np.mean(gaps * (_CHANCE - (gaps < 0)), axis=1) / scored.std(axis=0))
                below.append(np.mean(gaps[0] < 0, axis=0))
    low, high = np.nanquantile(ratios, [0.05, 0.95], axis=0)
    columns = {
        "loss ratio": np.divide(*np.mean(losses, axis=0)),
        "years below": np.mean(below, axis=0),
        "level ratio, 5%": low,
        "level ratio, 95%": high,
    }
    run.show(f"{len(ratios)} basins", pd.DataFrame(columns, minima.columns))


def _levels(minima: pd.DataFrame) -> np.ndarray:
    curves = jx.fit_durations(minima, tail="lower")
    alone = [jx.fit_lmoments(minima, name, "log_pearson3", tail="lower") for name in minima]
    fits = [curves.at(name) for name in minima], alone
    return np.array([[fit.model.return_level(1 / _CHANCE) for fit in each] for each in fits])


def _basins(run: harness.Run, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    if run.options.quick or run.options.data is None or not (run.options.data / "basins").is_dir():
        print("A simulated river stands in for the basins.")
        yield low_flows(_FEWEST, rng)
        return
    for path in sorted((run.options.data / "basins" / "daily").iterdir())[1::2]:
        try:
            minima = jx.fit_durations(
                jx.read_table(path), "flow", tail="lower", start_month=4
            ).maxima
        except jx.InputError as error:
            print(f"{path.name} is left out: {error}")
            continue
        if len(minima := minima.dropna()) >= _FEWEST and (minima["7D"] == 0).mean() < 0.3:
            yield minima
