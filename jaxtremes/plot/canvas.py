"""The figures, colours and small helpers that all the plots share.

Matplotlib is slow to import, so the modules of this package import it only when a plot is made.
"""

import math
from typing import TYPE_CHECKING, Any

from jaxtremes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LINE = "#1f5f99"  # Blue, for estimates and data.
BAND = "#c9dcee"  # Pale blue, for intervals.
ALERT = "#d1600a"  # Orange, for what should stand out.
GUIDE = "#555555"  # Grey, for reference lines and background data.
# Curves on the same axes differ in their dashes too, so that they can be told apart without colour.
_SERIES = [LINE, ALERT, "#2a8a5c", "#8a4f9e", "#b3263a", "#8c6d1f", "#1a9bb0"]
_DASHES = ["-", "--", "-.", ":"]


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple["Figure", list["Axes"]]:
    """A new figure with a grid of panels, and a flat list of their axes, row by row.

    `size` is the width and the height of one panel, in inches.
    """
    import matplotlib.pyplot as plt

    width, height = size
    figsize = (columns * width, rows * height)
    figure, axes = plt.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False)
    return figure, list(axes.ravel())


def panel_grid(count: int) -> tuple["Figure", list["Axes"]]:
    """A new figure with `count` small panels in up to four columns, and their axes."""
    columns = min(4, count if count <= 3 else math.ceil(math.sqrt(count)))
    figure, axes = panels(math.ceil(count / columns), columns, size=(3.6, 2.9))
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def canvas(ax: "Axes | None") -> tuple[Any, "Axes"]:
    """The figure and the axes to draw on: the user's `ax`, or new ones if that is None."""
    if ax is None:
        _, (ax,) = panels(rows=1, columns=1, size=(6.0, 4.5))
    return ax.get_figure(root=True), ax


def draw_curve(
    ax: "Axes", curve: "pd.DataFrame", label: str, band: str | None = None, number: int = 0
) -> None:
    """Draw a table's "estimate" column against its index, with `label` in the legend.

    If `band` is given, the interval from "lower" to "upper" is shaded, with `band` in the legend.
    `number` counts the curves on the same axes from zero, and chooses this one's colour and dashes.
    """
    if band is not None:
        ax.fill_between(curve.index, curve["lower"], curve["upper"], color=BAND, label=band)
    ax.plot(curve.index, curve["estimate"], label=label, **line_style(number))


def line_style(number: int) -> dict[str, Any]:
    """The colour and the dashes of a curve. `number` counts those on the same axes from zero."""
    return {"color": _SERIES[number % len(_SERIES)], "linestyle": _DASHES[number % len(_DASHES)]}


def require_result(result: object, kind: type, function_name: str) -> None:
    """Raise an `InputError` unless `result` is of the `kind` that the named function returns."""
    if not isinstance(result, kind):
        raise InputError(f"Expected the result of `{function_name}`, not {type(result).__name__}.")


def escape_math(text: str) -> str:
    """Escape the dollar signs in a user's text, which Matplotlib would read as mathematics."""
    return text.replace("$", r"\$")
