"""Exact Brown–Resnick fits of 500 events at 400 and 2,000 sites, beside mvPot under optim."""

import functools

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness, pareto_fields

_TRUTH = {"range": 30.0, "smoothness": 1.0}
# The half of the rows with the higher sums are the events.
_QUANTILE = 0.5


def main(run: harness.Run) -> None:
    quick = run.options.quick
    events = 100 if quick else 500
    sizes = (12,) if quick else (400, 2000)
    for size in sizes:
        rng = np.random.default_rng(size)
        places = pareto_fields.scattered_places(size, rng)
        gamma = (pareto_fields.distances(places) / _TRUTH["range"]) ** _TRUTH["smoothness"]
        data = pareto_fields.draw_fields(gamma, 2 * events, rng)
        fit = functools.partial(_estimates, data, places)
        is_first = size == sizes[0]
        ours = run.measure(f"{size:,} sites, {events} events", fit, repeats=5 if is_first else 1)
        ours.answered(ours.result["estimate"])
        run.show(f"Estimates at {size:,} sites", ours.result.assign(truth=pd.Series(_TRUTH)))
        if is_first:
            _compare_with_mvpot(run, ours, data, places)


def _estimates(data: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """The whole job: reading the table, the fit, and its standard errors."""
    fit = jx.fit_mgp(
        data, "brown_resnick", _QUANTILE, None, "pareto", coordinates=places, risk="sum"
    )
    return pd.concat([fit.params, fit.std_errors], axis=1)


def _compare_with_mvpot(
    run: harness.Run, ours: harness.Job, data: pd.DataFrame, places: pd.DataFrame
) -> None:
    sums = data.sum(axis=1)
    tables = {"events": data[sums > sums.quantile(_QUANTILE)], "places": places}
    peer = run.r("mvPot", "brown_resnick.R", tables)
    if peer is None:
        return
    theirs = peer.iloc[0]
    gaps = (theirs[list(_TRUTH)] - ours.result["estimate"]) / ours.result["std_error"]
    harness.require(
        gaps.abs().max() < 0.25,
        f"mvPot: range {theirs['range']:.4f} and smoothness {theirs['smoothness']:.5f}, within "
        f"{gaps.abs().max():.2g} standard errors of ours, after {theirs['calls']:.0f} evaluations",
    )
    harness.compare(ours, "mvPot", theirs["seconds"])
