"""Draw a plot as a picture that a report can embed in one of its sections."""

from collections.abc import Callable
from typing import Any

from jaxtremes.pages.blocks import Picture, picture_of
from jaxtremes.plot.canvas import escape_math

# Figure sizes in inches: for the page's full width, and for two pictures side by side.
WIDE = (9.0, 3.2)
HALF = (5.2, 3.9)


def drawn(
    paint: Callable[[Any], object],
    caption: str,
    size: tuple[float, float] = HALF,
    ylabel: str | None = None,
) -> Picture:
    """Call `paint` on new matplotlib axes, and return the figure as a picture with a caption.

    No display is needed. A `ylabel` replaces the label that `paint` gave.
    """
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    ax = figure.subplots()
    paint(ax)
    # A title that suits a plot of its own may be too long for half of a page.
    ax.title.set(wrap=True, fontsize="medium")
    if ylabel is not None:
        ax.set_ylabel(escape_math(ylabel))
    return picture_of(figure, caption)
