"""Several fits to the same data, side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.tables.withheld import Withheld
from jaxtremes.univariate.tails.result import TailResult


def compare_fits(
    fits: Mapping[Any, TailResult] | Sequence[TailResult],
    periods: float | Sequence[float] = (10, 50, 100, 200),
    level: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Set the return levels of several fits to the same data side by side, with their misfit.

    If any fit is to annual maxima, the periods of all are those of the annual maximum.

    Args:
        fits: Fitted tails, as a dict by name or as a list.
        periods: Return periods, in years.
        level: The probability of the intervals.
        **options: For each fit's `return_level`.

    Returns:
        A DataFrame by period and fit. Beside `estimate`, `lower` and `upper`, `anderson_darling` is
        a fit's distance from its annual maxima, and `aic` is given for the maximum likelihood fits
        that share a likelihood with the first. For both, lower is better.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> peaks = {"flow": np.random.default_rng(3).gumbel(400, 120, 40)}
        >>> fits = {law: jx.fit_lmoments(peaks, "flow", law) for law in ("gev", "gumbel")}
        >>> jx.compare_fits(fits, 100)["estimate"].round(-1).tolist()
        [1080.0, 990.0]
    """
    named = named_fits(fits)
    options = {"definition": shared_definition(named)} | options
    parts = [
        fit.return_level(periods, level, **options).assign(anderson_darling=_distance(fit), aic=aic)
        for fit, aic in zip(named.values(), _criteria(list(named.values())), strict=True)
    ]
    stacked = pd.concat(parts, keys=list(named), names=["fit"])
    order = np.arange(len(stacked)).reshape(len(parts), -1).T.ravel()
    return stacked.iloc[order].reorder_levels([*range(1, stacked.index.nlevels), 0])


def named_fits(fits: Any) -> dict[Hashable, Any]:
    """Each by the name that it was given, or else by its law and method."""
    listed = list(fits.values()) if isinstance(fits, Mapping) else checks.names(fits)
    if not listed or not all(isinstance(fit, TailResult) for fit in listed):
        raise InputError("`fits` must be a list or a dict of fitted tails, as from `fit_lmoments`.")
    titles = [fit.description.title for fit in listed]
    numbered = [f"{x} ({k})" if titles.count(x) > 1 else x for k, x in enumerate(titles, 1)]
    named = dict(zip(fits if isinstance(fits, Mapping) else numbered, listed, strict=True))
    _require_same_data(named)
    return named


def shared_definition(named: Mapping[Hashable, Any]) -> str:
    return "annual_maximum" if any(map(_is_of_maxima, named.values())) else "recurrence"


def _is_of_maxima(fit: Any) -> bool:
    return fit.periods.kind == "blocks"


def _require_same_data(named: Mapping[Hashable, Any]) -> None:
    """Maxima must be the same, and be among the rows of a fit to the whole record."""
    (first_name, first), *others = sorted(named.items(), key=lambda x: not _is_of_maxima(x[1]))
    for name, fit in others:
        same = (fit.response, fit.tail) == (first.response, first.tail)
        if same and not any(isinstance(each.table, Withheld) for each in (first, fit)):
            own, values = (np.sort(each.table[each.response].dropna()) for each in (first, fit))
            if _is_of_maxima(first) == _is_of_maxima(fit):
                same = np.array_equal(own, values)
            else:
                same = bool(np.isin(own[len(own) // 2 :], values).all())
        if not same:
            raise InputError(
                f"{first_name!r} and {name!r} were not fitted to the same data. Give them the same "
                "rows, response and `tail`."
            )


def _distance(fit: Any) -> float:
    """Anderson and Darling's statistic. It is infinite if the fit rules out a value."""
    if not _is_of_maxima(fit) or isinstance(fit.table, Withheld) or len(fit.event_values()) == 0:
        return np.nan
    rarities = np.sort(fit.residuals())
    with np.errstate(divide="ignore"):
        logs = np.log(-np.expm1(-rarities)) - rarities[::-1]
    return float(-len(logs) - np.mean((2 * np.arange(len(logs)) + 1) * logs))


def _criteria(fits: list[Any]) -> list[float]:
    """The AIC of each fit that shares a likelihood with the first to have one, and else NaN."""
    kinds = [fit.description.likelihood for fit in fits]
    first = next(filter(None, kinds), ())
    return [fit.aic if kind == first else np.nan for fit, kind in zip(fits, kinds, strict=True)]
