"""Plots as pictures for the page."""

from collections.abc import Callable
from typing import Any

from jaxtremes.pages.blocks import Picture, picture_of
from jaxtremes.plot.canvas import literal

WIDE, HALF = (9.0, 3.2), (5.2, 3.9)


def drawn(
    paint: Callable[[Any], object],
    caption: str,
    size: tuple[float, float] = HALF,
    ylabel: str | None = None,
) -> Picture:
    """`paint` draws on the axes that it is given. No display is needed."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    paint(ax := figure.subplots())
    if ylabel is not None:
        ax.set_ylabel(literal(ylabel))
    return picture_of(figure, caption)
