"""Plots against the threshold."""

from typing import TYPE_CHECKING

from jaxtremes.multivariate.mgp.stability import ThresholdStability
from jaxtremes.plot._canvas import BAND, LINE, panels, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stability(result: ThresholdStability) -> "Figure":
    """Each parameter against the threshold's quantile, with its pointwise band."""
    require(result, ThresholdStability, "mgp_stability")
    names = result.table.index.unique("parameter")
    figure, axes = panels(1, len(names), (5.5, 4.2))
    for name, ax in zip(names, axes, strict=True):
        path = result.table.loc[name]
        ax.fill_between(path.index, path["lower"], path["upper"], color=BAND)
        ax.plot(path.index, path["estimate"], "o-", color=LINE, markersize=4)
        ax.set(xlabel="Threshold quantile", ylabel=name)
    figure.suptitle(f"The {result.model} model, with {100 * result.level:g}% intervals")
    return figure
