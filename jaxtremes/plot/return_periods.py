"""Plots of return levels and of their profile likelihood, for any fitted tail.

`return_level_data` computes the curve and the data's plotting positions, and `draw_levels` draws
them. The public plots here, the HTML reports and the command line are all built on those two.

An argument called `level` is a confidence level, and not a return level. A fit's
`level_source` is the model that gives its return levels: the fit itself, or for a gauge's record
the model of its events.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.pages.wording import of_column
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, draw_curve, escape_math
from jaxtremes.univariate.comparison import named_fits, shared_definition
from jaxtremes.univariate.tails.fitted import Fitted
from jaxtremes.univariate.tails.inputs import read_query
from jaxtremes.univariate.tails.positions import plotting_positions
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.tails.sectors import Sector, source_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE_POINTS = 40
# With covariates, each return level needs a numerical search over all the rows, so fewer are drawn.
_COSTLY_CURVE_POINTS = 10
# The number of points on each side of a profile likelihood's maximum.
_PROFILE_STEPS = 40
# The record length that is assumed for a fit whose table has no rows.
_DEFAULT_ROWS = 50


def return_levels(
    fit: TailResult,
    periods: Any = None,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw the return level curve with its band, and the largest values at their empirical periods.

    Args:
        fit: A fitted tail, as from `fit_tail`, `fit_pot` or `fit_maxima`.
        periods: Return periods, in years. By default they end at ten times the record's length.
        level: The confidence level of the intervals.
        method: The kind of interval: "posterior", "delta", "profile" or "bootstrap".
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: Further arguments for the fit's `return_level`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.return_levels(fit).savefig("levels.png")
    """
    data = return_level_data(fit, periods, level, method, **options)
    figure, ax = canvas(ax)
    draw_levels(fit, data, interval_label(fit, level, method), ax)
    return figure


def return_level_data(
    fit: TailResult,
    periods: Any = None,
    level: float = 0.95,
    method: str = "posterior",
    **options: Any,
) -> pd.DataFrame:
    """Compute the numbers behind `return_levels`, for a plot of your own.

    Args:
        fit: A fitted tail, as from `fit_tail`, `fit_pot` or `fit_maxima`.
        periods: Return periods, in years. By default they end at ten times the record's length.
        level: The confidence level of the intervals.
        method: The kind of interval: "posterior", "delta", "profile" or "bootstrap".
        **options: Further arguments for the fit's `return_level`.

    Returns:
        A DataFrame. Rows whose `kind` is "fit" have the curve: `period`, `estimate`, `lower` and
        `upper`. Those of "data" and "history" have each `observed` value at its plotting position,
        and any bounds. Those of "low" are the low floods that the fit censored.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.return_level_data(fit, [10, 100])["kind"].unique().tolist()
        ['fit', 'data']
    """
    require_tail(fit)
    if "new" in options:
        raise InputError(
            "This plot shows one curve. To fix the covariates, pass one row of them as `over`."
        )
    source = _source(fit, options)
    # If the length of a year is unknown, this raises an error that gives the reason, `doubt`.
    source.periods.require_rows_per_year(source.record.doubt)
    definition = options.get("definition") or source.periods.default
    # The data are shown only for the record's own covariates, and within the model's range. So this
    # list holds one table of them, or none.
    points = []
    if options.get("over") is None and options.get("within") is None:
        positions = _with_low_floods(plotting_positions(source, definition), source)
        shortest = source.periods.lengths(np.array(min(source.rate, 1.0)), definition)
        points = [positions[np.isfinite(positions["observed"]) & (positions["period"] >= shortest)]]
    if periods is None:
        longest = max((each["period"].max() for each in points if len(each)), default=0)
        periods = default_periods(source, definition, longest)
    curve = fit.return_level(periods, level, method, **options).sort_index().reset_index()
    table = pd.concat([curve.assign(kind="fit"), *points], ignore_index=True)
    return table.reindex(columns=["kind", "period", "estimate", "lower", "upper", "observed"])


def _source(fit: TailResult, options: dict[str, Any]) -> Any:
    """The model that gives the fit's levels, for the `over` or `within` among the `options`."""
    return source_of(fit, None, options.get("over"), options.get("within"))


def _with_low_floods(positions: pd.DataFrame, fit: Fitted) -> pd.DataFrame:
    """The plotting positions, with the kind "low" for maxima that a threshold censored."""
    marked = fit.fitted_events() if fit.periods.kind == "blocks" else None
    if marked is None or marked.threshold is None:
        return positions
    is_short = fit.record.sign * (positions["observed"] - marked.threshold) < 0
    is_low = is_short & (positions["kind"] == "data")
    return positions.assign(kind=positions["kind"].mask(is_low, "low"))


def return_period(
    fit: TailResult,
    values: Any,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw the plot of `return_levels`, with the return periods of some values marked.

    Args:
        fit: A fitted tail, as from `fit_tail`, `fit_pot` or `fit_maxima`.
        values: A value in the data's units, or several.
        level: The confidence level of the intervals.
        method: The kind of interval: "posterior", "delta", "profile" or "bootstrap".
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: Further arguments for the fit's `return_period`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.return_period(fit, 120, size=1000).savefig("period.png")
    """
    estimates = require_tail(fit).return_period(values, level, method, **options)
    source = _source(fit, options)
    definition = options.get("definition") or source.periods.default
    finite = estimates["estimate"][np.isfinite(estimates["estimate"])]
    # The curve runs to five times the longest marked period, taken as a million years at most.
    longest_period = 5 * min(finite.max(), 1e6) if len(finite) else 0
    periods = default_periods(source, definition, longest_period)
    figure, ax = canvas(ax)
    return_levels(fit, periods, level, method, ax, **options)
    for value, (estimate, *ends) in estimates.iterrows():
        ax.plot(np.clip(ends, periods[0], periods[-1]), [value] * 2, color=ALERT)
        period, lower, upper = map(_format_years, (estimate, *ends))
        label = f"{value:g}: {period} years ({lower} to {upper})"
        ax.plot(estimate, value, "o", color=ALERT, label=label)
    label_periods(ax, fit)
    return figure


def compare_fits(
    fits: Any, periods: Any = None, level: float = 0.95, ax: "Axes | None" = None, **options: Any
) -> "Figure":
    """Draw the return level curves of several fits, with the band of the first.

    Args:
        fits: Fitted tails of the same data, as a dict by name or as a list.
        periods: Return periods, in years. By default they end at ten times the record's length.
        level: The confidence level of the intervals.
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: Further arguments for each fit's `return_level`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> peaks = {"flow": np.random.default_rng(3).gumbel(400, 120, 40)}
        >>> fits = [jx.fit_lmoments(peaks, "flow", law) for law in ("gev", "gumbel")]
        >>> jx.plot.compare_fits(fits).savefig("fits.png")
    """
    named = named_fits(fits)
    options = {"definition": shared_definition(named)} | options
    first = next(iter(named.values()))
    figure, ax = canvas(ax)
    if periods is None:
        sources = [_source(fit, options) for fit in named.values()]
        grids = [default_periods(source, options["definition"], count=30) for source in sources]
        # The largest at each point makes a grid that starts within the range of every fit.
        periods = np.max(grids, axis=0)
    for number, (name, fit) in enumerate(named.items()):
        data = return_level_data(fit, periods, level, **options)
        curve = data[data["kind"] == "fit"].set_index("period")
        band = f"{100 * level:g}% interval of the first fit" if number == 0 else None
        draw_curve(ax, curve, escape_math(str(name)), band=band, number=number)
        if number == 0:
            draw_record(ax, data[data["period"] >= curve.index[0]])
    label_periods(ax, first)
    return figure


def profile(
    fit: TailResult,
    period: float,
    level: float = 0.95,
    definition: str | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the profile log likelihood of one return level, and the cut-off for its interval.

    Args:
        fit: The result of `fit_pot` or `fit_maxima`.
        period: The return period, in years.
        level: The confidence level of the intervals.
        definition: "recurrence" or "annual_maximum", as for a fit's `return_level`.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.profile(fit, 100).savefig("profile.png")
    """
    if not isinstance(fit, TailResult) or "profile" not in fit.uncertainty.methods:
        raise InputError(
            "A profile likelihood needs the result of `fit_pot` or `fit_maxima`, not "
            f"{type(fit).__name__}."
        )
    z_score = checks.z_score(level)
    query = read_query(fit, [period], definition)
    # A lower tail is fitted to the negated values, and this sign restores them.
    sign = fit.record.sign
    steps = np.arange(1, _PROFILE_STEPS + 1) / _PROFILE_STEPS
    # The interval ends where the signed root of the deviance is ±`z_score`. The path runs 30%
    # further on each side, to show the curve beyond the cut-off.
    values, roots = fit.uncertainty.profile(query, 1.3 * z_score * steps)
    # The axes are the side, the period, the set of covariates and the step. The middle two have one
    # entry each.
    values_below, values_above = sign * values[:, 0, 0]
    roots_below, roots_above = roots[:, 0, 0]
    estimate = sign * fit.uncertainty.estimate(query).item()
    x = np.concatenate([values_below[::-1], [estimate], values_above])
    root = np.concatenate([roots_below[::-1], [0], roots_above])
    converged = np.isfinite(root)
    # An end is NaN if the path stopped short of the cut-off.
    ends = np.interp([-z_score, z_score], root[converged], x[converged], left=np.nan, right=np.nan)
    if sign < 0:
        ends = ends[::-1]

    figure, ax = canvas(ax)
    ax.plot(x, -(root**2) / 2, color=LINE)
    ax.axhline(-(z_score**2) / 2, color=GUIDE, linewidth=0.8, linestyle="--")
    label = f"{100 * level:g}% interval: {ends[0]:.4g} to {ends[1]:.4g}"
    ax.plot(ends, [-(z_score**2) / 2] * 2, "o", color=ALERT, label=label)
    ax.plot(estimate, 0, "o", color=LINE, label=f"Estimate: {estimate:.4g}")
    ax.set(
        xlabel=escape_math(of_column(f"{period:g}-year level", fit.response)),
        ylabel="Profile log likelihood",
    )
    ax.legend(loc="lower center", frameon=False)
    return figure


def default_periods(
    fit: Fitted, definition: str, longest: float = 0, count: int | None = None
) -> np.ndarray:
    """The return periods, in years, at which a curve is drawn, evenly spaced on a log scale.

    They run from the shortest that the model describes reliably to ten times the record's length,
    or to a little beyond `longest` if that is further. `count` is their number; by default it is
    smaller for a fit with covariates.
    """
    shortest = float(fit.periods.lengths(np.array(fit.largest_reliable_tail()), definition))
    if definition == "annual_maximum":
        # Under this definition every period is longer than one year.
        shortest = max(shortest, 1.1)
    if count is None:
        count = _COSTLY_CURVE_POINTS if fit.covariates else _CURVE_POINTS
    whole = fit.fit if isinstance(fit, Sector) else fit
    years = (len(fit.table) or _DEFAULT_ROWS) / whole.periods.per_year
    return np.geomspace(shortest, max(10 * years, 1.2 * longest), count)


def _format_years(years: float) -> str:
    """Round to three significant digits, and write 12,300 instead of 1.23e+04."""
    rounded = float(f"{years:.3g}")
    return f"{rounded:,g}"


def require_tail(fit: Any) -> Any:
    """Return the fit, or raise an `InputError` if it is not a fitted tail."""
    if not isinstance(fit, TailResult):
        raise InputError(f"Return levels need a fitted tail, not {type(fit).__name__}.")
    return fit


def interval_label(fit: TailResult, level: float, method: str) -> str:
    """The legend's name for a band, such as "95% profile interval"."""
    name = fit.uncertainty.usual_method if method == "posterior" else method
    return f"{100 * level:g}% {name} interval"


def draw_levels(fit: TailResult, data: pd.DataFrame, band: str, ax: "Axes") -> None:
    """Draw a table from `return_level_data`: the curve, its interval named `band`, and the data."""
    curve = data[data["kind"] == "fit"].set_index("period")
    draw_curve(ax, curve, "Estimate", band)
    # Low floods may all lie to the left of the curve, but the plot should show what was censored.
    draw_record(ax, data[(data["period"] >= curve.index[0]) | (data["kind"] == "low")])
    label_periods(ax, fit)


def draw_record(ax: "Axes", data: pd.DataFrame) -> None:
    """Draw the observed and the historical values in a table from `return_level_data`."""
    record = data[data["kind"] == "data"]
    if len(record):
        ax.plot(record["period"], record["observed"], ".", color=GUIDE, markersize=4, label="Data")
    low = data[data["kind"] == "low"]
    if len(low):
        ax.plot(low["period"], low["observed"], "x", color=GUIDE, markersize=4, label="Low floods")
    history = data[data["kind"] == "history"]
    if len(history):
        periods, observed = history["period"], history["observed"]
        # A bar joins a historical value's bounds, and stops at the value where it has none.
        lower = history["lower"].where(np.isfinite(history["lower"]), observed)
        upper = history["upper"].where(np.isfinite(history["upper"]), observed)
        ax.vlines(periods, lower, upper, color=ALERT, linewidth=1)
        ax.plot(periods, observed, "^", color=ALERT, markersize=5, label="History")


def label_periods(ax: "Axes", fit: TailResult) -> None:
    """Give a return level plot its logarithmic period axis, its labels and its legend."""
    ax.set(xscale="log", xlabel="Return period (years)", ylabel=escape_math(fit.response))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(loc="upper left" if fit.tail == "upper" else "upper right", frameon=False)
