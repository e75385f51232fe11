"""`fit_regression`, and the steps from a table to a fit that other fitting functions share.

`read_model` parses the formulas and selects the complete rows. `draft_of` builds the design
matrices, and returns the unsolved regression as a `Draft`. `fit_draft` maximises the penalised
likelihood and checks the result. `fit_pot` and `fit_maxima` call the last two separately, so that
the drafts of many stations can be solved in one batch between them.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions.support import LOWEST_SHAPE
from jaxtremes.errors import DataWarning, FitError, FitWarning, InputError, warn
from jaxtremes.numerics.runtime import HostProgram, serial_blas
from jaxtremes.progress import elapsed_timer
from jaxtremes.regression.design import Design, build_design
from jaxtremes.regression.extra_information import ExtraInformation
from jaxtremes.regression.family import Family
from jaxtremes.regression.formula import Formula, parse_formula
from jaxtremes.regression.kernel import PenalisedFit, fit_problem
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.observations import likelihood_rows
from jaxtremes.regression.problem import (
    Sizes,
    Tuner,
    build_problem,
    likelihood_table,
    posterior_of,
    shared_rows,
    without_padding,
)
from jaxtremes.regression.registry import read_family
from jaxtremes.regression.result import RegressionFit
from jaxtremes.status import REGULAR_SHAPE, Status
from jaxtremes.tables.columns import Sample, as_numbers, columns_of, rows_at
from jaxtremes.tables.inputs import as_table, sample_of
from jaxtremes.tables.names import known_column

SMALL_PROBLEM = 2**20
"""A problem of up to this many values is compiled without XLA's optimisations, which would take
longer than the fit itself."""

# `fit_problem`, compiled. Its time goes to matrix products, which gain nothing from a higher level
# of XLA's optimisation (`effort`).
run_penalised = HostProgram(fit_problem, small=SMALL_PROBLEM, static_argnums=0, effort=1)
# When rows share their covariates the matrices are small, but the work on each value of the
# response is not. That case gets XLA's full optimisation.
_run_optimised = HostProgram(fit_problem, static_argnums=0)


def fit_regression(
    data: pd.DataFrame, response: Hashable, family: Family | str, **formulas: str
) -> RegressionFit:
    """Fit an additive model, with one formula for each of a family's parameters.

    Smoothing parameters maximise the Laplace-approximate marginal likelihood. Rows with missing
    values are dropped and counted in a warning.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        response: The column that is modelled.
        family: "gev" (location, scale, shape), "gpd" (scale, shape), "normal" (location, scale),
            "skewnorm" (location, scale, slant), the name of a registered one, or a `Family`.
        **formulas: A formula for each parameter, as in `scale="s(x)"`. A parameter without one is
            constant.

    Returns:
        A `RegressionFit`, with `predict`, `coef` and `cov`.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> x = np.linspace(0, 6, 400)
        >>> table = {"x": x, "y": np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 400)}
        >>> jx.fit_regression(table, "y", "normal", location="s(x)").predict({"x": 1.57}).round(1)
           location  scale
        0       1.0    0.1
    """
    family = read_family(family)
    response, parsed, sample = read_model(data, response, family, formulas)
    return fit_sample(family, response, parsed, sample, as_numbers(sample.table[response]))


def read_model(
    data: Any,
    response: Hashable,
    family: Family,
    formulas: Mapping[str, str],
    also: Iterable[str] = (),
) -> tuple[str, dict[str, Formula], Sample]:
    """Parse the formulas, and select the rows that the model can use.

    Returns the response's name, each parameter's formula, and the sample of rows that are complete
    in the response, the formulas' columns and the further columns `also`.
    """
    table = as_table(data)
    response, parsed, covariates = read_formulas(table, response, family, formulas, also)
    return response, parsed, sample_of(columns_of(table, [response, *covariates]))


def read_formulas(
    table: pd.DataFrame,
    response: Hashable,
    family: Family,
    formulas: Mapping[str, str],
    also: Iterable[str] = (),
) -> tuple[str, dict[str, Formula], list[str]]:
    """Parse a formula for each of the family's parameters, taking a constant where none is given.

    Returns the response's name, the formulas by parameter, and the names of the covariates that the
    formulas or `also` need.
    """
    columns = table.columns.tolist()
    response = known_column(response, columns)
    for name in formulas:
        checks.choice(name, family.links, "parameter")
    parsed = {
        name: parse_formula(formulas.get(name, "1"), columns, response) for name in family.links
    }
    used = [*also, *(column for formula in parsed.values() for column in formula.columns)]
    covariates = dict.fromkeys(known_column(name, columns) for name in used)
    warn_of_coded_groups(table, parsed.values())
    return response, parsed, [name for name in covariates if name != response]


def warn_of_coded_groups(table: pd.DataFrame, formulas: Iterable[Formula]) -> None:
    """Warn of a random effect of an integer column, which was probably meant as a factor."""
    # A smooth's "margins" are its covariates, and a random effect (bs="re") has only one.
    margins = (spec.margins[0] for formula in formulas for spec in formula.smooths)
    for name in {margin.variable.label for margin in margins if margin.basis == "re"}:
        if name in table and table[name].dtype.kind in "iu" and table[name].nunique() > 2:
            warn(
                f"{name!r} holds whole numbers, so its random effect is one slope. If the numbers "
                f'label groups, write s(factor({name}), bs="re"). If a slope is meant, write '
                f's(I({name}), bs="re").',
                DataWarning,
            )


class Draft(NamedTuple):
    """A regression whose designs are built, and which is ready to be solved."""

    family: Family
    response: str
    designs: dict[str, Design]
    sample: Sample
    observed: np.ndarray
    """The value to be fitted in each of the sample's rows. For a GPD it is the excess."""
    tune: Tuner | None
    """Chooses any further arguments of the log density, from the detrended response."""
    knowledge: ExtraInformation | None
    """Any fixed shape, prior, censoring or further rows."""
    table: pd.DataFrame
    """The sample's rows, followed by any further rows of the likelihood."""
    matrices: list[np.ndarray]
    """Each parameter's standardised design matrix at the rows of `table`."""
    starts: list[np.ndarray] | None = None
    """Each parameter's starting coefficients, if the usual ones would not do."""

    def problem(self, matrix_rows: np.ndarray | None = None, sizes: Sizes | None = None) -> Problem:
        """Return the padded arrays for `fit_problem`. The arguments are as in `build_problem`."""
        with np.errstate(all="ignore"):
            return build_problem(
                self.family,
                list(self.designs.values()),
                self.matrices,
                self.observed,
                tune=self.tune,
                knowledge=self.knowledge,
                matrix_rows=matrix_rows,
                sizes=sizes,
                starts=self.starts,
            )


Solution = tuple[Problem, PenalisedFit]
"""A padded problem, and the result of `fit_problem` for it."""


def fit_sample(
    family: Family,
    response: str,
    formulas: Mapping[str, Formula],
    sample: Sample,
    observed: np.ndarray,
    tune: Tuner | None = None,
    knowledge: ExtraInformation | None = None,
) -> RegressionFit:
    """Fit the values `observed` at the sample's rows: `draft_of`, and then `fit_draft`."""
    return fit_draft(draft_of(family, response, formulas, sample, observed, tune, knowledge))


@serial_blas()
def draft_of(
    family: Family,
    response: str,
    formulas: Mapping[str, Formula],
    sample: Sample,
    observed: np.ndarray,
    tune: Tuner | None,
    knowledge: ExtraInformation | None,
) -> Draft:
    """Build the design of each formula, and check that there are enough rows to fit them.

    `observed` has the value to be fitted in each of the sample's rows. `tune` gives any further
    arguments of the log density, and `knowledge` any fixed shape, prior or censoring.
    """
    if knowledge is not None and all(field is None for field in knowledge):
        knowledge = None
    if knowledge is not None and not knowledge.has_plain_rows:
        _check_observations(family, observed, knowledge, response)
    table = likelihood_table(sample.table, knowledge)
    # Parameters with the same formula share one design and one matrix.
    design_of: dict[str, Design] = {}
    matrix_of: dict[str, np.ndarray] = {}
    for formula in formulas.values():
        if formula.text not in design_of:
            design_of[formula.text], matrix_of[formula.text] = build_design(formula, table)
    designs = {name: design_of[formula.text] for name, formula in formulas.items()}
    matrices = [matrix_of[formula.text] for formula in formulas.values()]
    _check_size(designs.values(), observed, response)
    return Draft(
        family=family,
        response=response,
        designs=designs,
        sample=sample,
        observed=observed,
        tune=tune,
        knowledge=knowledge,
        table=table,
        matrices=matrices,
    )


@serial_blas()
def fit_draft(draft: Draft, solution: Solution | None = None) -> RegressionFit:
    """Solve a draft, unless a batch has found its `solution` already, and return the fit.

    It raises an error if the search did not converge, and warns if the shape is too low for
    standard errors to be valid.
    """
    if solution is None:
        matrix_rows = shared_rows(list(draft.designs.values()), draft.table)
        problem = draft.problem(matrix_rows)
        run = run_penalised if matrix_rows is None else _run_optimised
        with elapsed_timer("Fitting"):
            solution = problem, run(draft.family, problem)
    problem, padded_result = solution
    result = without_padding(padded_result, problem)
    fit = RegressionFit(
        family=draft.family,
        response=draft.response,
        loglik=float(result.loglik),
        designs=draft.designs,
        posterior=posterior_of(result),
        sample=draft.sample,
        observed=draft.observed,
        constants=tuple(map(float, problem.constants)),
        knowledge=draft.knowledge,
    )
    if result.status != Status.OK or not np.isfinite(result.cov).all():
        raise _failure(fit)
    # Where a family has a shape, that is its last parameter.
    shapes = draft.matrices[-1] @ fit.posterior.mean[fit.spans[-1]]
    _warn_of_low_shapes(fit, shapes[: fit.nobs])
    prior = fit.known.prior
    if prior is None:
        return fit
    # The maximised objective includes the log prior, which the reported likelihood must not.
    log_priors = np.asarray(prior.log_density(shapes))
    log_prior = np.average(log_priors, weights=np.asarray(problem.weights)[: len(draft.table)])
    return replace(fit, loglik=fit.loglik - float(log_prior))


def given_formulas(formulas: Any, **named: str) -> dict[str, str]:
    """Merge a fitting function's `formulas` dict with its `named` formula arguments, as `scale`.

    A named formula that is left at "1" is dropped, since the family need have no parameter of that
    name. Where the two disagree, `formulas` wins, with a warning.
    """
    try:
        others = dict(formulas or {})
    except (TypeError, ValueError):
        raise InputError("`formulas` must be a dict by parameter, as {'scale': 'x'}.") from None
    varying = {name: text for name, text in named.items() if text != "1"}
    conflicts = [name for name, text in varying.items() if others.get(name, text) != text]
    if conflicts:
        warn(
            f"{checks.listing(conflicts)} has two formulas, one as an argument and one in "
            "`formulas`. The one in `formulas` is used.",
            DataWarning,
        )
    return varying | others


def read_shape(shape: str | float) -> tuple[str, float | None]:
    """Read a `shape` argument, which is a formula or a number that fixes the shape.

    Returns the formula ("1" for a number), and the fixed value or None.
    """
    if isinstance(shape, str):
        return shape, None
    value = checks.number(shape, "shape")
    if value <= LOWEST_SHAPE:
        raise InputError(
            f"A fixed `shape` must be above {LOWEST_SHAPE}, not {value:g}: near -1 and below, the "
            "likelihood is greatest with the endpoint on the largest value."
        )
    return "1", value


def _check_size(designs: Iterable[Design], observed: np.ndarray, response: str) -> None:
    """Refuse a sample that is constant, or has no more rows than unpenalised coefficients."""
    unpenalised = sum(int((design.penalties == 0).all(axis=0).sum()) for design in designs)
    if len(observed) <= unpenalised:
        raise InputError(
            f"{len(observed)} rows are too few for {unpenalised} unpenalised coefficients. "
            "Use more data or a simpler model."
        )
    if np.ptp(observed) == 0:
        raise InputError(
            f"The values of {response!r} to be fitted are all equal, so there is nothing to "
            "estimate."
        )


def _check_observations(
    family: Family, observed: np.ndarray, knowledge: ExtraInformation, response: str
) -> None:
    """Refuse censoring that leaves too few exact values, or that the family cannot express."""
    rows = likelihood_rows(observed, knowledge)
    if family.sf is None and (rows.bounds.ends or rows.window.ends):
        raise InputError(
            "A `history`, censoring, truncation and `largest` need the probability of exceeding a "
            "bound, so give the `family` an `sf` (a survival function)."
        )
    is_exact = (rows.weights > 0) & ~np.isfinite(rows.bounds.ends).any(axis=0)
    if rows.bounds.ends and is_exact.sum() <= len(family.links):
        raise InputError(
            f"Only {is_exact.sum()} value(s) of {response!r} are not censored, which are too few "
            f"for {len(family.links)} parameters."
        )


def _warn_of_low_shapes(fit: RegressionFit, shapes: np.ndarray) -> None:
    """Warn if the fitted shape of any row is at its bound, or too low for the usual asymptotics."""
    if not fit.family.has_tail_index:
        return
    at_bound = int((shapes < LOWEST_SHAPE).sum())
    irregular = int((shapes < REGULAR_SHAPE).sum())
    if at_bound:
        warn(
            f"The shape is held at its bound, near -1, in {at_bound:,} of {fit.nobs:,} rows: the "
            "values there look cut off at their maximum, or are too few. Standard errors are not "
            "valid. Use more data (a lower threshold), or fewer terms.",
            FitWarning,
        )
    elif irregular:
        warn(
            f"The fitted shape is below {REGULAR_SHAPE} in {irregular:,} of {fit.nobs:,} rows. The "
            "Gaussian approximation behind standard errors and intervals is not valid there.",
            FitWarning,
        )


def _failure(fit: RegressionFit) -> Exception:
    """Return the error for a fit that failed, naming any rows outside the family's support."""
    table, name = fit.sample.table, fit.family.name
    if not np.isfinite(fit.loglik) and not fit.family.working:
        # The search never left its start, so the fit's predictors are the starting ones.
        with np.errstate(all="ignore"):
            values = likelihood_rows(fit.observed, fit.knowledge).values[: fit.nobs]
            arrays = jax.device_put((values, fit.predictors(table)))
        impossible = ~np.isfinite(fit.family.log_density(*arrays))
        if impossible.any():
            return InputError(
                f"The {name} log density is not finite at the starting values in "
                f"{rows_at(table.index, impossible)}, where {fit.response} is "
                f"{fit.observed[impossible][0]:g}. Check that the response lies in the family's "
                "support and is not an exact function of the covariates."
            )
    return FitError(
        f"The {name} fit did not converge. The usual causes are a factor level with very few or "
        "identical values, many ties, and more terms than the data support. Use a simpler model "
        "or more data."
    )
