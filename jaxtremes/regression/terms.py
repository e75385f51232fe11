"""Terms with their fitted state (factor levels, knots, centring): rows in, columns out."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.regression.algebra import MOST_COEFFICIENTS
from jaxtremes.regression.expressions import Variable
from jaxtremes.regression.formula import MarginSpec, SmoothSpec
from jaxtremes.regression.radial import Radial, build_radial, distinct_rows, flat_size
from jaxtremes.regression.splines import Spline, build_spline, place_knots

_DEFAULT_KNOTS = 10
_DEFAULT_TENSOR_KNOTS = 5
# As in mgcv: the penalised functions of a thin plate spline of one, two, and more covariates.
_DEFAULT_CURVES = (8, 27, 100)
_UNLIKE_SPREADS = 30


@dataclass(frozen=True)
class Coded:
    """A variable as columns: itself if numeric, or indicators of the `shown` among its `levels`."""

    variable: Variable
    levels: tuple[str, ...] | None = None
    shown: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        label = self.variable.label
        return [label] if self.levels is None else [f"{label}[{level}]" for level in self.shown]

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "n columns"]:
        if self.levels is None:
            return self.variable.numbers(table)[:, None]
        codes, found = self.variable.labels(table)
        unseen = [level for level in found if level not in self.levels]
        if unseen:
            raise InputError(
                f"{self.variable.label} has the unseen level {checks.listing(unseen)}: the rows "
                f"this model was fitted to have only {checks.listing(self.levels)}."
                f"{checks.suggestion(unseen[0], self.levels)}"
            )
        indicators = [[level == shown for shown in self.shown] for level in found]
        return np.array(indicators, dtype=float).reshape(len(found), len(self.shown))[codes]


@dataclass(frozen=True)
class Product:
    """The intercept, a main effect or an interaction."""

    parts: tuple[Coded, ...]

    @property
    def label(self) -> str:
        return ":".join(part.variable.label for part in self.parts) or "Intercept"

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(part.variable for part in self.parts)

    @property
    def names(self) -> list[str]:
        combinations = itertools.product(*(part.names for part in self.parts))
        return [":".join(names) or "Intercept" for names in combinations]

    @property
    def penalties(self) -> Float[np.ndarray, "0 columns"]:
        return np.zeros((0, len(self.names)))

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "n columns"]:
        return row_products([np.ones((len(table), 1))] + [p.matrix(table) for p in self.parts])


@dataclass(frozen=True, eq=False)
class Smooth:
    """A spline, tensor product or thin plate, times a numeric `by` or one level's indicator.

    Of the products of the margins' basis functions, those in `kept` are used, less `centre`.
    """

    label: str
    covariates: tuple[Variable, ...]
    splines: tuple[Spline, ...] | tuple[Radial]
    by: Coded | None
    kept: np.ndarray
    centre: Float[np.ndarray, " products"]

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates + (() if self.by is None else (self.by.variable,))

    @property
    def names(self) -> list[str]:
        return [f"{self.label}.{number}" for number in range(1, len(self.kept) + 1)]

    @property
    def penalties(self) -> Float[np.ndarray, "margins columns"]:
        grids = np.meshgrid(*(spline.penalty for spline in self.splines), indexing="ij")
        return np.array([grid.ravel()[self.kept] for grid in grids])

    def basis(self, values: Sequence[np.ndarray]) -> Float[np.ndarray, "n columns"]:
        """The columns at values of the covariates, before `by` multiplies them."""
        return _tensor_basis(self.splines, values).take(self.kept, axis=1) - self.centre[self.kept]

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "n columns"]:
        basis = self.basis([covariate.numbers(table) for covariate in self.covariates])
        return basis if self.by is None else basis * self.by.matrix(table)

    def without(self, columns: Sequence[int]) -> "Smooth":
        return replace(self, kept=np.delete(self.kept, columns))


@dataclass(frozen=True, eq=False)
class RandomEffect:
    """A factor's levels, or a number's slope, centred and shrunk towards zero."""

    label: str
    coded: Coded
    centre: Float[np.ndarray, " columns"]

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.coded.variable,)

    @property
    def names(self) -> list[str]:
        return [f"s({name})" for name in self.coded.names]

    @property
    def penalties(self) -> Float[np.ndarray, "1 columns"]:
        return np.ones((1, len(self.centre)))

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "n columns"]:
        return self.coded.matrix(table) - self.centre


@dataclass(frozen=True, eq=False)
class Interaction:
    """What two terms do together beyond their sum: products of their columns, with one penalty."""

    margins: tuple[Smooth | RandomEffect, ...]
    kept: np.ndarray
    centre: Float[np.ndarray, " columns"]

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(variable for margin in self.margins for variable in margin.variables)

    @property
    def names(self) -> list[str]:
        return [f"{self.label}.{number}" for number in range(1, len(self.kept) + 1)]

    @property
    def penalties(self) -> Float[np.ndarray, "1 columns"]:
        return row_products([margin.penalties for margin in self.margins])[:, self.kept]

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "n columns"]:
        products = row_products([margin.matrix(table) for margin in self.margins])
        return products[:, self.kept] - self.centre


Term = Product | Smooth | RandomEffect | Interaction


def build_interaction(
    margins: Sequence[Smooth | RandomEffect], most: int, table: pd.DataFrame
) -> Interaction:
    """With the smoothest of the products, and at `most` so many."""
    roughness = row_products([margin.penalties for margin in margins])[0]
    kept = np.sort(np.argsort(np.log(roughness).round(6), kind="stable")[:most])
    plain = Interaction(tuple(margins), kept, np.zeros(len(kept)))
    return replace(plain, centre=plain.matrix(table).mean(axis=0))


def build_products(products: Sequence[Sequence[Variable]], table: pd.DataFrame) -> list[Product]:
    """Treatment contrasts as in R: a factor drops its first level if earlier terms cover it."""
    terms: list[Product] = []
    covered: set[frozenset[Variable]] = set()
    code = functools.cache(lambda variable: _code(variable, table))
    codings = [[code(variable) for variable in variables] for variables in products]
    # Counted before any is built. A term needs at least its contrasts, and the formula its cells.
    sizes = [[len(part.shown) or 1 for part in coded] for coded in codings]
    contrasts = sum(math.prod(max(size - 1, 1) for size in each) for each in sizes)
    refuse_too_many(max([contrasts, *map(math.prod, sizes)]), "The formula")
    for variables, coded in zip(products, codings, strict=True):
        factors = [part.variable for part in coded if part.levels is not None]
        numeric = frozenset(variables) - set(factors)
        for contrasted, full in _codings(factors, numeric, covered):
            parts = [
                replace(part, shown=part.shown[1:]) if part.variable in contrasted else part
                for part in coded
                if part.variable in numeric | contrasted | full
            ]
            terms.append(Product(tuple(parts)))
    return terms


def _codings(
    factors: list[Variable], numeric: frozenset[Variable], covered: set[frozenset[Variable]]
) -> Iterator[tuple[frozenset[Variable], frozenset[Variable]]]:
    """Pairs of contrasted and fully coded factors that span what a term adds to `covered`.

    A term spans one block of contrasts for each subset of its factors. Coding a factor in full
    gives the blocks with and without it at once.
    """
    for contrasted in _subsets(factors):
        if numeric | contrasted in covered:
            continue
        full: list[Variable] = []
        for factor in (f for f in factors if f not in contrasted):
            if not any(
                numeric | contrasted | extra in covered for extra in _subsets([*full, factor])
            ):
                full.append(factor)
        covered.update(numeric | contrasted | extra for extra in _subsets(full))
        yield contrasted, frozenset(full)


def _subsets(items: list[Variable]) -> list[frozenset[Variable]]:
    sizes = range(len(items) + 1)
    return [frozenset(subset) for size in sizes for subset in itertools.combinations(items, size)]


def build_smooths(spec: SmoothSpec, table: pd.DataFrame) -> Sequence[Smooth | RandomEffect]:
    """One smooth, or one for each level of a `by` factor."""
    if spec.margins[0].basis == "re":
        coded = _code(spec.margins[0].variable, table)
        refuse_too_many(len(coded.names), spec.label)
        return [RandomEffect(spec.label, coded, coded.matrix(table).mean(axis=0))]
    covariates = tuple(margin.variable for margin in spec.margins)
    values = [covariate.numbers(table) for covariate in covariates]
    splines = (_thin_plate if spec.margins[0].basis == "tp" else _splines)(spec, values)
    means = _tensor_basis(splines, values).mean(axis=0)
    # The constant is left to the intercept, and the other columns are centred on the data.
    centred = Smooth(spec.label, covariates, splines, None, np.arange(1, len(means)), means)
    if spec.by is None:
        return [centred]
    by = _code(spec.by, table)
    if by.levels is None:
        label, everything = f"{spec.label}:{by.names[0]}", np.arange(len(means))
        return [
            replace(centred, label=label, by=by, kept=everything, centre=means * (everything > 0))
        ]
    return [
        replace(centred, label=f"{spec.label}:{name}", by=replace(by, shown=(level,)))
        for level, name in zip(by.levels, by.names, strict=True)
    ]


def refuse_too_many(count: int, what: str) -> None:
    if count > MOST_COEFFICIENTS:
        raise InputError(
            f"{what} needs {count:,} coefficients; the limit is {MOST_COEFFICIENTS:,}. "
            "Use fewer knots or factor levels."
        )


def _thin_plate(spec: SmoothSpec, values: list[np.ndarray]) -> tuple[Radial]:
    distinct, flat = distinct_rows(np.column_stack(values))[0], flat_size(len(values))
    usual = flat + _DEFAULT_CURVES[min(len(values), 3) - 1]
    size = spec.margins[0].knots or max(min(usual, len(distinct)), flat + 1)
    refuse_too_many(size, spec.label)
    if size <= flat:
        raise InputError(f"{spec.label} has {flat} unpenalised functions, so k must be more.")
    if len(distinct) < size:
        raise InputError(
            f"{spec.label} needs {size} distinct points, but the fitted rows have "
            f"{len(distinct)}. Lower k, or use linear terms or a factor."
        )
    if (spreads := distinct.std(axis=0)).max() > _UNLIKE_SPREADS * spreads.min() > 0:
        warn(
            f"{spec.label} takes its covariates to be in the same unit, but one spreads "
            f"{spreads.max() / spreads.min():,.0f} times as far as another. If they are not, use "
            "te().",
            DataWarning,
        )
    return (build_radial(distinct, size),)


def _splines(spec: SmoothSpec, values: list[np.ndarray]) -> tuple[Spline, ...]:
    default = _DEFAULT_KNOTS if len(values) == 1 else _DEFAULT_TENSOR_KNOTS
    refuse_too_many(math.prod(margin.knots or default for margin in spec.margins), spec.label)
    pairs = zip(spec.margins, values, strict=True)
    return tuple(_spline(margin, x, default, spec.label) for margin, x in pairs)


def _spline(margin: MarginSpec, x: np.ndarray, default_knots: int, label: str) -> Spline:
    if margin.period is not None:
        # Values a whole period apart are one value, whatever their rounding.
        turns = np.round((x - x.min()) / margin.period, 12) % 1
        x = x.min() + margin.period * np.round(turns, 12)
    distinct = np.unique(x)
    available = len(distinct) + (margin.period is not None)
    count = margin.knots or max(min(default_knots, available), 4 if margin.basis == "cc" else 3)
    if available < count:
        raise InputError(
            f"{label} needs {count} distinct values of {margin.variable.label}, but the fitted "
            f"rows have {len(distinct)}. Lower k, or use a linear term or a factor."
        )
    return build_spline(place_knots(distinct, count, margin.period), margin.basis)


def _code(variable: Variable, table: pd.DataFrame) -> Coded:
    if not variable.is_factor(table):
        return Coded(variable)
    levels = tuple(variable.labels(table)[1])
    if len(levels) == 1:
        raise InputError(
            f"{variable.label} has the single level {levels[0]!r} in the fitted rows, so it is "
            "collinear with the intercept. Remove it."
        )
    return Coded(variable, levels, levels)


def _tensor_basis(splines: Sequence[Any], values: Sequence[np.ndarray]) -> np.ndarray:
    if isinstance(splines[0], Radial):
        return splines[0].basis(np.column_stack(values))
    return row_products([spline.basis(x) for spline, x in zip(splines, values, strict=True)])


def row_products(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product within each row."""

    def pair(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        width = left.shape[1] * right.shape[1]
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), width)

    return functools.reduce(pair, matrices)
