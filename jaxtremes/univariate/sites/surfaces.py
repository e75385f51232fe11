"""From the sites' coordinates and covariates to the columns of their smooth surfaces."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, InputError, warn
from jaxtremes.numerics.arrays import block_diagonal
from jaxtremes.records.names import words
from jaxtremes.regression.expressions import Call, Column, Variable
from jaxtremes.regression.formula import MarginSpec, SmoothSpec
from jaxtremes.regression.radial import Radial, build_radial, distinct_rows
from jaxtremes.regression.terms import RandomEffect, Smooth, build_smooths
from jaxtremes.tables.columns import as_numbers

MOST_FUNCTIONS = 64
_KNOTS, _SITES_A_KNOT = 5, 2
_LONGITUDE, _LATITUDE = re.compile(r"\b(long?|lng|longitude)\b"), re.compile(r"\blat(itude)?\b")
# A new place is far beyond so many `gaps`, or beyond a covariate's range by this share of it.
_FAR, _BEYOND_RANGE = 2.0, 0.25


@dataclass(frozen=True, eq=False)
class Surfaces:
    """A constant, a surface in space, and a curve or a random effect for each covariate."""

    places: pd.DataFrame
    """The coordinates and then the covariates of the sites that were pooled."""
    dimensions: int
    space: Radial | None
    curves: tuple[Smooth | RandomEffect, ...]

    @property
    def coordinates(self) -> list[str]:
        return list(self.places.columns[: self.dimensions])

    @property
    def labels(self) -> list[str]:
        return ["space"] * (self.space is not None) + [curve.label for curve in self.curves]

    def points(self, table: pd.DataFrame) -> Float[np.ndarray, "n d"]:
        return points_of(table[self.coordinates])

    def basis(self, table: pd.DataFrame) -> Float[np.ndarray, "n k"]:
        parts = [np.ones((len(table), 1)), *(curve.matrix(table) for curve in self.curves)]
        if self.space is not None:
            parts.insert(1, self.space.basis(self.points(table))[:, 1:])
        return np.hstack(parts)

    def shares(self, basis: Float[np.ndarray, "n k"]) -> Float[np.ndarray, "terms k"]:
        """Variances of the coefficients, under which each term has variance one over the sites."""
        penalties = [] if self.space is None else [self.space.penalty[None, 1:]]
        penalties += [curve.penalties for curve in self.curves]
        shares = block_diagonal([np.zeros((0, 1)), *(1 / each for each in penalties)])
        return shares / (shares @ basis.var(axis=0))[:, None]

    def gaps(self, table: pd.DataFrame) -> Float[np.ndarray, " n"]:
        """The distance to the nearest site, over the greatest from any site to its own nearest."""
        from scipy.spatial import KDTree

        sites = distinct_rows(self.points(self.places))[0]
        widest = (tree := KDTree(sites)).query(sites, 2)[0][:, 1].max()
        return tree.query(self.points(table))[0] / widest

    def warn_if_outside(self, table: pd.DataFrame) -> None:
        outside = {}
        if self.space is not None:
            outside[", ".join(self.coordinates)] = self.gaps(table) > _FAR
        for (variable,) in (curve.variables for curve in self.curves):
            if not variable.is_factor(self.places):
                known, asked = variable.numbers(self.places), variable.numbers(table)
                beyond = np.maximum(known.min() - asked, asked - known.max())
                outside[variable.columns[0]] = beyond > _BEYOND_RANGE * np.ptp(known)
        if names := [name for name, rows in outside.items() if rows.any()]:
            warn(
                f"{np.any(list(outside.values()), axis=0).sum():,} new place(s) are far outside "
                f"the gauged sites in {checks.listing(names)}. Nothing supports the answers there, "
                "and their intervals may be too narrow.",
                CheckWarning,
            )


def build_surfaces(places: pd.DataFrame, dimensions: int, logged: bool) -> Surfaces:
    """If the levels are `logged`, so is a covariate such as area, which that makes less skewed."""
    distinct = distinct_rows(points_of(places.iloc[:, :dimensions]))[0] if dimensions else ()
    size = min(max(len(distinct) // _SITES_A_KNOT, 2), MOST_FUNCTIONS)
    space = build_radial(np.asarray(distinct), size, rough=True) if len(distinct) > 1 else None
    curves = [_curve(places, name, logged) for name in places.columns[dimensions:]]
    return Surfaces(places, dimensions, space, tuple(curves))


def degrees_among(names: list[str]) -> tuple[str, str] | None:
    """The longitude and the latitude, if that is what the names say."""
    found = [[x for x in names if kind.search(words(x))] for kind in (_LONGITUDE, _LATITUDE)]
    return (found[0][0], found[1][0]) if len(names) == 2 and all(found) else None


def points_of(coordinates: pd.DataFrame) -> Float[np.ndarray, "n d"]:
    """Longitudes and latitudes become points on a sphere, which has no seam and no distortion."""
    if (degrees := degrees_among(list(coordinates.columns))) is None:
        columns = [as_numbers(column) for _, column in coordinates.items()]
        return np.reshape(columns, (len(columns), len(coordinates))).T
    east, north = (np.radians(as_numbers(coordinates[name])) for name in degrees)
    if (abs(north) > np.pi / 2).any():
        raise InputError(
            f"{degrees[1]!r} reaches {np.degrees(north[abs(north).argmax()]):g}, which is no "
            "latitude. Check that it is not the longitude; name projected coordinates x and y."
        )
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def _curve(places: pd.DataFrame, name: str, logged: bool) -> Smooth | RandomEffect:
    variable = Variable(Column(name), name)
    if (distinct := places[name].nunique()) < 2:
        raise InputError(
            f"{name!r} is the same at every usable site. Leave it out of `covariates`."
        )
    if factor := variable.is_factor(places):
        basis = "re"
    else:
        values, basis = pd.Series(variable.numbers(places)), "cs" if distinct > 2 else "re"
        if logged and values.min() > 0 and abs(np.log(values).skew()) < values.skew() - 1e-9:
            variable = Variable(Call("log", (Column(name),)), f"log({name})")
    knots = None if factor else min(_KNOTS, distinct)
    spec = SmoothSpec(variable.label, (MarginSpec(variable, basis, knots, None),), None)
    return build_smooths(spec, places)[0]
