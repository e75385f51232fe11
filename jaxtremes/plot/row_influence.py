"""The plot of each row's pull on a return level, which `TailResult.influence` defines.

A level that rests on a few rows shows as a few long stems. Those rows are the ones to check.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, escape_math
from jaxtremes.univariate.tails.result import TailResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Only this many of the strongest pulls get a stem. The others would be lost in the line at zero.
_MOST_STEMS = 1000
# Each row of a history stands this share of the record's width further to its left.
_HISTORY_STEP = 0.05
# The height of a line of text, as a share of the axes' height. Names are kept this far apart.
_LINE_HEIGHT = 0.05


def influence(
    fit: TailResult,
    period: float = 100,
    named: int = 5,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw each row's pull on a return level, and name the most influential rows.

    The rows stand at their labels if those are dates or numbers, and otherwise in the table's
    order. The rows of any history are squares, on the left.

    Args:
        fit: A fitted tail, such as the result of `fit_tail`, `fit_pot` or `fit_maxima`.
        period: The return period, in years.
        named: How many rows to name, by their labels and their values.
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: `new`, `over` and `definition`, as for the fit's `influence`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> peaks = {"flow": np.random.default_rng(3).gumbel(400, 120, 40)}
        >>> fit = jx.fit_tail(peaks, "flow", per_year=1)
        >>> jx.plot.influence(fit, period=100).savefig("influence.png")
    """
    if not isinstance(fit, TailResult):
        raise InputError(
            f"Expected one fitted tail, not {type(fit).__name__}. Of many stations, give "
            "`fits[station]`; and of many durations, give `fit.at(duration)`."
        )
    named = checks.whole_number(named, "named", least=0)
    series = fit.influence(period, **options)
    labels, pulls = fit.row_labels(), series.to_numpy()
    figure, ax = canvas(ax)
    places = _places(ax, labels, history_count=len(series) - len(labels))

    strongest = np.argsort(-abs(pulls), kind="stable")
    stems = strongest[:_MOST_STEMS]
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.vlines(places[stems], 0, pulls[stems], color=LINE, linewidth=0.7, alpha=0.6)
    gauged, history = slice(len(labels)), slice(len(labels), None)
    is_long = len(labels) > _MOST_STEMS
    ax.plot(places[gauged], pulls[gauged], ".", color=LINE, markersize=4, rasterized=is_long)
    ax.plot(places[history], pulls[history], "s", color=GUIDE, markersize=5)
    top = strongest[:named]
    names = [_name_of(fit, series.index[row], row) for row in top]
    _name_points(ax, places[top], pulls[top], names)
    ax.set_ylabel(escape_math(f"Pull on the {period:g}-year level of {fit.response}"))
    return figure


def _places(ax: "Axes", labels: pd.Index, history_count: int) -> np.ndarray:
    """Set up the horizontal axis, and return the places of the rows and then of the history."""
    from matplotlib import dates

    if isinstance(labels, pd.DatetimeIndex) and not labels.hasnans:
        places = dates.date2num(labels.tz_localize(None))
        ax.xaxis_date()
        ax.set_xlabel(escape_math(str(labels.name or "Date")))
    elif labels.dtype.kind in "iuf" and not labels.hasnans:
        places = labels.to_numpy(float)
        ax.set_xlabel(escape_math(str(labels.name or "Row")))
    else:
        places = np.arange(len(labels), dtype=float)
        ax.set_xlabel("Position in the table")
    steps = np.arange(history_count, 0, -1)
    return np.append(places, places.min() - _HISTORY_STEP * np.ptp(places) * steps)


def _name_of(fit: TailResult, label: Any, row: int) -> str:
    """A row's label, and its value if the fit's table has one at this position."""
    is_day = isinstance(label, pd.Timestamp) and label == label.normalize()
    name = str(label.date() if is_day else label)
    if row < len(fit.table) and len(fit.table) == len(fit.row_labels()):
        name += f": {fit.record.sign * fit.table[fit.response].iloc[row]:,.6g}"
    return escape_math(name)


def _name_points(ax: "Axes", places: np.ndarray, pulls: np.ndarray, names: list[str]) -> None:
    """Mark some points, and write their names beside the axes, each joined to its own by a line."""
    ax.plot(places, pulls, "o", color=ALERT, markersize=5)
    bottom, top = ax.get_ylim()
    order = np.argsort(-pulls)
    # Each name is moved down to clear the one above it, but leaves room for those below.
    lines = _LINE_HEIGHT * np.arange(len(order))
    heights = np.minimum.accumulate((pulls[order] - bottom) / (top - bottom) + lines) - lines
    for number, height in zip(order, np.maximum(heights, lines[::-1]), strict=True):
        ax.annotate(
            names[number],
            (places[number], pulls[number]),
            xytext=(1.02, height),
            textcoords="axes fraction",
            verticalalignment="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": ALERT, "linewidth": 0.5, "relpos": (0, 0.5)},
        )
