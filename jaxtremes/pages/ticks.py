"""Keep the tick labels of a page's figures from running into one another.

Matplotlib chooses ticks by the length of an axis, and not by that of their labels. So flows of six
digits, or the names of many sites, can collide in a small picture.
"""

import itertools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The least space between two labels side by side, in points. Closer numbers read as one.
_SPACE = 4


def separate_tick_labels(figure: "Figure") -> None:
    """Label fewer ticks on each axis of the figure whose labels collide."""
    from matplotlib.ticker import NullFormatter

    figure.draw_without_rendering()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if not labels_collide(axis):
                continue
            if len(_shown_labels(axis, which="major")) >= 2:
                axis.set_minor_formatter(NullFormatter())
            labels = _shown_labels(axis)
            step = 1
            while _collide(axis, labels[::step]):
                step += 1
            for number, label in enumerate(labels):
                label.set_visible(number % step == 0)


def labels_collide(axis: Any) -> bool:
    """Whether any two labels on an axis of a drawn figure overlap, or nearly."""
    return _collide(axis, _shown_labels(axis))


def _shown_labels(axis: Any, which: str = "both") -> list[Any]:
    """The labels that have text and lie within the axis's limits, in their order along it."""
    along = 0 if axis.axis_name == "x" else 1
    low, high = sorted(axis.get_view_interval())
    labels = [
        label
        for label in axis.get_ticklabels(which=which)
        if label.get_text() and low <= label.get_position()[along] <= high
    ]
    return sorted(labels, key=lambda label: label.get_position()[along])


def _collide(axis: Any, labels: list[Any]) -> bool:
    # The boxes of slanted labels overlap even where their letters do not.
    if any(label.get_rotation() % 90 for label in labels):
        return False
    # One line above another needs no space, since a label's box has some already.
    padding = _SPACE / 2 * axis.figure.dpi / 72 if axis.axis_name == "x" else 0
    boxes = [label.get_window_extent().padded(padding) for label in labels]
    return any(first.overlaps(second) for first, second in itertools.pairwise(boxes))
