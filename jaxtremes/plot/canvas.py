"""Figures and shared colours. Matplotlib is imported when the first plot is made."""

import math
from typing import TYPE_CHECKING, Any

from jaxtremes.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LINE = "#1f5f99"
BAND = "#c9dcee"
ALERT = "#d1600a"
GUIDE = "#555555"
# Told apart without colour too, by their dashes.
_SERIES = [LINE, ALERT, "#2a8a5c", "#8a4f9e", "#b3263a", "#8c6d1f", "#1a9bb0"]
_DASHES = ["-", "--", "-.", ":"]


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple["Figure", list["Axes"]]:
    """A figure of panels, each of the given size in inches."""
    import matplotlib.pyplot as plt

    figsize = (columns * size[0], rows * size[1])
    figure, axes = plt.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False)
    return figure, list(axes.ravel())


def panel_grid(count: int) -> tuple["Figure", list["Axes"]]:
    """So many small panels, in up to four columns."""
    columns = min(4, count if count <= 3 else math.ceil(math.sqrt(count)))
    figure, axes = panels(math.ceil(count / columns), columns, (3.6, 2.9))
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def canvas(ax: "Axes | None") -> tuple[Any, "Axes"]:
    """The user's axes and their figure, or new ones."""
    if ax is None:
        _, (ax,) = panels(1, 1, (6.0, 4.5))
    return ax.get_figure(root=True), ax


def draw_curve(ax: "Axes", curve: Any, label: str, band: str | None, number: int = 0) -> None:
    """A frame's estimates against its index, and if `band` names it, the interval."""
    if band is not None:
        ax.fill_between(curve.index, curve["lower"], curve["upper"], color=BAND, label=band)
    colour, dashes = _SERIES[number % len(_SERIES)], _DASHES[number % len(_DASHES)]
    ax.plot(curve.index, curve["estimate"], color=colour, linestyle=dashes, label=label)


def require(result: object, kind: type, verb: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"Expected the result of `{verb}`, not {type(result).__name__}.")


def literal(text: str) -> str:
    """A user's text, kept from being read as Matplotlib's mathematics."""
    return text.replace("$", r"\$")
