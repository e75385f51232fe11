"""The draws behind each answer of `fit_tail`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.tables.new_rows import conform
from jaxtremes.tables.withheld import template_of
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.levels import (
    COMPLETIONS,
    population_draws,
    population_part,
    row_draws,
)
from jaxtremes.univariate.automatic.model import CurveModel, Part
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import LEVEL, Level, Question
from jaxtremes.univariate.return_levels.reach import warn_if_unreached
from jaxtremes.univariate.tails.answers import Answers, answers_of, level_source
from jaxtremes.univariate.tails.intervals import draw_count, engine_of, usable_draws
from jaxtremes.univariate.tails.quantiles import ROWS_AT_ONCE, Sampler, sample_intervals

if TYPE_CHECKING:
    from jaxtremes.univariate.automatic.result import TailFit

_SUBJECT = "`fit_tail` allows for all its uncertainty, so it"


def tail_answers(fit: "TailFit") -> Answers:
    return answers_of(fit, _model, _sampler, _posterior, size=_stored(fit))


def tail_intervals(
    fit: "TailFit", query: Query, level: float, method: str, size: int, rng: np.random.Generator
) -> np.ndarray:
    """The estimate is the median of the same draws as the interval."""
    posterior = engine_of(fit, method)
    query.refuse_threshold_options(_SUBJECT)
    if query.conditional:
        samplers = (_sampler(fit, each, query.table, query.question) for each in query.given)
        return np.array([sample_intervals(each, len(query.table), level) for each in samplers])
    draws = posterior(query, size, rng)
    if np.isnan(draws).all(axis=0).any():
        raise InputError(
            "A level is below the thresholds of most rows, where the model says nothing. Ask for a "
            "longer period."
        )
    found, lowest = median_and_interval(usable_draws(draws, "posterior"), level), fit.components[0]
    if isinstance(query.question, Level):
        thresholds = lowest.typical(_rows_of(fit, lowest, query))[0]
        warn_if_unreached(thresholds, lowest.rate, found[..., 0], query.log_tails)
    return found


def _stored(fit: "TailFit") -> int:
    return sum(len(component.coef) for component in fit.components)


def _deal(fit: "TailFit", size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's component and its place there. All are used once before any is used again."""
    which = np.resize(rng.permutation(_stored(fit)), size)
    return np.divmod(which, len(fit.components[0].coef))


def _filled(fit: "TailFit", table: pd.DataFrame) -> pd.DataFrame:
    if fit.imputer is None or table.notna().all(axis=None):
        return table
    return conform(fit.imputer.fill(table), template_of(fit.table, fit.covariates), "the new rows")


def _rows_of(fit: "TailFit", component: Component, query: Query) -> pd.DataFrame:
    """Each component is averaged over its own imputation of the fitted rows."""
    return component.table if query.fitted_rows else _filled(fit, query.table)


def _shares(fit: "TailFit", fitted_rows: bool) -> Any:
    return fit.row_weights if fitted_rows and fit.row_weights is not None else 1.0


def _model(fit: "TailFit", table: pd.DataFrame | None) -> CurveModel:
    own = table is None and bool(fit.covariates)
    source = level_source(fit, None, table)
    owner, which = _deal(fit, draw_count(fit, None), checks.rng(0))
    rows, population = [], []
    for number, each in enumerate(fit.components):
        at = each.table if own else ONE_ROW if table is None else table
        matrices = tuple(design.matrix(at) for design in each.designs)
        rows.append(Part(each.coef, each.curves, matrices, np.ones(len(at)), each.links))
        if source is fit:
            population.append(
                population_part(each, at, which[owner == number], _shares(fit, own))[0]
            )
    return CurveModel(
        tuple(rows), tuple(population), fit.periods, None if source is fit else source.model
    )


def _sampler(
    fit: "TailFit", given: Any, table: pd.DataFrame, question: Question = LEVEL
) -> Sampler:
    gaps = table.isna().any(axis=1).to_numpy()
    repeats = np.where(gaps, COMPLETIONS, 1)
    copies = (np.cumsum(repeats) - repeats)[:, None] + np.outer(gaps, np.arange(COMPLETIONS))
    filled = _filled(fit, table.iloc[np.repeat(np.arange(len(table)), repeats)])
    parts = [
        row_draws(each, question, np.asarray(given), filled, copies) for each in fit.components
    ]
    return Sampler(None, lambda rows: np.hstack([part(rows) for part in parts]))


def _posterior(fit: "TailFit", query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    query.refuse_threshold_options(_SUBJECT)
    owner, which = _deal(fit, size, rng)
    if query.conditional:
        rows, chosen = len(query.table), owner * len(fit.components[0].coef) + which
        parts = [slice(i, min(i + ROWS_AT_ONCE, rows)) for i in range(0, rows, ROWS_AT_ONCE)]
        samplers = [_sampler(fit, each, query.table, query.question) for each in query.given]
        found = [np.vstack([s.sample(part)[:, chosen] for part in parts]) for s in samplers]
        return np.transpose(found, (2, 0, 1))
    # Over a population, a threshold cannot speak of levels that more rows exceed.
    rates = np.array([each.rate for each in fit.components])
    able = np.flatnonzero(rates >= min(np.exp(query.log_tails.max()), rates.max()))
    owner = np.where(np.isin(owner, able), owner, able[-1])
    levels, shares = np.empty((size, len(query.log_tails), 1)), _shares(fit, query.fitted_rows)
    for number, component in enumerate(fit.components):
        if (own := owner == number).any():
            asked = query._replace(table=_rows_of(fit, component, query))
            levels[own] = population_draws(component, asked, which[own], rng, shares)
    return levels
