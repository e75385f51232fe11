"""One trial of a joint method on a law with an exact answer, and the summary of many."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks.joint_laws import questions
from benchmarks.law_builders import Law

REPLICATES = 8
_ROWS = (1500, 5000)
_LEVEL = 0.9
_BOOTSTRAP = 48


def trial(
    law: Law, replicate: int, fitter: Callable[[pd.DataFrame], Any], quick: bool
) -> dict[str, float]:
    """Errors of the log probability. Seeds differ from those that set `fit_joint`'s constants."""
    count = _ROWS[replicate % 2]
    data, tails = law.sample(count, replicate), questions(law, count)[replicate // 2 % 2]
    above = dict(zip(data, stats.gumbel_r.isf(tails), strict=False))
    with warnings.catch_warnings(action="ignore"):
        try:
            found = fitter(data).probability(above, level=_LEVEL, size=2 if quick else _BOOTSTRAP)
        except (jx.InputError, jx.FitError):
            return dict.fromkeys(["estimate", "lower", "upper"], math.nan)
        return dict(np.log(found) - law.log_above(tails))


def summarise(trials: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A failure, or an estimate of zero, counts as an infinite error."""
    trials = trials.assign(
        error=trials["estimate"].abs().fillna(math.inf),
        covered=(trials["lower"] <= 0) & (trials["upper"] >= 0),
        width=(trials["upper"] - trials["lower"]).fillna(math.inf),
    )
    return trials.groupby(keys, sort=False).agg(
        median_error=("error", "median"),
        median_signed=("estimate", "median"),
        within_tenfold=("error", lambda error: np.mean(error < math.log(10))),
        no_answer=("error", lambda error: np.isinf(error).sum()),
        coverage=("covered", "mean"),
        median_width=("width", "median"),
    )
