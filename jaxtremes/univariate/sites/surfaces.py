"""The basis of the smooth surfaces towards which `fit_sites` shrinks each site's parameters.

Each of the pooled parameters (a site's level, log scale and shape) has the prior mean

    constant + f(coordinates) + h(descriptors in `likeness`) + Σ g(covariate),

where f and h are radial surfaces with a linear variogram, and each g is a spline, or a random
effect for labels. Each of f, h and the g is a *term*. Their columns come from
`jaxtremes.regression`, and `kernel.py` learns each term's variance. A *descriptor* is any column
that describes a site.
"""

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
from jaxtremes.univariate.sites.settings import SITE_SETTINGS

_LONGITUDE = re.compile(r"\b(long?|lng|longitude)\b")
_LATITUDE = re.compile(r"\blat(itude)?\b")
# A new place gets a warning if it is this many times as far from any site as the most isolated site
# is from its nearest neighbour.
FAR_GAP = 2.0
# So it does if a descriptor is outside the sites' range by more than this share of that range.
_BEYOND_RANGE = 0.25


@dataclass(frozen=True, eq=False)
class Likeness:
    """A surface over some descriptors, on which sites are near if their catchments are alike."""

    descriptors: tuple[Variable, ...]
    deviations: Float[np.ndarray, " descriptors"]
    """Each one's standard deviation over the sites, which is its unit of distance."""
    radial: Radial

    def points(self, table: pd.DataFrame) -> Float[np.ndarray, "n descriptors"]:
        """Each place's descriptors, in units of their standard deviations."""
        return np.column_stack([each.numbers(table) for each in self.descriptors]) / self.deviations


@dataclass(frozen=True, eq=False)
class Surfaces:
    """A constant, surfaces in space and in likeness, and a term for each covariate."""

    places: pd.DataFrame
    """The coordinates and then the other descriptors of the sites that were pooled."""
    dimensions: int
    """The number of coordinates."""
    space: Radial | None
    """The surface over the coordinates, or None if they do not tell the sites apart."""
    curves: tuple[Smooth | RandomEffect, ...]
    """A term for each covariate."""
    likeness: Likeness | None = None

    @property
    def coordinates(self) -> list[str]:
        return list(self.places.columns[: self.dimensions])

    @property
    def radials(self) -> dict[str, Radial]:
        """The radial surfaces that the model has, by their labels: "space" and "likeness"."""
        spatial = {} if self.space is None else {"space": self.space}
        return spatial if self.likeness is None else spatial | {"likeness": self.likeness.radial}

    @property
    def labels(self) -> list[str]:
        """The name of each term, in the order of its columns and of its hyperparameters."""
        return [*self.radials, *(curve.label for curve in self.curves)]

    def points(self, table: pd.DataFrame) -> Float[np.ndarray, "n d"]:
        """The places' coordinates, as points between which Euclidean distance makes sense."""
        return points_of(table[self.coordinates])

    def basis(self, table: pd.DataFrame) -> Float[np.ndarray, "n k"]:
        """The design matrix at some places: a column of ones, and then each term's columns."""
        parts = [np.ones((len(table), 1))]
        # A radial basis begins with a constant of its own, which is left out.
        if self.space is not None:
            parts.append(self.space.basis(self.points(table))[:, 1:])
        if self.likeness is not None:
            parts.append(self.likeness.radial.basis(self.likeness.points(table))[:, 1:])
        return np.hstack([*parts, *(curve.matrix(table) for curve in self.curves)])

    def shares(self, basis: Float[np.ndarray, "n k"]) -> Float[np.ndarray, "terms k"]:
        """Prior variances of the coefficients, under which each term has variance one over the
        sites.

        There is a row for each term, which is zero outside the term's own columns. Within them, a
        variance is inversely proportional to the column's roughness penalty.
        """
        penalties = [radial.penalty[None, 1:] for radial in self.radials.values()]
        penalties += [curve.penalties for curve in self.curves]
        # The first block has no rows, and leaves a column of zeros for the constant.
        shares = block_diagonal([np.zeros((0, 1)), *(1 / each for each in penalties)])
        return shares / (shares @ basis.var(axis=0))[:, None]

    def gaps(self, table: pd.DataFrame) -> Float[np.ndarray, " n"]:
        """Each place's distance to the nearest site, in units of the network's widest gap.

        That gap is the largest distance from any site to its nearest neighbour.
        """
        sites, _ = distinct_rows(self.points(self.places))
        return relative_gaps(sites, self.points(table))

    def warn_if_outside(self, table: pd.DataFrame) -> None:
        """Warn of new places that are far from every site, or beyond the range of a descriptor."""
        outside = {}
        if self.space is not None:
            outside[", ".join(self.coordinates)] = self.gaps(table) > FAR_GAP
        descriptors = () if self.likeness is None else self.likeness.descriptors
        for variable in (*descriptors, *(curve.variables[0] for curve in self.curves)):
            if not variable.is_factor(self.places):
                known, new = variable.numbers(self.places), variable.numbers(table)
                beyond = np.maximum(known.min() - new, new - known.max())
                outside[variable.columns[0]] = beyond > _BEYOND_RANGE * np.ptp(known)
        names = [name for name, rows in outside.items() if rows.any()]
        if names:
            warn(
                f"{np.any(list(outside.values()), axis=0).sum():,} new place(s) are far outside "
                f"the gauged sites in {checks.listing(names)}. Nothing supports the answers there, "
                "and their intervals may be too narrow.",
                CheckWarning,
            )


def relative_gaps(
    sites: Float[np.ndarray, "k d"], points: Float[np.ndarray, "n d"]
) -> Float[np.ndarray, " n"]:
    """Each point's distance to the nearest of the distinct `sites`, over their widest gap."""
    from scipy.spatial import KDTree

    tree = KDTree(sites)
    # A site's nearest point is itself, so its neighbour is the second.
    site_distances, _ = tree.query(sites, k=2)
    distances, _ = tree.query(points)
    return distances / site_distances[:, 1].max()


def build_surfaces(
    places: pd.DataFrame, dimensions: int, covariates: list[str], likeness: list[str], logged: bool
) -> Surfaces:
    """The surfaces of sites whose first `dimensions` columns are their coordinates.

    `logged` says that the sites' levels are pooled as logarithms. A descriptor is then logged too
    if that makes it less skewed, as it does a catchment's area.
    """
    space = None
    if dimensions:
        space = _rough_surface(
            points_of(places.iloc[:, :dimensions]), SITE_SETTINGS.space_functions
        )
    curves = tuple(_curve(places, name, logged) for name in covariates)
    likeness_surface = _likeness(places, likeness, logged) if likeness else None
    return Surfaces(places, dimensions, space, curves, likeness_surface)


def _rough_surface(points: Float[np.ndarray, "n d"], most_functions: int) -> Radial | None:
    """A radial basis with a linear variogram, or None if the points are all the same."""
    distinct, _ = distinct_rows(points)
    if len(distinct) < 2:
        return None
    size = min(max(len(distinct) // SITE_SETTINGS.sites_a_function, 2), most_functions)
    return build_radial(distinct, size, rough=True)


def _likeness(places: pd.DataFrame, names: list[str], logged: bool) -> Likeness:
    """The surface over the named descriptors, each in units of its standard deviation."""
    descriptors = tuple(_descriptor(places, name, logged, "likeness") for name in names)
    factors = [each.label for each in descriptors if each.is_factor(places)]
    if factors:
        raise InputError(
            f"{factors[0]!r} holds labels, and `likeness` needs numbers to measure how alike two "
            "sites are. Name it in `covariates`, and not in `likeness`."
        )
    values = np.column_stack([each.numbers(places) for each in descriptors])
    radial = _rough_surface(values / values.std(axis=0), SITE_SETTINGS.likeness_functions)
    assert radial is not None
    return Likeness(descriptors, values.std(axis=0), radial)


def degrees_among(names: list[str]) -> tuple[str, str] | None:
    """The names of the longitude and the latitude if `names` are just those two, else None."""
    longitudes = [name for name in names if _LONGITUDE.search(words(name))]
    latitudes = [name for name in names if _LATITUDE.search(words(name))]
    if len(names) == 2 and longitudes and latitudes:
        return longitudes[0], latitudes[0]
    return None


def points_of(coordinates: pd.DataFrame) -> Float[np.ndarray, "n d"]:
    """The places as points between which Euclidean distance makes sense.

    Longitudes and latitudes become points on a unit sphere, which has no seam and no distortion.
    Other coordinates stay as they are.
    """
    degrees = degrees_among(list(coordinates.columns))
    if degrees is None:
        columns = [as_numbers(column) for _, column in coordinates.items()]
        return np.reshape(columns, (len(columns), len(coordinates))).T
    east, north = (np.radians(as_numbers(coordinates[name])) for name in degrees)
    if (abs(north) > np.pi / 2).any():
        raise InputError(
            f"{degrees[1]!r} reaches {np.degrees(north[abs(north).argmax()]):g}, which is "
            "impossible for a latitude. Check that it is not the longitude; name projected "
            "coordinates x and y."
        )
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def _descriptor(places: pd.DataFrame, name: str, logged: bool, argument: str) -> Variable:
    """A column that describes the sites, or its logarithm if `logged` and that is less skewed.

    `argument` is the argument of `fit_sites` that named it, for an error message.
    """
    variable = Variable(Column(name), name)
    if places[name].nunique() < 2:
        raise InputError(
            f"{name!r} is the same at every usable site. Leave it out of `{argument}`."
        )
    if logged and not variable.is_factor(places):
        values = pd.Series(variable.numbers(places))
        # The small margin keeps rounding from deciding a tie, as for a column of two values.
        if values.min() > 0 and abs(np.log(values).skew()) < values.skew() - 1e-9:
            return Variable(Call("log", (Column(name),)), f"log({name})")
    return variable


def _curve(places: pd.DataFrame, name: str, logged: bool) -> Smooth | RandomEffect:
    """A covariate's term: a shrinkage spline, or a random effect for labels or two values."""
    variable = _descriptor(places, name, logged, "covariates")
    distinct_count = places[name].nunique()
    # The bases are named as in a formula: "re" is a random effect, and "cs" a shrinkage spline.
    if variable.is_factor(places):
        margin = MarginSpec(variable, "re", knots=None, period=None)
    else:
        basis = "cs" if distinct_count > 2 else "re"
        margin = MarginSpec(
            variable, basis, knots=min(SITE_SETTINGS.knots, distinct_count), period=None
        )
    return build_smooths(SmoothSpec(variable.label, (margin,), by=None), places)[0]
