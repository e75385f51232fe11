"""Plots of how often several columns are extreme together, for any fitted joint model.

`joint_return_periods` draws contours for a pair of columns, and `at_least` shows how the frequency
of an event falls with the number of columns that it involves. The command line uses both.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.multivariate.joint.contours import return_period_grid
from jaxtremes.multivariate.joint.event import Event, NamedLevels, read_event
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.spatial.result import SpatialFit
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, escape_math, require_result
from jaxtremes.tables.names import known_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In `at_least`, each number of columns k needs a bootstrap, so at most this many are drawn.
_MAX_COUNTS = 12
_SYNTHETIC_COLOUR = "#b5b5b5"


def joint_return_periods(
    fit: JointResult,
    columns: Sequence[str] | None = None,
    periods: float | Sequence[float] = (2, 10, 100),
    *,
    either: bool = False,
    events: pd.DataFrame | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the data of two columns, with curves of equal joint return period.

    A point on a curve is a pair of levels that are exceeded together once in that period, on
    average. With `either`, it is a pair of which at least one is exceeded once in that period.

    Args:
        fit: A joint model that knows the length of a year.
        columns: The two columns to draw; by default the first two.
        periods: The return periods of the curves, in years.
        either: Whether an event needs only one of the two levels to be exceeded.
        events: Synthetic rows to add, from the fit's `sample`.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(3000)
        >>> fit = jx.fit_conditional(flows, per_year=365)
        >>> jx.plot.joint_return_periods(fit, periods=[2, 10]).savefig("curves.png")
    """
    from contourpy import contour_generator

    require_result(fit, JointResult, "fit_joint")
    requested = fit.columns[:2] if columns is None else checks.several(columns, "columns")
    names = [known_column(name, fit.columns, "the model") for name in requested]
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError("`columns` must name two different columns.")
    years = sorted({checks.positive(x, "periods") for x in checks.several(periods, "periods")})
    pair = [fit.columns.index(name) for name in names]
    (x_levels, y_levels), log_periods = return_period_grid(
        fit, pair, max(years), checks.flag(either, "either")
    )

    figure, ax = canvas(ax)
    if events is not None:
        if not (isinstance(events, pd.DataFrame) and set(names) <= set(events.columns)):
            raise InputError("`events` must be a table from the fit's `sample`.")
        x, y = events[names].to_numpy().T
        ax.scatter(x, y, s=7, c=_SYNTHETIC_COLOUR, linewidths=0, label="Synthetic", rasterized=True)
    x, y = fit.observed[:, pair].T
    ax.scatter(x, y, s=7, c=LINE, alpha=0.5, linewidths=0, label="Observed", rasterized=True)
    contours = contour_generator(
        x_levels, y_levels, np.ma.masked_invalid(log_periods.T), line_type="Separate"
    )
    for period in years:
        for line in map(np.asarray, contours.lines(math.log(period))):
            ax.plot(*line.T, color=ALERT)
            label = "1 year" if period == 1 else f"{period:g} years"
            # The label goes below the curve's right end, or above its left end.
            if either:
                end, side, offset = line[line[:, 0].argmax()], "right", (0, -12)
            else:
                end, side, offset = line[line[:, 0].argmin()], "left", (0, 3)
            ax.annotate(
                label, xy=end, xytext=offset, textcoords="offset points", ha=side, color=ALERT
            )
    condition = "either level is" if either else "both levels are"
    ax.set(xlabel=escape_math(names[0]), ylabel=escape_math(names[1]))
    ax.set_title(f"Years between events in which {condition} exceeded")
    if events is not None:
        ax.legend(loc="upper right", frameon=False, markerscale=2)
    return figure


def at_least(
    fit: JointResult,
    above: NamedLevels = None,
    below: NamedLevels = None,
    level: float = 0.95,
    *,
    periods: NamedLevels = None,
    given: Event | NamedLevels = None,
    size: int = 50,
    seed: int = 0,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw how often at least k columns are above their levels, against k.

    It shows return periods if the fit knows the length of a year and nothing is `given`, and else
    probabilities. For a spatial model of over 12 places, k runs to half of them, since an event at
    nearly all is too rare to simulate.

    Args:
        fit: A joint model.
        above: Levels in the data's units: a dict by column, or one for all.
        below: Levels that other columns stay at or below.
        level: The confidence level of the intervals.
        periods: Return periods in years, in place of `above`. Each stands for the return level of
            its column, taken alone.
        given: An `Event` to condition on, or just its levels to be above.
        size: The number of bootstrap samples behind each interval.
        seed: The seed of the random draws.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(3000)
        >>> fit = jx.fit_hidden_regular_variation(flows)
        >>> jx.plot.at_least(fit, above=5, size=10).savefig("counts.png")
    """
    from matplotlib.ticker import LogLocator, NullFormatter

    require_result(fit, JointResult, "fit_joint")
    # The `counted` columns are those that were given a level to exceed.
    column_count = int(read_event(fit, Event(above, below, periods, at_least=1)).counted.sum())
    if isinstance(fit, SpatialFit) and column_count > _MAX_COUNTS:
        column_count = math.ceil(column_count / 2)
    counts = np.unique(np.rint(np.linspace(1, column_count, _MAX_COUNTS)).astype(int))
    in_years = given is None and fit.data.timing.per_year is not None
    options: dict[str, Any] = {"periods": periods, "size": size, "seed": seed}
    if not in_years:
        options["given"] = given
    method = fit.return_period if in_years else fit.probability
    answers = []
    for k in counts.tolist():
        try:
            answers.append(method(above, below, level, at_least=k, **options))
        except InputError as error:
            if not answers:
                raise
            warn(f"The plot stops short of {k:,} columns. {error}", FitWarning)
            break
    counts = counts[: len(answers)]
    estimate, lower, upper = np.transpose(answers)
    figure, ax = canvas(ax)
    ax.plot(counts, estimate, "o-", color=LINE)
    ax.set(yscale="log", xticks=counts, xlabel="Minimum number of columns above their levels")
    # An end of an interval that is zero or infinite runs off the plot.
    values = np.array([lower, upper, estimate])
    shown = values[np.isfinite(values) & (values > 0)]
    bottom, top = shown.min() / 1.5, shown.max() * 1.5
    bar_ends = np.clip([lower, upper], bottom, top)
    ax.vlines(counts, *bar_ends, color=GUIDE, linewidth=1, zorder=1)
    label = "Probability per observation" if given is None else "Probability, given the other event"
    ax.set(ylim=(bottom, top), ylabel="Return period (years)" if in_years else label)
    # Over less than three decades, the powers of ten alone would be too few ticks.
    if top < 1000 * bottom:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.set_title(f"Estimates and {100 * level:g}% intervals")
    return figure
