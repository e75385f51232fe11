"""Fitting the conditional extremes model to a table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.conditional.kernel import RESIDUALS
from jaxtremes.multivariate.conditional.regressions import Setup, fit_regressions, regressions
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.conditional.surrogate import BETA_RANGE
from jaxtremes.multivariate.joint.door import Clock, joint_sample
from jaxtremes.multivariate.joint.permutations import read_permutations
from jaxtremes.regression.design import build_design
from jaxtremes.regression.formula import parse_formula
from jaxtremes.tables.door import as_frame
from jaxtremes.tables.names import known_column


def fit_conditional(
    data: Any,
    quantile: float = 0.95,
    margins: Any = "semiparametric",
    exchangeable: bool = False,
    residuals: str = "gaussian",
    constrained: bool = False,
    *,
    alpha: str = "1",
    beta: str = "1",
    given: str | Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    permutations: int = 2000,
    seed: int = 0,
    time: Hashable | None = None,
    per_year: float | None = None,
    window: int | str = 1,
) -> ConditionalFit:
    """Fit Y = α X + X^β Z on Laplace margins, wherever a column X is above its `quantile`.

    Each column of `given` (by default, all) is X in turn; if `exchangeable`, all share one model.
    `residuals` is the working law of Z, "gaussian" or "skewnorm"; probabilities use the empirical
    one. `constrained` imposes the constraints of Keef, Papastathopoulos and Tawn (2013). `alpha`
    and `beta` are formulas. For `permutations`, see `fit_hidden_regular_variation`.
    `time`, `per_year` and `window` are as for `fit_joint`.
    """
    if checks.probability(quantile, "quantile") <= 0.5:
        raise InputError(f"`quantile` must be above 0.5, where X is positive, not {quantile:g}.")
    skewed = checks.choice(residuals, RESIDUALS, "residuals") == "skewnorm"
    ways, table = read_permutations(exchangeable, permutations, seed), as_frame(data)
    formulas = [parse_formula(text, list(table.columns), "") for text in (alpha, beta)]
    covariates = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    if checks.flag(constrained, "constrained") and covariates:
        raise InputError("A `constrained` model needs a constant `alpha` and `beta`.")
    if exchangeable and given is not None:
        raise InputError("An `exchangeable` model conditions on every column. Leave `given` out.")

    sample = joint_sample(table, margins, columns, covariates, clock=Clock(time, per_year, window))
    names = sample.margins.columns
    asked = names if given is None else checks.several(given, "given")
    places = {names.index(known_column(name, names, "the model")) for name in asked}
    first, second = (
        build_design(formula, sample.covariates)[0] if formula.columns else None
        for formula in formulas
    )
    setup = Setup(
        float(quantile), exchangeable, skewed, constrained, tuple(sorted(places)), (first, second)
    )
    fit = ConditionalFit(sample, setup, fit_regressions(setup, regressions(sample, setup)), ways)
    _check_optima(fit)
    return fit


def _check_optima(fit: ConditionalFit) -> None:
    labels = ["the pooled columns"]
    if not fit.setup.exchangeable:
        labels = [f"{column} given {given}" for given, column in fit.pairs]
    failed = [not each.optimum.converged for each in fit.fits]
    if any(failed):
        raise FitError(
            f"The fit did not converge for {checks.listing(np.array(labels)[failed])}. Use a lower "
            "`quantile`, simpler formulas, or Gaussian `residuals`."
        )
    wild = [np.isin(each.slopes()[1], BETA_RANGE).any() for each in fit.fits]
    if any(wild):
        warn(
            f"β is on a bound for {checks.listing(np.array(labels)[wild])}, so extrapolation is "
            "unreliable. Use a lower `quantile`, or a `constrained` fit.",
            FitWarning,
        )
