"""Where the sites of a joint model are: the Read step for a table of coordinates.

The table has a row for each site, named by its index. Longitudes and latitudes are projected to
kilometres east and north of the network's centre, by the azimuthal equidistant projection. Models
thus always work in a flat space, in which every variogram that they use is valid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, InputError, warn
from jaxtremes.records.names import words
from jaxtremes.tables.columns import as_numbers, is_quantity
from jaxtremes.tables.inputs import as_table
from jaxtremes.univariate.sites.surfaces import degrees_among, points_of

_EARTH_RADIUS_KM = 6371.0
# Beyond this distance from its centre, the projection lengthens some distances by over 10%.
_FLAT_WITHIN_KM = 4800.0
# The usual names of a first and a second coordinate, which pick them out of a wider table.
_USUAL_NAMES = (
    ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    ({"x", "east", "easting"}, {"y", "north", "northing"}),
)
_LENGTH_UNITS = {"km", "m", "mi", "ft", "kilometres", "metres", "meters", "miles", "feet"}
# Nearer the equator than this, a degree east is within 10% of a degree north, so little is lost by
# taking degrees for lengths.
_LATITUDE_THAT_MATTERS = 25.0
_MOST_AXES = 3


class Places(NamedTuple):
    """Named places, and the projection that their model uses."""

    table: pd.DataFrame
    """The coordinates as the user gave them, with any longitude first. The index has the names."""
    centre: tuple[float, float] | None
    """The longitude and latitude of the projection's centre; None if the coordinates are
    lengths."""

    @property
    def names(self) -> list[str]:
        return self.table.index.tolist()

    @property
    def unit(self) -> str:
        """The unit of the distances between `points`, in words."""
        return "the coordinates' unit" if self.centre is None else "km"

    @property
    def points(self) -> Float[np.ndarray, "D axes"]:
        """The places as points between which the distance is Euclidean."""
        values = self.table.to_numpy(float)
        return values if self.centre is None else _projected(values, self.centre)

    @property
    def typical_distance(self) -> float:
        """The root mean square distance from a place to the centre of them all.

        Fits measure distances in this unit, so that their results do not depend on the user's.
        """
        return float(np.sqrt(self.points.var(axis=0).sum()))

    def others(self, table: pd.DataFrame, argument: str) -> "Places":
        """Further places in the same projection, from the result of `place_table`."""
        absent = [name for name in self.table.columns if name not in table.columns]
        if absent:
            raise InputError(
                f"`{argument}` lacks the coordinate {checks.listing(absent)}, which the fit has. "
                f"Its columns are {checks.listing(table.columns) or 'none'}."
            )
        coordinates = _checked_values(table[self.table.columns], argument)
        if self.centre is not None:
            _check_degrees(coordinates)
        return Places(coordinates, self.centre)


def read_places(coordinates: Any, sites: Sequence[str]) -> Places:
    """Check the argument `coordinates`, and return the places of these sites, in their order."""
    table = place_table(coordinates, "coordinates", pd.Index(sites))
    absent = [site for site in sites if site not in table.index]
    if absent:
        raise InputError(
            f"`coordinates` has no row for the site {checks.listing(absent)}. Its index must hold "
            f"the names of the data's columns, and it has {checks.listing(table.index)}."
        )
    table = table.loc[list(sites)]
    table = _checked_values(table[_coordinate_names(table)], "coordinates")
    if degrees_among(list(table.columns)) is None:
        _refuse_unnamed_degrees(table)
        return Places(table, centre=None)
    _check_degrees(table)
    # The mean of points on a sphere has no trouble with the date line.
    x, y, z = points_of(table).mean(axis=0)
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    places = Places(table, (float(centre[0]), float(centre[1])))
    furthest = np.linalg.norm(places.points, axis=1).max()
    if furthest > _FLAT_WITHIN_KM:
        warn(
            f"Some sites are {furthest:,.0f} km from the network's centre. The model's map is "
            "flat, so their distances are over 10% too long. Fit a smaller region.",
            CheckWarning,
        )
    return places


def place_table(places: Any, argument: str, sites: pd.Index) -> pd.DataFrame:
    """A user's table of places, with their names as an index of distinct strings.

    A table that has no index of its own, as one from a file, may have the `sites` in a column.
    It needs only some of them if it is text, or is named as the index `sites` is.
    """
    table = as_table(places, argument)
    if len(table) == 0:
        raise InputError(f"`{argument}` has no rows.")
    if isinstance(table.index, pd.RangeIndex):
        naming = [name for name, column in table.items() if _names_sites(column, sites)]
        table = table.set_index(naming[0]) if naming else table
    table = table.set_axis(pd.Index([str(label) for label in table.index], name=table.index.name))
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()].unique()
        raise InputError(f"`{argument}` has more than one row for {checks.listing(repeated)}.")
    return table


def _names_sites(column: pd.Series, sites: pd.Index) -> bool:
    """Whether a column holds the places' names. Numbers may match a few of them by chance."""
    matches = set(sites) & set(column.astype(str))
    if is_quantity(column) and column.name != sites.name:
        return len(matches) == len(sites)
    return bool(matches)


def _coordinate_names(table: pd.DataFrame) -> list[str]:
    """The columns that are coordinates: a pair with the usual names, or else all the numbers."""
    # A unit is no part of a name, so that x_km is x.
    bare = {name: " ".join(_words_but_units(name)) for name in table}
    for usual_pair in _USUAL_NAMES:
        found = [[name for name in table if bare[name] in usual] for usual in usual_pair]
        if all(len(names) == 1 for names in found):
            pair = [names[0] for names in found]
            # A third axis must be in the same unit, as z_km is with x_km.
            unit = set(words(pair[0]).split()) & _LENGTH_UNITS
            heights = [name for name in table if set(words(name).split()) == {"z", *unit}]
            return pair if degrees_among(pair) else [*pair, *heights[:1]]
    numeric = [name for name, column in table.items() if is_quantity(column)]
    if not 0 < len(numeric) <= _MOST_AXES:
        raise InputError(
            f"`coordinates` needs one to {_MOST_AXES} columns of numbers, such as lon and lat, or "
            f"x and y. Its numeric columns are {checks.listing(numeric) or 'none'}."
        )
    degree_pairs = {degrees_among([first, second]) for first in numeric for second in numeric}
    degree_pairs.discard(None)
    return list(degree_pairs.pop() or ()) if degree_pairs else numeric


def _words_but_units(name: str) -> list[str]:
    return [word for word in words(name).split() if word not in _LENGTH_UNITS]


def _checked_values(table: pd.DataFrame, argument: str) -> pd.DataFrame:
    """The coordinates as floats. Any that are missing, and places that coincide, are refused."""
    table = pd.DataFrame({name: as_numbers(column) for name, column in table.items()}, table.index)
    is_missing = ~np.isfinite(table).all(axis=1)
    if is_missing.any():
        raise InputError(
            f"A coordinate of {checks.listing(table.index[is_missing])} is missing from "
            f"`{argument}`. Fill it in, or leave the place out."
        )
    is_repeated = table.duplicated(keep=False)
    if is_repeated.any():
        first = table[is_repeated].iloc[0]
        together = table.index[(table == first).all(axis=1)]
        raise InputError(
            f"{checks.listing(together)} have the same coordinates in `{argument}`. Correct the "
            "repeated coordinates, or keep only one of those places."
        )
    return table


def _check_degrees(table: pd.DataFrame) -> None:
    """Refuse a longitude and a latitude that cannot be degrees."""
    for name, limit in zip(table.columns, (360, 90), strict=True):
        largest = table[name].abs().max()
        if largest > limit:
            raise InputError(
                f"{name!r} reaches {largest:g}, so it cannot be in degrees. Check that longitude "
                "and latitude are not swapped. If they are metres or kilometres, name them x and y."
            )


def _refuse_unnamed_degrees(table: pd.DataFrame) -> None:
    """Refuse two coordinates that look like degrees, and whose names do not say what they are.

    Lengths either run into the hundreds, or start near their origin. Degrees do neither.
    """
    names = list(table.columns)
    if len(names) != 2 or any(_LENGTH_UNITS & set(words(name).split()) for name in names):
        return
    sizes = table.abs()
    is_off_origin = sizes.min() > np.maximum(_LATITUDE_THAT_MATTERS, np.ptp(table, axis=0))
    if (sizes.max() <= 360).all() and (is_off_origin & (sizes.max() <= 90)).any():
        raise InputError(
            f"The coordinates {checks.listing(names)} look like degrees, which must not be taken "
            "for metres or kilometres. If they are degrees, name them lon and lat. If they are "
            "lengths, put the unit in their names, as in x_km and y_km."
        )


def _projected(degrees: Float[np.ndarray, "D 2"], centre: tuple[float, float]) -> np.ndarray:
    """Kilometres east and north of the centre, which keep the distance and bearing from it."""
    longitude, latitude = np.radians(degrees - [centre[0], 0]).T
    tilt = np.radians(centre[1])
    # These three are a unit vector, in axes that point east, north and up at the centre.
    east = np.cos(latitude) * np.sin(longitude)
    towards_centre = np.cos(latitude) * np.cos(longitude)
    north = np.cos(tilt) * np.sin(latitude) - np.sin(tilt) * towards_centre
    up = np.sin(tilt) * np.sin(latitude) + np.cos(tilt) * towards_centre
    arc = np.arctan2(np.hypot(east, north), up)
    # The sinc is sin(arc) / arc, which is finite at the centre.
    return _EARTH_RADIUS_KM * np.column_stack([east, north]) / np.sinc(arc / np.pi)[:, None]
