"""The plot of a table of return levels by sector or by month."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.plot.canvas import canvas, escape_math
from jaxtremes.univariate.tails.sector_table import OVERALL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The periods of one sector stand side by side, within this share of the gap between sectors.
_GROUP_WIDTH = 0.5
_MARKERS = "osD^v"


def sectors(table: pd.DataFrame, ax: "Axes | None" = None) -> "Figure":
    """Draw each sector's return levels with their intervals, and a line at each overall level.

    Args:
        table: The result of one fit's `levels_by_sector`.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> data = jx.datasets.simulate_utopia(3000)
        >>> fit = jx.fit_pot(data, "Y", 60, rate="Season", per_year=300)
        >>> jx.plot.sectors(fit.levels_by_sector(50, "Season")).savefig("sectors.png")
    """
    if not isinstance(table, pd.DataFrame) or table.index.names != ["sector", "period"]:
        raise InputError("Expected the result of `levels_by_sector`, for one station.")
    figure, ax = canvas(ax)
    labels, periods = table.index.unique("sector"), table.index.unique("period")
    for number, period in enumerate(periods):
        levels = table.xs(period, level="period").groupby("sector", sort=False).first()
        offset = _GROUP_WIDTH * ((number + 0.5) / len(periods) - 0.5)
        places, marker = np.arange(len(levels)) + offset, _MARKERS[number % len(_MARKERS)]
        (points,) = ax.plot(places, levels["estimate"], marker, label=f"{period:g}-year level")
        colour = points.get_color()
        ax.vlines(places, levels["lower"], levels["upper"], color=colour)
        if OVERALL in labels:
            ax.axhline(levels["estimate"][OVERALL], color=colour, linewidth=0.8, linestyle=":")
    ax.set_xticks(range(len(labels)), map(escape_math, labels), rotation=45, ha="right")
    ax.set_ylabel(escape_math(table.attrs.get("response", "Return level")))
    ax.legend(
        ncols=min(len(periods), 4), frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
    return figure
