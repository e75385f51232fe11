"""Environmental contours over the record that they were fitted to."""

import itertools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.contour.result import ContourFit
from jaxtremes.plot.canvas import (
    BAND,
    GUIDE,
    canvas,
    escape_math,
    line_style,
    panels,
    require_result,
)
from jaxtremes.tables.withheld import Withheld

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def contours(
    fit: ContourFit,
    periods: float | Sequence[float] = (1, 20),
    level: float = 0.95,
    *,
    columns: Sequence[Hashable] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw environmental contours over the record, with the band of the longest period.

    A contour of three or four variables gets a panel for each pair, with its outline in that plane.

    Args:
        fit: The result of `fit_contour`.
        periods: One return period or several, in years.
        level: The confidence level of the band.
        columns: The two columns to draw, across and then up. By default, every pair.
        ax: The axes to draw one pair on. By default there is a new figure.

    Returns:
        The figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_contour(jx.datasets.simulate_sea(years=3), ["hs", "tz"])
        >>> figure = jx.plot.contours(fit, [1, 20], columns=["tz", "hs"])
    """
    require_result(fit, ContourFit, "fit_contour")
    ordered = sorted({checks.positive(x, "periods") for x in checks.several(periods, "periods")})
    pairs = list(itertools.combinations(fit.columns, 2)) if columns is None else [columns]
    if len(pairs) == 1:
        figure, ax = canvas(ax)
        axes = [ax]
    elif ax is None:
        # Three columns make three pairs, and four make six.
        figure, axes = panels(rows=len(pairs) // 3, columns=3, size=(3.6, 3.3))
    else:
        raise InputError("`ax` holds one pair of columns. Name that pair in `columns`.")
    for panel, pair in zip(axes, pairs, strict=True):
        _draw_pair(panel, fit, pair, ordered, level)
    axes[0].legend(fontsize="small")
    return figure


def _draw_pair(
    ax: "Axes", fit: ContourFit, pair: Sequence[Hashable], periods: list[float], level: float
) -> None:
    """Draw the band, the rows and the contours of two columns. The `periods` are in order."""
    band = fit.band(periods[-1], level, columns=pair)
    # The inner edge runs the other way round, which leaves a hole in the filled shape.
    ring = np.vstack([band.loc["upper"], band.loc["lower"][::-1]])
    label = f"{100 * level:g}% band, {periods[-1]:,g}-year"
    ax.fill(*ring.T, color=BAND, linewidth=0, label=label)
    if not isinstance(fit.table, Withheld):
        rows = fit.table[band.columns].to_numpy()
        # As vectors, years of hours would make a PDF of many megabytes.
        ax.plot(*rows.T, ".", color=GUIDE, markersize=1.5, alpha=0.3, rasterized=True)
    for number, period in enumerate(reversed(periods)):
        curve = fit.contour(period, columns=pair).to_numpy()
        ax.plot(*curve.T, label=f"{period:,g}-year", **line_style(number))
    across, up = (escape_math(name) for name in band.columns)
    ax.set(xlabel=across, ylabel=up)
