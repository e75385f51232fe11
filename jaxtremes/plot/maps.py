"""Maps of the result of `fit_sites`, which pools the annual maxima of many sites.

A map shows a return level or a parameter at each site, over the fitted surface between the sites.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, quietly
from jaxtremes.pages.wording import of_column
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, escape_math, require_result
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.sites.surfaces import degrees_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.figure import Figure

QUANTITIES = ("return_level", "location", "scale", "relative_scale", "shape")
# The number of cells along each side of a map's surface.
_MESH = 80
# At most this many discordant sites are named beside their markers, to keep the plot legible.
_MAX_NAMED = 12
# With more sites than this, their names are left off the horizontal axis.
_MAX_TICKS = 40
# Values that span more than this factor get a logarithmic scale.
_WIDE = 20


def sites(
    fit: SitesFit, period: float = 100, quantity: str = "return_level", ax: "Axes | None" = None
) -> "Figure":
    """Draw a map of each site's return level, over the surface for ungauged places.

    A ring marks a discordant site. On a map, a cross marks a site that was not fitted. There is a
    surface only if the sites are described by two coordinates alone, since covariates are unknown
    between the sites. With one coordinate the values are drawn against it, and with none they are
    drawn from the smallest to the largest.

    Args:
        fit: The result of `fit_sites`.
        period: The return period, in years.
        quantity: "return_level"; or "location", "scale", their ratio "relative_scale", or "shape".
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> long = {"site": np.repeat([*"ABCDEF"], 30), "year": np.tile(range(1991, 2021), 6)}
        >>> long["flow"] = np.random.default_rng(0).gumbel(100, 30, 180)
        >>> network = jx.fit_sites(long, "flow")
        >>> jx.plot.sites(network, 50).savefig("sites.png")
    """
    require_result(fit, SitesFit, "fit_sites")
    period = checks.positive(period, "period")
    quantity = checks.choice(quantity, QUANTITIES, "quantity")
    if quantity == "relative_scale" and not fit.scaling.logged:
        raise InputError(
            f"{fit.response} has no natural zero, so it has no relative scale. "
            "Use quantity='scale' instead."
        )
    values = _estimates(fit, period, quantity, new=None)
    names = fit.surfaces.coordinates
    title = f"{period:g}-year level" if quantity == "return_level" else quantity.replace("_", " ")
    label = escape_math(of_column(title.capitalize(), fit.response))
    figure, ax = canvas(ax)
    if len(names) > 1:
        names = list(degrees_among(names) or names[:2])
        x, y = fit.places[names].to_numpy(float).T
        if degrees_among(names):
            x = unwrap_longitudes(x)
        markers = _draw_map(ax, fit, names, x, y, values, period=period, quantity=quantity)
        figure.colorbar(markers, ax=ax, label=label, shrink=0.8)
        ax.set(xlabel=escape_math(names[0]), ylabel=escape_math(names[1]))
    else:
        x, y = _draw_values(ax, fit, values), values
        ax.set(xlabel=escape_math(names[0] if names else str(fit.places.index.name)), ylabel=label)
    _mark_sites(ax, fit, x, y, unfitted=np.isnan(values))
    return figure


def _estimates(fit: SitesFit, period: float, quantity: str, new: pd.DataFrame | None) -> np.ndarray:
    """The quantity's estimate at each row of `new`, or at each fitted site if that is None."""
    if quantity == "return_level":
        return fit.return_level(period, new=new)["estimate"].to_numpy()
    parameters = fit.predict(new)
    parameters = parameters.assign(relative_scale=parameters["scale"] / parameters["location"])
    return parameters[quantity].to_numpy()


def unwrap_longitudes(longitudes: np.ndarray) -> np.ndarray:
    """Shift longitudes so that a region across the date line, or Greenwich, stays in one piece."""
    candidates = longitudes, longitudes % 360, (longitudes + 180) % 360 - 180
    # The narrowest span wins. Rounding makes equal spans tie, and a tie keeps the longitudes as
    # given.
    return min(candidates, key=lambda each: round(np.nanmax(each) - np.nanmin(each), 6))


def set_map_aspect(ax: "Axes", names: list[str], y: np.ndarray) -> None:
    """Give a map the same scale along both its coordinates, which have these `names`."""
    if degrees_among(names):
        # A degree of longitude shrinks with the cosine of the latitude. The floor is for the poles.
        ax.set_aspect(1 / max(np.cos(np.radians(np.nanmean(y))), 0.2))
    else:
        ax.set_aspect(1)


def _draw_map(
    ax: "Axes",
    fit: SitesFit,
    names: list[str],
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    period: float,
    quantity: str,
) -> "PathCollection":
    """Draw the sites at (x, y), coloured by their `values`, over any surface of the quantity.

    `names` are those of the two coordinates. Returns the sites' markers, for the colour bar.
    """
    from matplotlib.colors import LogNorm, Normalize

    norm_class = LogNorm if _is_wide(values) else Normalize
    norm = norm_class(np.nanmin(values), np.nanmax(values))
    if fit.places.shape[1] == 2 and fit.surfaces.space is not None:
        ends = [(np.nanmin(each), np.nanmax(each)) for each in (x, y)]
        mesh = np.meshgrid(*(np.linspace(*pair, _MESH) for pair in ends))
        new = pd.DataFrame({name: each.ravel() for name, each in zip(names, mesh, strict=True)})
        # A gap is the distance to the nearest site, in units of the largest distance from any site
        # to its nearest neighbour. Beyond a gap of one the surface is left blank.
        is_near = fit.surfaces.gaps(new) < 1
        surface = np.full(len(new), np.nan)
        with quietly():
            surface[is_near] = _estimates(fit, period, quantity, new[is_near])
        ax.pcolormesh(
            *mesh, surface.reshape(_MESH, -1), norm=norm, shading="nearest", rasterized=True
        )
    set_map_aspect(ax, names, y)
    # This leaves a margin around the surface, so that the outermost markers are drawn whole.
    ax.use_sticky_edges = False
    # Areas are in square points. Beyond 133 sites the markers shrink, to keep their total area.
    marker_area = min(45, 6000 / len(x))
    return ax.scatter(
        x, y, s=marker_area, c=values, norm=norm, edgecolors="white", linewidths=marker_area / 60
    )


def _draw_values(ax: "Axes", fit: SitesFit, values: np.ndarray) -> np.ndarray:
    """Draw the values against the only coordinate, or else by rank. Returns their x positions."""
    if fit.surfaces.coordinates:
        x = fit.places.iloc[:, 0].to_numpy(float)
    else:
        x = np.argsort(np.argsort(values))
        if len(x) <= _MAX_TICKS:
            ax.set_xticks(x, [escape_math(str(each)) for each in fit.places.index], rotation=90)
    ax.scatter(x, values, s=20, c=LINE)
    ax.set_yscale("log" if _is_wide(values) else "linear")
    return x


def _is_wide(values: np.ndarray) -> bool:
    """Whether the values are positive, and so far apart that they need a logarithmic scale."""
    return bool(0 < _WIDE * np.nanmin(values) < np.nanmax(values))


def _mark_sites(
    ax: "Axes", fit: SitesFit, x: np.ndarray, y: np.ndarray, unfitted: np.ndarray
) -> None:
    """Ring and name the discordant sites, and put a cross on the `unfitted` ones."""
    discordant = fit.places.index.isin(fit.discordant)
    if discordant.any():
        ring_x, ring_y = x[discordant], y[discordant]
        ax.scatter(
            ring_x, ring_y, s=130, c="none", edgecolors=ALERT, linewidths=1.8, label="Discordant"
        )
        named = list(zip(fit.discordant, ring_x, ring_y, strict=True))[:_MAX_NAMED]
        for name, site_x, site_y in named:
            ax.annotate(
                escape_math(str(name)),
                xy=(site_x, site_y),
                xytext=(7, 7),
                textcoords="offset points",
                fontsize="x-small",
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
            )
    # Off a map, y is the value, so a site that was not fitted has no position and gets no cross.
    crossed = unfitted & np.isfinite(x + y)
    if crossed.any():
        ax.scatter(x[crossed], y[crossed], s=30, c=GUIDE, marker="x", label="Not fitted")
    if discordant.any() or crossed.any():
        ax.legend(fontsize="small")
