"""How often the 95% intervals of `fit_spatial` hold the truth.

The processes' parameters are recovered from storms that the processes themselves drew. The answers
of the whole fit are checked on simulated rain, which none of its models describes exactly, against
the counts in a very long record.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from jaxtremes.multivariate.spatial.candidates import FittedProcess
from jaxtremes.multivariate.spatial.kernel import Triples, fit_process
from jaxtremes.multivariate.spatial.processes import PROCESSES
from jaxtremes.multivariate.spatial.rows import time_blocks
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS

# Points of the two searches, near those of real basins' rain.
TRUE_POINTS = {
    "conditional": np.array(
        [-0.3, 0.4, 2.7, 0.5, 0, 0.9, 3.5, 0.3, 0, -1.7, 0.1, 0.5, 3.8, -2.3, -0.3, -0.5]
    ),
    "brown_resnick": np.array([-1.0, 0.3, -1.5, -0.3, -0.5]),
}
# The threshold and the censoring level of those storms, on the Laplace scale.
_THRESHOLD, _CENSOR = 3.5, 1.4
_GAUGES, _YEARS, _PERSISTENCE = 12, 30, 0.3
# The truth is counted in this many records of a thousand years.
_MILLENNIA = 20
# An event ends after this many days below its level.
_RUN_DAYS = 5


def main(run: harness.Run) -> None:
    quick = run.options.quick
    replicates = 1 if quick else run.options.replicates or 60
    warnings.simplefilter("ignore", jx.FitWarning)
    for name in list(TRUE_POINTS)[1 if quick else 0 :]:
        truth = FittedProcess(name, TRUE_POINTS[name], np.empty(0)).process.parameters(unit=1.0)
        fits = [recovered(name, seed).intervals(1.0, 0.95) for seed in range(replicates)]
        run.show(f"The {name} process", _coverage(fits, pd.Series(truth, dtype=float)))

    _, places = jx.datasets.simulate_storms(_GAUGES, years=1)
    levels, truth = _true_answers(places, 1 if quick else _MILLENNIA)
    answers = [_answers(places, levels, seed, 4 if quick else 100) for seed in range(replicates)]
    run.show("Simulated rain", _coverage(answers, truth))


def recovered(name: str, seed: int, sites: int = 30, storms: int = 600) -> FittedProcess:
    """Fit a process to its own storms, each of which gives many overlapping triples."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1.2, 1.2, (sites, 2))
    field = FittedProcess(name, TRUE_POINTS[name], np.empty(0)).field(points)
    peaks, x = rng.integers(sites, size=storms), _THRESHOLD + rng.exponential(size=storms)
    rows = field.given(peaks, x, field.shocks(rng.standard_normal((storms, sites))))
    storm = rng.integers(storms, size=SPATIAL_SETTINGS.triples)
    steps = 1 + rng.random((len(storm), sites - 1)).argsort(axis=1)[:, :2]
    others = (peaks[storm, None] + steps) % sites
    values = rows[storm[:, None], others]
    offsets = points[others] - points[peaks[storm], None]
    triples = Triples(x[storm], np.maximum(values, _CENSOR), values > _CENSOR, offsets)
    # The margins are known, so no value moves with the ranks.
    terms = (
        triples,
        time_blocks(storms)[storm],
        np.zeros((SPATIAL_SETTINGS.time_blocks, len(storm), 3)),
    )
    point, shifts, converged = fit_process(PROCESSES[name], *terms, np.float64(storms))
    if not converged:
        raise jx.FitError(f"The {name} process did not converge on its own storms.")
    return FittedProcess(name, point, shifts)


def _true_answers(places: pd.DataFrame, millennia: int) -> tuple[pd.Series, pd.Series]:
    """Each gauge's level for the joint question, and the counted answers to all the questions."""

    def records() -> Iterator[pd.DataFrame]:
        for seed in range(10**6, 10**6 + millennia):
            yield jx.datasets.simulate_storms(places, 1000, persistence=_PERSISTENCE, seed=seed)[0]

    levels = next(records()).quantile(1 - 1 / (2 * 365.25))
    peaks: list[float] = []
    events = 0
    for rain in records():
        totals = rain.sum(axis=1).reset_index(drop=True)
        peaks += totals[totals == totals.rolling(2 * _RUN_DAYS + 1, center=True).max()].tolist()
        days = np.flatnonzero((rain > levels).sum(axis=1) >= 4)
        events += int(np.sum(np.diff(days, prepend=-np.inf) > _RUN_DAYS))
    years, ordered = 1000 * millennia, np.sort(peaks)[::-1]
    return levels, pd.Series([ordered[years // 10], ordered[years // 100], years / events], _ASKED)


_ASKED = ["10-year total", "100-year total", "period of 4 gauges together"]


def _answers(places: pd.DataFrame, levels: pd.Series, seed: int, size: int) -> pd.DataFrame:
    rain, _ = jx.datasets.simulate_storms(places, _YEARS, persistence=_PERSISTENCE, seed=seed)
    fit = jx.fit_spatial(rain, places)
    totals = fit.return_level(lambda events: events.sum(axis=1), [10, 100], size=size)
    period = fit.return_period(levels, at_least=4, size=size)
    return pd.concat([totals, period.to_frame().T]).set_axis(_ASKED)


def _coverage(tables: list[pd.DataFrame], truth: pd.Series) -> pd.DataFrame:
    """For each row of the tables of intervals: the truth, the median estimate and the coverage."""
    estimates = pd.concat([each["estimate"] for each in tables], axis=1)
    covered = [truth.between(each["lower"], each["upper"]) for each in tables]
    coverage = pd.concat(covered, axis=1).mean(axis=1)
    return pd.DataFrame({"truth": truth, "median": estimates.median(axis=1), "coverage": coverage})
