"""Small maps of the events of a spatial model: observed storms, or those of an event set.

All the maps of a figure share one colour scale. An event's size is the sum over the places of the
cube of -log P(X > x), so a large event is both rare and widespread, whatever the places' units.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.return_periods import rows_a_year
from jaxtremes.multivariate.places import Places
from jaxtremes.multivariate.spatial.network import Network
from jaxtremes.multivariate.spatial.result import SpatialFit
from jaxtremes.plot.canvas import GUIDE, escape_math, panels, require_result
from jaxtremes.plot.maps import set_map_aspect, unwrap_longitudes
from jaxtremes.univariate.sites.surfaces import degrees_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTITIES = ("return_period", "value")
_MOST_MAPS = 24
# The longer side of a map, in inches; and the least ratio of its shorter side to that.
_SIDE, _NARROWEST = 2.7, 0.35
# The largest area of a marker, in square points. Many places have smaller ones, which tile the map.
_LARGEST_MARKER = 130
# With more places than this, the markers have no outline, and the map reads as a field.
_MOST_OUTLINED = 150
# The colours of return periods start at one year, and end between these two numbers of years.
_TOP_PERIODS = (10, 1e4)
# Observed rows that are no more than this far apart are taken for one storm.
_SAME_STORM = 3


def events(
    fit: SpatialFit,
    events: pd.DataFrame | pd.Series | None = None,
    count: int = 6,
    quantity: str = "return_period",
    *,
    at: Any = None,
) -> "Figure":
    """Draw a small map of each of the largest events, observed or synthetic.

    The largest events are those with the rarest values at the most places. A cross marks a place
    with no value.

    Args:
        fit: The result of `fit_spatial`.
        events: A table with a column for each place, such as an event set or some rows of the
            data; or one such row. By default they are the storms of the record, at the gauges.
        count: The most maps to draw. A table with no more rows is drawn whole, in its own order.
        quantity: "return_period" colours each value by its return period at its own place, and
            "value" by itself, in the data's units.
        at: The table of places that the events are at; by default the fit's own.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> rain, places = jx.datasets.simulate_storms(sites=12, years=12)
        >>> storms = jx.fit_spatial(rain, places)
        >>> jx.plot.events(storms, storms.event_set(years=200)).savefig("events.png")
    """
    from matplotlib.colors import LogNorm, Normalize

    require_result(fit, SpatialFit, "fit_spatial")
    quantity = checks.choice(quantity, QUANTITIES, "quantity")
    count = checks.whole_number(count, "count")
    if count > _MOST_MAPS:
        raise InputError(f"A figure has room for {_MOST_MAPS} maps, not {count:,}. Lower `count`.")
    if events is None:
        if at is not None:
            raise InputError("The observed storms are at the gauges. With `at`, give `events` too.")
        network = fit.network.gauges.network()
        shown = largest_observed(network, count)
    else:
        network = fit.network if at is None else fit.network.gauges.network(at)
        shown = _read_events(events, network)
        if len(shown) > count:
            sizes = _sizes(network.margins.to_exponential(shown.to_numpy()))
            shown = shown.iloc[np.argsort(-sizes)[:count]]

    values = shown.to_numpy()
    if quantity == "value":
        label, norm = "Value", Normalize(np.nanmin(values), np.nanmax(values))
        beyond = "neither"
    else:
        values = _return_periods(values, network, rows_a_year(fit))
        top = np.clip(np.nanmax(values), *_TOP_PERIODS)
        label, norm = "Return period (years)", LogNorm(1, top)
        beyond = "both" if np.nanmax(values) > top else "min"
    figure, axes = _map_panels(network.places, len(shown))
    for ax, title, row in zip(axes, _titles(shown.index), values, strict=True):
        markers = draw_places(ax, network.places, row, cmap="YlGnBu", norm=norm)
        ax.set_title(escape_math(title), fontsize="medium")
        ax.tick_params(labelsize="small")
        ax.label_outer()
    bar = figure.colorbar(markers, ax=axes, label=label, extend=beyond, shrink=0.8, aspect=25)
    if quantity == "return_period":
        bar.ax.yaxis.set(major_formatter="{x:,g}", minor_formatter="")
    return figure


def draw_places(ax: "Axes", places: Places, values: np.ndarray, **colours: Any) -> Any:
    """Draw a map of the places, coloured by their values, and return the markers.

    A NaN gets a cross. Places with one coordinate lie along a line. `colours` go to `scatter`.
    """
    names, (x, y) = places.table.columns[:2].tolist(), _positions(places).T
    width, height = ax.get_position().size * ax.get_figure(root=True).get_size_inches()  # type: ignore[union-attr]
    area = min(_LARGEST_MARKER, 72**2 * width * height / len(x))
    is_missing = np.isnan(values)
    ax.scatter(x[is_missing], y[is_missing], s=area / 5, c=GUIDE, marker="x", linewidths=0.7)
    # The highest values are drawn last, so that no neighbour hides them.
    order = np.argsort(values)[: np.sum(~is_missing)]
    outline = 0.5 if len(x) <= _MOST_OUTLINED else 0
    markers = ax.scatter(
        x[order], y[order], area, values[order], edgecolors=GUIDE, linewidths=outline, **colours
    )
    ax.margins(0.07)
    ax.set_xlabel(escape_math(names[0]))
    if len(names) == 1:
        ax.set_yticks([])
    else:
        ax.set_ylabel(escape_math(names[1]))
        set_map_aspect(ax, names, y)
    return markers


def _positions(places: Places) -> Float[np.ndarray, "D 2"]:
    """The first two coordinates. If there is only one, the second is zero."""
    given = places.table.iloc[:, :2]
    positions = np.zeros((len(given), 2))
    positions[:, : given.shape[1]] = given
    if degrees_among(given.columns.tolist()):
        positions[:, 0] = unwrap_longitudes(positions[:, 0])
    return positions


def _map_panels(places: Places, count: int) -> tuple["Figure", list["Axes"]]:
    """A figure with `count` panels in the shape of the region, and their axes."""
    spans = np.append(np.ptp(places.points, axis=0), 0)[:2]
    shape = np.maximum(spans / spans.max(), _NARROWEST) if spans.any() else np.ones(2)
    columns = count if count <= 3 else min(4, math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    # The added inches are for the labels and the colour bar.
    width, height = _SIDE * shape + [1.4 / columns, 0.3 + 0.4 / rows]
    figure, axes = panels(rows, columns, size=(width, height))
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def _read_events(events: Any, network: Network) -> pd.DataFrame:
    """A user's events as floats, with a column for each of the network's places, in its order."""
    table = events.to_frame().T if isinstance(events, pd.Series) else events
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(
            "`events` must be a pandas table with one row or more, and a column for each place. "
            "Of a lazy event set, compute a part first, as in `events.partitions[0].compute()`."
        )
    table = table.rename(columns=str)
    absent = [name for name in network.names if name not in table.columns]
    if absent:
        raise InputError(
            f"`events` has no column for {checks.listing(absent)}. If they are at other places, "
            "give the table of those places as `at`."
        )
    try:
        table = table[network.names].astype(float)
    except (TypeError, ValueError):
        raise InputError("The places' columns of `events` must hold numbers.") from None
    if table.isna().all(axis=None):
        raise InputError("Every value of `events` is missing.")
    return table


def largest_observed(network: Network, count: int) -> pd.DataFrame:
    """The peak row of each of the `count` largest storms in the gauges' record."""
    sample = network.gauges.sample
    sizes = _sizes(np.where(np.isnan(sample.values), np.nan, sample.exponential))
    gap = max(sample.timing.run, sample.timing.window, _SAME_STORM)
    peaks: list[int] = []
    for row in np.argsort(-sizes):
        if all(abs(row - peak) > gap for peak in peaks):
            peaks.append(row)
        if len(peaks) == count:
            break
    return pd.DataFrame(sample.values[peaks], sample.covariates.index[peaks], network.names)


def _sizes(exponential: Float[np.ndarray, "n D"]) -> Float[np.ndarray, " n"]:
    """The size of each row of values on the exponential scale. A gap adds nothing."""
    # A plain sum would favour days that are wet everywhere and extreme nowhere.
    return np.nansum(exponential**3, axis=1)


def _return_periods(
    values: Float[np.ndarray, "n D"], network: Network, per_year: float
) -> Float[np.ndarray, "n D"]:
    """Each value's return period at its own place, in years."""
    exponential = network.margins.to_exponential(values)
    pairs = zip(network.curves, exponential.T, strict=True)
    log_events = np.transpose([curve.log_events(-column) for curve, column in pairs])
    # A value beyond the end of its margin has no finite period, and needs only to be off the scale.
    log_years = np.minimum(-log_events - math.log(per_year), math.log(2 * _TOP_PERIODS[1]))
    return np.where(np.isnan(values), np.nan, np.exp(log_years))


def _titles(index: pd.Index) -> list[str]:
    """A title for each event: its date, or its label, as in "Year 212" or "Row 40"."""
    if isinstance(index, pd.DatetimeIndex):
        return index.astype(str).tolist()
    kind = str(index.name or "row").capitalize()
    return [label if isinstance(label, str) else f"{kind} {label}" for label in index.tolist()]
