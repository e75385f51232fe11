"""The error and coverage of `fit_joint` and of each single method, on laws with exact answers.

Margins are estimated. Single methods have their default settings, and are told if the columns are
exchangeable; `fit_joint` is told nothing.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness
from benchmarks.joint_laws import TUNING, UNSEEN, questions

_REPLICATES = 8
_ROWS = (1500, 5000)
_LEVEL = 0.9
_BOOTSTRAP = 48
_SINGLE: dict[str, Callable[..., Any]] = {
    "hidden regular variation": jx.fit_hidden_regular_variation,
    "conditional": jx.fit_conditional,
    "geometric": jx.fit_geometric,
    "generalized Pareto": lambda sites, exchangeable: jx.fit_mgp(
        sites, "logistic" if exchangeable else "husler_reiss", exchangeable=exchangeable
    ),
}


def main(run: harness.Run) -> None:
    quick = run.options.quick
    rows = [
        trial(name, replicate, method, 2 if quick else _BOOTSTRAP)
        for name in (["Gaussian"] if quick else TUNING | UNSEEN)
        for replicate in range(1 if quick else run.options.replicates or _REPLICATES)
        for method in (["hidden regular variation"] if quick else ["fit_joint", *_SINGLE])
    ]
    report(run, pd.DataFrame(rows))


def trial(name: str, replicate: int, method: str, size: int) -> dict[str, object]:
    """Errors of the log probability. Seeds differ from those that set `fit_joint`'s constants."""
    law, count = (TUNING | UNSEEN)[name], _ROWS[replicate % 2]
    data, tails = law.sample(count, replicate), questions(law, count)[replicate // 2 % 2]
    sites = data.drop(columns="x", errors="ignore")
    above = dict(zip(sites, stats.gumbel_r.isf(tails), strict=True))
    with warnings.catch_warnings(action="ignore"):
        try:
            if method == "fit_joint":
                fit = jx.fit_joint(data, covariates=["x"] * ("x" in data))
            else:
                fit = _SINGLE[method](sites, exchangeable=bool(law.exchangeable))
            errors = np.log(fit.probability(above, level=_LEVEL, size=size)) - law.log_above(tails)
        except (jx.InputError, jx.FitError):
            errors = pd.Series(math.nan, ["estimate", "lower", "upper"])
    return {"law": name, "inside": name in TUNING, "method": method, **errors}


def report(run: harness.Run, trials: pd.DataFrame) -> None:
    """A failure, or an estimate of zero, counts as an infinite error."""
    trials = trials.assign(
        error=trials["estimate"].abs().fillna(math.inf),
        covered=(trials["lower"] <= 0) & (trials["upper"] >= 0),
        width=(trials["upper"] - trials["lower"]).fillna(math.inf),
    )
    table = trials.groupby(["inside", "method"], sort=False).agg(
        median_error=("error", "median"),
        within_tenfold=("error", lambda error: np.mean(error < math.log(10))),
        no_answer=("error", lambda error: np.isinf(error).sum()),
        coverage=("covered", "mean"),
        median_width=("width", "median"),
    )
    by_law = trials.pivot_table("error", "law", "method", "median", sort=False)
    run.show("by method", table)
    run.show("median error by law", by_law)
