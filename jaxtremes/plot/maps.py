"""Maps of a pooled fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, quietly
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, literal, require
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.sites.surfaces import degrees_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTITIES = ("return_level", "location", "scale", "relative_scale", "shape")
_MESH, _MOST_NAMED, _MOST_TICKS = 80, 12, 40
# Values that span more than this factor get a logarithmic scale.
_WIDE = 20


def sites(
    fit: SitesFit, period: float = 100, quantity: str = "return_level", ax: "Axes | None" = None
) -> "Figure":
    """Draw a map of each site's return level, over the surface for ungauged places.

    A ring marks a discordant site, and a cross one that was not fitted. With covariates there is no
    surface, as they are unknown between the sites. Without two coordinates, the values are drawn
    against the first, or in order.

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
    require(fit, SitesFit, "fit_sites")
    period, quantity = (
        checks.positive(period, "period"),
        checks.choice(quantity, QUANTITIES, "quantity"),
    )
    if quantity == "relative_scale" and not fit.scaling.logged:
        raise InputError(f"{fit.response} has no natural zero, so no relative scale. Draw 'scale'.")
    values, names = _values(fit, period, quantity, None), fit.surfaces.coordinates
    what = f"{period:g}-year level" if quantity == "return_level" else quantity.replace("_", " ")
    label, (figure, ax) = literal(f"{what.capitalize()} of {fit.response}"), canvas(ax)
    if len(names) > 1:
        names = list(degrees_among(names) or names[:2])
        x, y = fit.places[names].to_numpy(float).T
        x = _unbroken(x) if degrees_among(names) else x
        figure.colorbar(
            _draw_map(ax, fit, names, x, y, values, (period, quantity)),
            ax=ax,
            label=label,
            shrink=0.8,
        )
        ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    else:
        x, y = _draw_values(ax, fit, values), values
        ax.set(xlabel=literal(names[0] if names else str(fit.places.index.name)), ylabel=label)
    _mark(ax, fit, x, y, np.isnan(values))
    return figure


def _values(fit: SitesFit, period: float, quantity: str, new: pd.DataFrame | None) -> np.ndarray:
    if quantity == "return_level":
        return fit.return_level(period, new=new)["estimate"].to_numpy()
    found = fit.predict(new)
    return found.assign(relative_scale=found["scale"] / found["location"])[quantity].to_numpy()


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """A region that crosses the date line, or Greenwich, stays in one piece."""
    turned = longitudes, longitudes % 360, (longitudes + 180) % 360 - 180
    return min(turned, key=lambda each: round(np.nanmax(each) - np.nanmin(each), 6))


def _draw_map(
    ax: "Axes",
    fit: SitesFit,
    names: list[str],
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    asked: tuple[float, str],
) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    norm = (LogNorm if _is_wide(values) else Normalize)(np.nanmin(values), np.nanmax(values))
    if fit.places.shape[1] == 2 and fit.surfaces.space is not None:
        ends = [(np.nanmin(each), np.nanmax(each)) for each in (x, y)]
        mesh = np.meshgrid(*(np.linspace(*pair, _MESH) for pair in ends))
        new = pd.DataFrame({name: each.ravel() for name, each in zip(names, mesh, strict=True)})
        near, surface = fit.surfaces.gaps(new) < 1, np.full(len(new), np.nan)
        with quietly():
            surface[near] = _values(fit, *asked, new[near])
        ax.pcolormesh(
            *mesh, surface.reshape(_MESH, -1), norm=norm, shading="nearest", rasterized=True
        )
    ax.set_aspect(1 / max(np.cos(np.radians(np.nanmean(y))), 0.2) if degrees_among(names) else 1)
    ax.use_sticky_edges = False
    size = min(45, 6000 / len(x))
    return ax.scatter(x, y, size, values, norm=norm, edgecolors="white", linewidths=size / 60)


def _draw_values(ax: "Axes", fit: SitesFit, values: np.ndarray) -> np.ndarray:
    if fit.surfaces.coordinates:
        x = fit.places.iloc[:, 0].to_numpy(float)
    else:
        x = np.argsort(np.argsort(values))
        if len(x) <= _MOST_TICKS:
            ax.set_xticks(x, [literal(str(each)) for each in fit.places.index], rotation=90)
    ax.scatter(x, values, 20, LINE)
    ax.set_yscale("log" if _is_wide(values) else "linear")
    return x


def _is_wide(values: np.ndarray) -> bool:
    return bool(0 < _WIDE * np.nanmin(values) < np.nanmax(values))


def _mark(ax: "Axes", fit: SitesFit, x: np.ndarray, y: np.ndarray, blank: np.ndarray) -> None:
    if (unlike := fit.places.index.isin(fit.discordant)).any():
        ax.scatter(
            x[unlike], y[unlike], 130, "none", edgecolors=ALERT, linewidths=1.8, label="Discordant"
        )
        for label, *place in list(zip(fit.discordant, x[unlike], y[unlike], strict=True))[
            :_MOST_NAMED
        ]:
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            ax.annotate(
                literal(str(label)),
                (place[0], place[1]),
                (7, 7),
                textcoords="offset points",
                fontsize="x-small",
                bbox=box,
            )
    if (blank := blank & np.isfinite(x + y)).any():
        ax.scatter(x[blank], y[blank], 30, GUIDE, marker="x", label="Not fitted")
    if unlike.any() or blank.any():
        ax.legend(fontsize="small")
