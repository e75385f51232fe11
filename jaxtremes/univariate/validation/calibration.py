"""The k-fold calibration of a fitted threshold."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.batching import map_chunks, pad_to
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.penalised import fit_penalised
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.status import Status
from jaxtremes.univariate.threshold import ThresholdFit, check_loss
from jaxtremes.univariate.threshold_checks import share_error
from jaxtremes.univariate.validation.folds import assign_folds


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `validate_threshold`. Every figure is on held-out rows."""

    probability: float
    share_below: float
    error: float
    """The standard error of `share_below`, were the threshold right."""
    check_loss: float
    """The mean quantile loss, in the response's units. Lower is better."""
    folds: pd.DataFrame

    def summary(self) -> Summary:
        heading = (
            f"{self.share_below:.2%} of held-out rows lie below the threshold, for a target of "
            f"{self.probability:.2%} ± {self.error:.2%}. Mean check loss: {self.check_loss:.5g}"
        )
        return paragraphs(heading, self.folds)

    def __repr__(self) -> str:
        return f"Calibration(quantile={self.probability:g}, share_below={self.share_below:.4f})"


def validate_threshold(threshold: ThresholdFit, folds: int = 10, seed: int = 0) -> Calibration:
    """Refit a threshold without each fold, and see how many of its rows fall below it.

    Each refit chooses its own smoothing; the knots and the kink's width are the full fit's.
    """
    if not isinstance(threshold, ThresholdFit):
        raise InputError(f"Expected the result of `fit_threshold`, not {type(threshold).__name__}.")
    fit, tau, folds = (
        threshold.regression,
        threshold.probability,
        checks.whole_number(folds, "folds", 2),
    )
    problem, fold = problem_of(fit), assign_folds(fit.nobs, folds, checks.rng(seed))
    coef = _refits(fit.family, problem, pad_to(fold, len(problem.response)), np.arange(folds))
    matrix = np.asarray(problem.matrices[0])[: fit.nobs]
    observed = checks.as_numbers(fit._sample.table[fit.response])
    residuals = observed - np.einsum("ij,ij->i", matrix, coef[fold])

    rows = pd.DataFrame({"share_below": residuals <= 0, "check_loss": check_loss(residuals, tau)})
    rows = rows[~np.isnan(residuals)]
    if failed := int(np.isnan(coef).any(axis=1).sum()):
        message = f"The threshold could not be refitted without {failed} of {folds} folds"
        if failed == folds:
            raise FitError(f"{message}. Use a simpler model.")
        warn(f"{message}; their rows are left out.", FitWarning)
    table = rows.groupby(fold[rows.index]).mean().reindex(pd.RangeIndex(folds, name="fold"))
    table.insert(0, "rows", np.bincount(fold))
    share, loss = rows.mean()
    return Calibration(tau, share, share_error(tau, len(rows)), loss, table)


def _fit_folds(family: Family, problem: Problem, fold: Array, folds: Array) -> Array:
    def without(left_out: Array) -> Array:
        fit = fit_penalised(family, problem._replace(weights=problem.weights * (fold != left_out)))
        return jnp.where(fit.status == Status.OK, fit.coef[problem.spans[0]], jnp.nan)

    return map_chunks(without, folds, values_each=len(fold) * len(problem.start))


_refits = top_level(_fit_folds, static_argnums=0)
