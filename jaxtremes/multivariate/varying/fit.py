"""Standardising each column by a threshold and a GPD scale that vary with covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, FitError, InputError, attempt, quietly, warn
from jaxtremes.multivariate.automatic.result import JointFit
from jaxtremes.multivariate.joint.door import Sites
from jaxtremes.multivariate.joint.matching import univariate_levels
from jaxtremes.multivariate.joint.return_periods import period_rarity, value_at
from jaxtremes.multivariate.margins.standard import Standard
from jaxtremes.multivariate.varying.kernel import representatives
from jaxtremes.multivariate.varying.result import (
    VaryingFit,
    VaryingTail,
    dependence_indices,
    standards_at,
)
from jaxtremes.numerics.pytrees import item
from jaxtremes.records.record import Record
from jaxtremes.regression.default_formula import additive_formula
from jaxtremes.regression.family import GPD
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.tables.names import columns_like, known_column
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.thresholds.fit import fit_parsed_threshold
from jaxtremes.univariate.thresholds.kernel import SMOOTH_ALD

SEASON = "day_of_year"
# The threshold leaves this many excesses, within these quantiles. Lower ones overstate the tail.
_EXCESSES, _QUANTILES = 500, (0.8, 0.95)
_SPLINE = 'k=6, bs="cs"'
_FEWEST_YEARS, _FEWEST_A_YEAR = 2, 12
# Scenarios are chosen by the chance of a value that this share of the record exceeds.
_HIGH, _RAREST = 0.001, 15.0
# With right margins, this many rows are expected beyond the largest in under 1% of records.
_MOST_BEYOND_RECORD = 5.0
# Two levels agree if they differ by less than this share.
_AGREEING = 0.05


def is_varying(margins: Any) -> bool:
    kinds = margins.values() if isinstance(margins, Mapping) else [margins]
    return any(isinstance(x, TailResult) or (isinstance(x, str) and x == "varying") for x in kinds)


def covariates_of(margins: Any) -> list[str]:
    """Those of the univariate fits among the margins."""
    kinds = margins.values() if isinstance(margins, Mapping) else []
    return [name for each in kinds if isinstance(each, PotFit) for name in each.covariates]


def standardise(
    sites: Sites, margins: Any
) -> tuple[Sites, dict[str, Any], tuple[VaryingTail | None, ...]]:
    """The standard values, the kinds of their margins, and how each column got them."""
    names = list(sites.values.columns)
    if isinstance(margins, TailResult):
        raise InputError("A fit is the margin of one column. Give a dict from column to fit.")
    kinds = dict.fromkeys(names, margins)
    if isinstance(margins, Mapping):
        given = {
            known_column(name, names, "the modelled columns"): x for name, x in margins.items()
        }
        kinds = dict.fromkeys(names, "semiparametric") | given
    automatic = [
        name for name, kind in kinds.items() if isinstance(kind, str) and kind == "varying"
    ]
    covariates, formulas = _with_season(sites) if automatic else (sites.covariates, {})
    tails = {name: _fit_tail(sites.values[name], covariates, formulas) for name in automatic}
    tails |= {n: _given_tail(n, x, sites) for n, x in kinds.items() if isinstance(x, TailResult)}
    ordered = tuple(map(tails.get, names))
    values = standards_at(ordered, covariates).of(sites.values.to_numpy())
    if (beyond := np.isinf(values).any(axis=0)).any():
        raise InputError(
            f"Some values of {checks.listing(np.array(names)[beyond])} are beyond the endpoint of "
            "the margin that was given. Fit it to these rows."
        )
    note = f"The margins vary as {formulas['scale']}." if automatic else ""
    standard = sites._replace(
        values=pd.DataFrame(values, sites.values.index, names),
        covariates=covariates,
        record=sites.record.noting(note),
        source=None,
    )
    return standard, kinds | dict.fromkeys(tails, "semiparametric"), ordered


def varying_fit(
    fit: JointFit, tails: tuple[VaryingTail | None, ...], values: np.ndarray
) -> JointFit:
    covariates = fit.data.covariates
    standards = standards_at(tails, covariates)
    _check_tails(fit, standards, values)
    high = standards.of(np.quantile(values, 1 - _HIGH, axis=0))
    rarities = np.minimum(fit.margins.model.exponential(high), _RAREST)
    indices = [index.values(covariates) for index in dependence_indices(fit.blocks)]
    chosen, shares = representatives(rarities, np.reshape(indices, (len(indices), len(values))).T)
    scenarios = covariates.iloc[chosen], shares, item(standards, chosen)
    return VaryingFit(fit.data, fit.blocks, tails, values, *scenarios)


def _check_tails(fit: JointFit, standards: Standard, values: np.ndarray) -> None:
    """One season's heavy tail can be lent to another's large scale, which overstates both."""
    rarities = fit.margins.model.exponential(standards.of(values.max(axis=0)))
    expected = np.exp(-rarities).sum(axis=0)
    if (overstated := expected > _MOST_BEYOND_RECORD).any():
        warn(
            f"The varying margins of {checks.listing(np.array(fit.columns)[overstated])} are too "
            f"heavy: they expect up to {expected.max():.0f} rows above the largest on record. Use "
            "fewer covariates, a `fit_pot` of your own, or the default `margins`.",
            CheckWarning,
        )


def warn_if_unlike_fit_tail(fit: JointFit, record: Record | None) -> None:
    """Margins that vary cannot be matched to `fit_tail`, so say where they disagree with it."""
    if record is None or fit.data.timing.per_year is None:
        return
    years, unlike = fit.nobs / fit.data.timing.per_year, []
    for place, name in enumerate(fit.columns):
        if (levels := univariate_levels(record, name)) is None:
            continue
        for period, (alone, lower, upper) in levels[levels.index <= 5 * years].iterrows():
            with quietly():
                rarity = attempt(period_rarity, fit, place, period)
            level = alone if rarity is None else value_at(fit, place, rarity)
            if not lower <= level <= upper and abs(level - alone) > _AGREEING * abs(alone):
                unlike.append(f"the {period:g}-year {name!r} is {level:.4g}, and not {alone:.4g}")
                break
    if unlike:
        warn(
            "The varying margins give levels outside the intervals of `fit_tail`: "
            f"{'; '.join(unlike)}. The default `margins` agree with it.",
            CheckWarning,
        )


def _with_season(sites: Sites) -> tuple[pd.DataFrame, dict[str, str]]:
    """The covariates, and the GPD's formulas. Summer storms and snowmelt have their own shapes."""
    covariates, times, per_year = sites.covariates, sites.times, sites.chronology.per_year or 0
    terms = [
        additive_formula(covariates, covariates.columns.drop(SEASON, errors="ignore"), _SPLINE)[0]
    ]
    long = per_year >= _FEWEST_A_YEAR and sites.chronology.years >= _FEWEST_YEARS
    year = sites.chronology.calendar.year
    if times is not None and long and SEASON not in covariates:
        if SEASON in sites.values:
            raise InputError(f"{SEASON!r} is the season. Name it in `covariates`, or leave it out.")
        covariates = covariates.assign(**{SEASON: np.floor(times.wall % year) + 1})
    shape = f's({SEASON}, k=5, bs="cc", period={year:g})' if SEASON in covariates else "1"
    terms.append(shape.replace("k=5", "k=8"))
    if not (formula := " + ".join(term for term in terms if term != "1")):
        raise InputError(
            '"varying" `margins` need something to vary with: `covariates`, or the dates of '
            f"{_FEWEST_YEARS} years or more."
        )
    return covariates, {"scale": formula, "shape": shape}


def _fit_tail(column: pd.Series, covariates: pd.DataFrame, formulas: dict[str, str]) -> VaryingTail:
    """The threshold stays well clear of the dry days."""
    name, values = str(column.name), column.to_numpy()
    table = covariates.assign(**{name: values})
    usual = np.clip(1 - _EXCESSES / len(values), *_QUANTILES)
    quantile = float(max(usual, (1 + np.mean(values == values.min())) / 2))
    try:
        both = dict.fromkeys(["location", "scale"], formulas["scale"])
        threshold = fit_parsed_threshold(*read_model(table, name, SMOOTH_ALD, both), quantile)
        excess = values - threshold.fitted
        _, parsed, sample = read_model(table[excess > 0], name, GPD, formulas)
        return VaryingTail(threshold, fit_sample(GPD, name, parsed, sample, excess[excess > 0]))
    except (InputError, FitError) as error:
        raise type(error)(f"The margin of {name!r} cannot be made to vary. {error}") from None


def _given_tail(name: str, fit: TailResult, sites: Sites) -> VaryingTail:
    if not isinstance(fit, PotFit) or fit.tail != "upper":
        raise InputError(
            f'The margin of {name!r} must be an upper tail from `fit_pot`, or else "varying".'
        )
    if fit.regression.family is not GPD:
        raise InputError(f"The margin of {name!r} must be a GPD. Fit it without a `family`.")
    if not columns_like(fit.response, [name]):
        raise InputError(f"The margin given for {name!r} was fitted to {fit.response!r}.")
    if sites.window > 1:
        raise InputError('The maxima of a `window` need their own margins. Use "varying" ones.')
    return VaryingTail(fit.upper_threshold, fit.regression)
