"""Plots of return levels and of their profile likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.plot.canvas import ALERT, BAND, GUIDE, LINE, canvas, literal
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.tails.answers import Fitted, events, highest_tail, level_source
from jaxtremes.univariate.tails.door import read_query
from jaxtremes.univariate.tails.intervals import engine_of, estimate_of
from jaxtremes.univariate.tails.result import TailResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE_POINTS = 40
_COSTLY_CURVE_POINTS = 10
_PROFILE_STEPS = 40


def return_levels(
    fit: TailResult,
    periods: Any = None,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """The return level curve with its band, and the largest values at their empirical periods.

    By default the curve ends at ten times the record's length. `options` go to `return_level`.
    """
    if not isinstance(fit, TailResult):
        raise InputError(f"Return levels need a fitted tail, not {type(fit).__name__}.")
    if "new" in options:
        raise InputError("The plot is of one curve. For given covariates, pass a row as `over`.")
    source = level_source(fit, None, options.get("over"))
    source.periods.require_year(source.record.doubt)
    definition = options.get("definition") or source.periods.default
    observed = source.record.sign * np.sort(events(source))[::-1]
    empirical = source.periods.lengths(
        np.arange(1, len(observed) + 1) / (len(observed) + 1), definition
    )
    if periods is None:
        periods = _default_periods(source, definition)
    curve = source.return_level(periods, level, method, **options).sort_index()

    figure, ax = canvas(ax)
    label = f"{100 * level:g}% {method} interval"
    ax.fill_between(curve.index, curve["lower"], curve["upper"], color=BAND, label=label)
    ax.plot(curve.index, curve["estimate"], color=LINE, label="Estimate")
    if options.get("over") is None:
        shown = empirical >= curve.index[0]
        ax.plot(empirical[shown], observed[shown], ".", color=GUIDE, markersize=4, label="Data")
    ax.set(xscale="log", xlabel="Return period (years)", ylabel=literal(source.response))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(loc="upper left" if source.record.sign > 0 else "lower left", frameon=False)
    return figure


def profile(
    fit: PotFit | MaximaFit,
    period: float,
    level: float = 0.95,
    definition: str | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The profile log likelihood of one return level, and the cut-off for its interval."""
    if not isinstance(fit, PotFit | MaximaFit):
        raise InputError(f"A profile needs `fit_pot` or `fit_maxima`, not {type(fit).__name__}.")
    reach = checks.reach(level)
    query, sign = read_query(fit, [period], definition), fit.record.sign
    steps = np.arange(1, _PROFILE_STEPS + 1) / _PROFILE_STEPS
    values, roots = (
        array[:, 0, 0] for array in engine_of(fit, "profile")(query, 1.3 * reach * steps)
    )
    estimate, values = sign * estimate_of(fit, query).item(), sign * values
    x = np.concatenate([values[0, ::-1], [estimate], values[1]])
    root = np.concatenate([roots[0, ::-1], [0], roots[1]])
    found = np.isfinite(root)
    ends = np.interp([-reach, reach], root[found], x[found], left=np.nan, right=np.nan)[::sign]

    figure, ax = canvas(ax)
    ax.plot(x, -(root**2) / 2, color=LINE)
    ax.axhline(-(reach**2) / 2, color=GUIDE, linewidth=0.8, linestyle="--")
    label = f"{100 * level:g}% interval: {ends[0]:.4g} to {ends[1]:.4g}"
    ax.plot(ends, [-(reach**2) / 2] * 2, "o", color=ALERT, label=label)
    ax.plot(estimate, 0, "o", color=LINE, label=f"Estimate: {estimate:.4g}")
    ax.set(
        xlabel=literal(f"{period:g}-year level of {fit.response}"), ylabel="Profile log likelihood"
    )
    ax.legend(loc="lower center", frameon=False)
    return figure


def _default_periods(fit: Fitted, definition: str) -> np.ndarray:
    """From just above the highest thresholds to ten times the length of the record."""
    shortest = float(fit.periods.lengths(np.array(highest_tail(fit)), definition))
    first = max(shortest, 1.1 * (definition == "annual_maximum"))
    count = _COSTLY_CURVE_POINTS if fit.covariates else _CURVE_POINTS
    return np.geomspace(first, 10 * len(fit.table) / fit.periods.per_year, count)
