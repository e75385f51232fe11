"""`fit_mgp`, which fits a multivariate generalized Pareto model to a table.

It reads the table as every joint model does, and leaves the search to `exchangeable.py`, or to
`general.py` if each pair of columns has its own parameter (a general matrix). The checks here
refuse data that cannot determine the model, and report a fit that failed or ended on a bound. A
model in distance, on a graph or from a function goes to `structured/fit.py`.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.joint.inputs import TimeOptions, joint_sample
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.mgp.exceedances import Exceedances, log_level, read_censor
from jaxtremes.multivariate.mgp.exchangeable import fit_at_thresholds
from jaxtremes.multivariate.mgp.general import fit_matrix
from jaxtremes.multivariate.mgp.parametrisations import ExchangeableSearch, read_search
from jaxtremes.multivariate.mgp.result import MGPFit, exceedances_in
from jaxtremes.multivariate.mgp.structured.fit import (
    StructureOptions,
    fit_structured,
    read_likelihood,
)
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.numerics.pytrees import item
from jaxtremes.origin import records_origin

# This bounds the time of a fit: 30 columns already have 435 parameters.
_MOST_MATRIX_COLUMNS = 30


@records_origin
def fit_mgp(
    data: Any,
    model: str | Callable[[Any], Any] = "logistic",
    quantile: float = 0.95,
    censor: float | None = 0.5,
    margins: Any = "semiparametric",
    *,
    exchangeable: bool = True,
    columns: Sequence[str] | None = None,
    seed: int = 0,
    time: Hashable | Sequence[Hashable] | None = None,
    per_year: float | None = None,
    window: int | str = 1,
    coordinates: Any = None,
    graph: Any = None,
    start: Any = None,
    anisotropy: bool = False,
    nugget: bool = False,
    risk: str | None = None,
) -> MGPFit | StructuredFit:
    """Fit a multivariate generalized Pareto distribution by censored maximum likelihood.

    With `coordinates`, a `graph` or a function as the model, the dependence is *structured*: it
    follows the sites' distances, a network, or your own formula. Such a model can have thousands of
    sites, and is fitted by the likelihood that `risk` chooses.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        model: "logistic", "negative_logistic", "husler_reiss" or "extremal_t". With `coordinates`,
            "brown_resnick" has γ = (h / range) ** smoothness at the distance h, and "extremal_t"
            has the correlation exp(-(h / range) ** smoothness). It may also be a JAX function that
            takes a pytree like `start`, and returns a `HuslerReiss` or an `ExtremalT`.
        quantile: A row is fitted if some column exceeds its own quantile of this probability, or
            with `risk="sum"` if the row's sum on the unit Pareto scale does.
        censor: Values at or below this quantile are censored; None censors nothing.
        margins: As for `fit_margins`, or its result.
        exchangeable: If false, the last two models have a parameter for each pair of columns.
        columns: Those to use; by default all.
        seed: It fixes the quasi-random points in the integrals of a model that is not exchangeable,
            and the choice of pairs in a large structured one.
        time: The column of dates, or a list of the columns that make them up, such as a year, a
            month and a day. By default they are detected.
        per_year: How many rows make a year, which return periods need. By default the dates say.
        window: Peaks within this many rows, or within a time such as "3D", count as simultaneous.
        coordinates: A table of the sites' lon and lat, or x and y, indexed by the columns' names.
            With a `graph` or a function, they serve only the plots.
        graph: For "husler_reiss" or "extremal_t", the edges of a connected graph, as pairs of names
            or a table of two columns. "tree" or "sparse" learns one from the data.
        start: The first values of a function's argument: a number, an array or any pytree of them.
        anisotropy: Whether a model in distance may reach further in one direction than in another.
        nugget: Whether a model in distance may let sites differ however close they are.
        risk: For a structured model, "sum" is the exact likelihood of whole rows, which needs
            `censor=None` and is then the default. "max" is a composite likelihood of pairs.

    Returns:
        An `MGPFit`, or a `StructuredFit`, with the fitted `dependence` and its `intervals`.

    Examples:
        >>> import jaxtremes as jx
        >>> storms = jx.datasets.copula("logistic", 0.5, ["Aire", "Ouse"]).sample(3000)
        >>> jx.fit_mgp(storms, "logistic").params.round(1).tolist()
        [0.5]
    """
    quantile = checks.probability(quantile, "quantile")
    seed = checks.whole_number(seed, "seed", least=0)
    clock = TimeOptions(time, per_year, window)
    options = StructureOptions(model, coordinates, graph, start, anisotropy, nugget)
    options.check()
    if callable(model) or options.is_structured:
        likelihood = read_likelihood(risk, quantile, censor, seed)
        sample = joint_sample(data, margins, columns, may_be_limiting=True, clock=clock)
        return fit_structured(sample, options, likelihood)
    if risk is not None and checks.choice(risk, ("max", "sum"), "risk") == "sum":
        raise InputError('`risk="sum"` needs `coordinates`, a `graph` or a function as the model.')
    search = read_search(model, exchangeable)
    censor = read_censor(censor, quantile)
    sample = joint_sample(data, margins, columns, may_be_limiting=True, clock=clock)
    rows = usable_exceedances(sample, model, quantile, censor)
    scores = None
    if isinstance(search, ExchangeableSearch):
        batch_of_one = fit_at_thresholds(search, rows, np.array([log_level(quantile)]))
        best = item(batch_of_one, 0)
    else:
        _check_matrix_size(sample, rows)
        best, scores = fit_matrix(search, rows, log_level(quantile), seed)
    fit = MGPFit(sample, quantile, censor, search, rows, optimum=best, known_scores=scores)
    _check_optimum(fit, model)
    return fit


def usable_exceedances(
    sample: JointSample, name: str, quantile: float, censor: float | None
) -> Exceedances:
    """The rows above the threshold, checked for the dependence model called `name`.

    A value of exactly zero on the Pareto scale is refused unless it is censored, or the model is
    the extremal t.
    """
    rows = exceedances_in(sample, quantile, censor)
    if name != "extremal_t" and np.isneginf(rows.log_x).any():
        raise InputError(
            f"Exact zeros have no density under the {name} model. Give a `censor` quantile, so "
            "that low values count only as being below it."
        )
    return rows


def _check_matrix_size(sample: JointSample, rows: Exceedances) -> None:
    """Refuse a general matrix for too many columns, too few rows, or columns that are copies."""
    n_rows, n_columns = rows.log_x.shape
    if n_columns > _MOST_MATRIX_COLUMNS:
        raise InputError(
            f"A general matrix is fitted to at most {_MOST_MATRIX_COLUMNS} columns, not "
            f"{n_columns}. Give `coordinates` or a `graph`, or fit groups of `columns`, or an "
            "`exchangeable` model."
        )
    n_pairs = n_columns * (n_columns - 1) // 2
    if n_rows <= n_pairs:
        raise InputError(
            f"{n_rows} exceedances cannot determine {n_pairs} parameters. Use a lower "
            "`quantile`, or an `exchangeable` model."
        )
    for i, j in zip(*np.triu_indices(n_columns, k=1), strict=True):
        if np.allclose(rows.log_x[:, i], rows.log_x[:, j]):
            names = checks.listing(sample.margins.columns[k] for k in (i, j))
            raise InputError(
                f"Columns {names} are copies of each other once they are on a common scale. Leave "
                "one out."
            )


def _check_optimum(fit: MGPFit, name: str) -> None:
    """Raise an error if the fit did not converge, and warn if it has no standard errors."""
    best = fit.optimum
    if not best.converged:
        raise FitError(
            f"The {name} fit did not converge on {fit.exceedances:,} exceedances. Use a lower "
            "`quantile`, or a simpler model."
        )
    if best.held.any():
        on_bound = ", ".join(f"{key} = {value:.4g}" for key, value in fit.params[best.held].items())
        advice = (
            'For a large df, use "husler_reiss". For a negative correlation, use '
            "`exchangeable=False`."
            if name == "extremal_t"
            else "The columns are as good as independent, or copies of each other."
        )
        warn(
            f"The fit is on a bound ({on_bound}), which has no standard error. {advice}", FitWarning
        )
    elif np.isnan(best.covariance()).any():
        warn(
            "The likelihood is flat in some direction: the data do not determine every "
            "parameter, so there are no standard errors. Use a lower `quantile`, or a simpler "
            "model.",
            FitWarning,
        )
