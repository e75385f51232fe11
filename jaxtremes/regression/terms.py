"""The terms of a linear predictor, each of which turns a table's rows into design columns.

In the Model step, `design.py` builds these from a parsed formula and the fitted rows. A term keeps
what those rows determined (factor levels, knots and centring), so it gives matching columns at new
rows. Parametric terms follow R's rules, and smooths follow those of mgcv (Wood 2017).

Every kind of term has a `label`, its `variables`, the `names` of its columns, a `matrix` method,
and `penalties`, which has the diagonal of one penalty matrix in each row. As in mgcv, a "margin" is
one of the covariates or terms whose bases are multiplied in a tensor product. A `matrix` is
NumPy's, or JAX's if the rows or the term's own arrays are traced.
"""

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
from jaxtremes.numerics.arrays import namespace
from jaxtremes.regression.algebra import MOST_COEFFICIENTS
from jaxtremes.regression.expressions import Rows, Variable, level_as_number
from jaxtremes.regression.formula import MarginSpec, SmoothSpec
from jaxtremes.regression.radial import Radial, build_radial, distinct_rows, null_space_size
from jaxtremes.regression.splines import Spline, build_spline, place_knots

# As in mgcv: the knots of a spline of one covariate, and of each margin of a tensor product.
_DEFAULT_KNOTS = 10
_DEFAULT_TENSOR_KNOTS = 5
# As in mgcv: the penalised functions of a thin plate spline of one, two, and more covariates.
_DEFAULT_CURVES = (8, 27, 100)
# A thin plate spline warns if its covariates' standard deviations differ by more than this factor,
# since they are then unlikely to share a unit.
_UNLIKE_SPREADS = 30


@dataclass(frozen=True)
class Coded:
    """A variable as design columns: itself if it is numeric, or indicators if it is a factor."""

    variable: Variable
    levels: tuple[str, ...] | None = None
    """All of a factor's levels in the fitted rows, or None for a numeric variable."""
    shown: tuple[str, ...] = ()
    """The levels that get a column. Treatment contrasts leave out the first."""

    @property
    def names(self) -> list[str]:
        label = self.variable.label
        return [label] if self.levels is None else [f"{label}[{level}]" for level in self.shown]

    def matrix(self, table: Rows) -> Float[Any, "n columns"]:
        """Return the columns at some rows. An unseen level is an `InputError`, or NaN if traced."""
        if self.levels is None:
            return self.variable.numbers(table)[:, None]
        if self.variable.is_traced(table):
            numbers = [level_as_number(level, self.variable.label) for level in self.levels]
            matches = self.variable.numbers(table)[:, None] == np.array(numbers)
            shown = matches[:, np.isin(self.levels, self.shown)].astype(float)
            return namespace(shown).where(matches.any(axis=1, keepdims=True), shown, np.nan)
        codes, present = self.variable.labels(table)
        unseen = [level for level in present if level not in self.levels]
        if unseen:
            raise InputError(
                f"{self.variable.label} has the unseen level {checks.listing(unseen)}: the rows "
                f"this model was fitted to have only {checks.listing(self.levels)}."
                f"{checks.suggestion(unseen[0], self.levels)}"
            )
        indicators = [[level == shown for shown in self.shown] for level in present]
        return np.array(indicators, dtype=float).reshape(len(present), len(self.shown))[codes]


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
        # A parametric term has no penalty, so the array has no rows.
        return np.zeros((0, len(self.names)))

    def matrix(self, table: Rows) -> Float[Any, "n columns"]:
        return row_products([np.ones((len(table), 1))] + [p.matrix(table) for p in self.parts])


@dataclass(frozen=True, eq=False)
class Smooth:
    """A penalised smooth: a cubic spline, a tensor product of them, or a thin plate spline.

    Its full basis has every product of one basis function from each of `splines`.
    """

    label: str
    covariates: tuple[Variable, ...]
    splines: tuple[Spline, ...] | tuple[Radial]
    by: Coded | None
    """A numeric variable, or the indicator of one level, that multiplies the smooth."""
    kept: np.ndarray
    """The indices of the functions of the full basis that are used."""
    centre: Float[np.ndarray, " products"]
    """What is subtracted from each function of the full basis, to centre it on the fitted rows."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates if self.by is None else (*self.covariates, self.by.variable)

    @property
    def names(self) -> list[str]:
        return [f"{self.label}.{number}" for number in range(1, len(self.kept) + 1)]

    @property
    def penalties(self) -> Float[np.ndarray, "margins columns"]:
        grids = np.meshgrid(*(spline.penalty for spline in self.splines), indexing="ij")
        return np.array([grid.ravel()[self.kept] for grid in grids])

    def basis(self, values: Sequence[Any]) -> Float[Any, "n columns"]:
        """Return the columns at given `values` of each covariate, before `by` multiplies them."""
        return _tensor_basis(self.splines, values).take(self.kept, axis=1) - self.centre[self.kept]

    def matrix(self, table: Rows) -> Float[Any, "n columns"]:
        basis = self.basis([covariate.numbers(table) for covariate in self.covariates])
        return basis if self.by is None else basis * self.by.matrix(table)

    def without(self, columns: Sequence[int]) -> "Smooth":
        """Return the smooth without the columns at these positions."""
        return replace(self, kept=np.delete(self.kept, columns))


@dataclass(frozen=True, eq=False)
class RandomEffect:
    """A factor's levels, or a number's slope, centred and shrunk towards zero."""

    label: str
    coded: Coded
    centre: Float[np.ndarray, " columns"]
    """The mean of each column over the fitted rows."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (self.coded.variable,)

    @property
    def names(self) -> list[str]:
        return [f"s({name})" for name in self.coded.names]

    @property
    def penalties(self) -> Float[np.ndarray, "1 columns"]:
        return np.ones((1, len(self.centre)))

    def matrix(self, table: Rows) -> Float[Any, "n columns"]:
        return self.coded.matrix(table) - self.centre


@dataclass(frozen=True, eq=False)
class Interaction:
    """The joint effect of two terms beyond their sum: their columns' products, with one penalty.

    No formula can ask for one. The covariate model of `fit_tail` adds them by itself.
    """

    margins: tuple[Smooth | RandomEffect, ...]
    kept: np.ndarray
    """The indices of the products that are used."""
    centre: Float[np.ndarray, " columns"]
    """The mean of each of those products over the fitted rows."""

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

    def matrix(self, table: Rows) -> Float[Any, "n columns"]:
        products = row_products([margin.matrix(table) for margin in self.margins])
        return products[:, self.kept] - self.centre


Term = Product | Smooth | RandomEffect | Interaction


def build_interaction(
    margins: Sequence[Smooth | RandomEffect], most: int, table: pd.DataFrame
) -> Interaction:
    """Build the interaction of some terms, keeping up to `most` products: the smoothest."""
    # Each margin has one penalty, so the product has one row.
    roughness = row_products([margin.penalties for margin in margins])[0]
    # Rounding makes near ties exact, so that rounding error cannot decide which are kept.
    kept = np.sort(np.argsort(np.log(roughness).round(6), kind="stable")[:most])
    uncentred = Interaction(tuple(margins), kept, centre=np.zeros(len(kept)))
    return replace(uncentred, centre=uncentred.matrix(table).mean(axis=0))


def build_products(products: Sequence[Sequence[Variable]], table: pd.DataFrame) -> list[Product]:
    """Build a formula's parametric terms, with treatment contrasts as in R.

    A factor drops its first level wherever earlier terms already span it. One product of variables
    may need several terms to span just what it adds.
    """
    terms: list[Product] = []
    covered: set[frozenset[Variable]] = set()
    code = functools.cache(lambda variable: _code(variable, table))
    codings = [[code(variable) for variable in variables] for variables in products]
    # Count the columns before any is built. The formula needs at least the contrasts of all its
    # terms, and at least as many columns as its largest term has combinations of levels.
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
    """Yield the ways to code a term's factors that together span what it adds to earlier terms.

    Each is a pair: the factors that get contrasts, and those that get a column for every level. A
    term spans one block of contrasts for each subset of its factors, and coding a factor in full
    gives the blocks with and without it at once. `covered` holds the blocks that are spanned so
    far, and is updated in place.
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
    """Return every subset of the items, from the smallest to the largest."""
    sizes = range(len(items) + 1)
    return [frozenset(subset) for size in sizes for subset in itertools.combinations(items, size)]


def build_smooths(spec: SmoothSpec, table: pd.DataFrame) -> Sequence[Smooth | RandomEffect]:
    """Build a smooth on the table's rows. A `by` factor gives one smooth for each of its levels."""
    if spec.margins[0].basis == "re":  # A random effect.
        coded = _code(spec.margins[0].variable, table)
        refuse_too_many(len(coded.names), spec.label)
        return [RandomEffect(spec.label, coded, coded.matrix(table).mean(axis=0))]
    covariates = tuple(margin.variable for margin in spec.margins)
    values = [covariate.numbers(table) for covariate in covariates]
    is_thin_plate = spec.margins[0].basis == "tp"
    splines = _thin_plate(spec, values) if is_thin_plate else _splines(spec, values)
    means = _tensor_basis(splines, values).mean(axis=0)
    # The constant is left to the intercept, and the other columns are centred on the data.
    centred = Smooth(
        spec.label, covariates, splines, by=None, kept=np.arange(1, len(means)), centre=means
    )
    if spec.by is None:
        return [centred]
    by = _code(spec.by, table)
    if by.levels is None:
        # Times a numeric variable, the constant is that variable's slope. So it is kept, uncentred.
        label = f"{spec.label}:{by.names[0]}"
        everything = np.arange(len(means))
        centre = np.where(everything > 0, means, 0)
        return [replace(centred, label=label, by=by, kept=everything, centre=centre)]
    return [
        replace(centred, label=f"{spec.label}:{name}", by=replace(by, shown=(level,)))
        for level, name in zip(by.levels, by.names, strict=True)
    ]


def refuse_too_many(count: int, what: str) -> None:
    """Raise an `InputError` if a formula or term, which `what` names, has too many coefficients."""
    if count > MOST_COEFFICIENTS:
        raise InputError(
            f"{what} needs {count:,} coefficients; the limit is {MOST_COEFFICIENTS:,}. "
            "Use fewer knots or factor levels."
        )


def _thin_plate(spec: SmoothSpec, values: list[np.ndarray]) -> tuple[Radial]:
    """Build the thin plate basis of a smooth, given the `values` of each of its covariates."""
    distinct, _ = distinct_rows(np.column_stack(values))
    unpenalised = null_space_size(len(values))
    default = unpenalised + _DEFAULT_CURVES[min(len(values), 3) - 1]
    size = spec.margins[0].knots or max(min(default, len(distinct)), unpenalised + 1)
    refuse_too_many(size, spec.label)
    if size <= unpenalised:
        raise InputError(
            f"{spec.label} has {unpenalised} unpenalised functions, so k must be more than "
            f"{unpenalised}."
        )
    if len(distinct) < size:
        raise InputError(
            f"{spec.label} needs {size} distinct points, but the fitted rows have "
            f"{len(distinct)}. Lower k, or use linear terms or a factor."
        )
    spreads = distinct.std(axis=0)
    if spreads.max() > _UNLIKE_SPREADS * spreads.min() > 0:
        warn(
            f"{spec.label} takes its covariates to be in the same unit, but one spreads "
            f"{spreads.max() / spreads.min():,.0f} times as far as another. If their units "
            "differ, use te().",
            DataWarning,
        )
    return (build_radial(distinct, size),)


def _splines(spec: SmoothSpec, values: list[np.ndarray]) -> tuple[Spline, ...]:
    """Build a cubic spline basis for each covariate of a smooth, given its `values`."""
    default = _DEFAULT_KNOTS if len(values) == 1 else _DEFAULT_TENSOR_KNOTS
    refuse_too_many(math.prod(margin.knots or default for margin in spec.margins), spec.label)
    pairs = zip(spec.margins, values, strict=True)
    return tuple(_spline(margin, x, default, spec.label) for margin, x in pairs)


def _spline(margin: MarginSpec, x: np.ndarray, default_knots: int, label: str) -> Spline:
    """Build one covariate's basis, with fewer than the default knots if it has few values."""
    if margin.period is not None:
        # Values a whole period apart are one value, whatever their rounding.
        turns = np.round((x - x.min()) / margin.period, 12) % 1
        x = x.min() + margin.period * np.round(turns, 12)
    distinct = np.unique(x)
    # With a period, the first value serves again as the last knot.
    available = len(distinct) if margin.period is None else len(distinct) + 1
    # A cyclic spline ("cc") needs one knot more, since its last knot repeats its first.
    fewest = 4 if margin.basis == "cc" else 3
    count = margin.knots or max(min(default_knots, available), fewest)
    if available < count:
        raise InputError(
            f"{label} needs {count} distinct values of {margin.variable.label}, but the fitted "
            f"rows have {len(distinct)}. Lower k, or use a linear term or a factor."
        )
    return build_spline(place_knots(distinct, count, margin.period), margin.basis)


def _code(variable: Variable, table: pd.DataFrame) -> Coded:
    """Code a variable on the fitted rows, with a column for every level if it is a factor."""
    if not variable.is_factor(table):
        return Coded(variable)
    _, labels = variable.labels(table)
    levels = tuple(labels)
    if len(levels) == 1:
        raise InputError(
            f"{variable.label} has the single level {levels[0]!r} in the fitted rows, so it is "
            "collinear with the intercept. Remove it."
        )
    return Coded(variable, levels, shown=levels)


def _tensor_basis(splines: Sequence[Any], values: Sequence[Any]) -> Any:
    """Evaluate a smooth's full basis, given one `Radial` or a `Spline` for each covariate."""
    if isinstance(splines[0], Radial):
        return splines[0].basis(namespace(*values).column_stack(values))
    return row_products([spline.basis(x) for spline, x in zip(splines, values, strict=True)])


def row_products(matrices: Sequence[Any]) -> Any:
    """Return the row-wise Kronecker product: every product of one column from each matrix."""

    def pair(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        width = left.shape[1] * right.shape[1]
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), width)

    return functools.reduce(pair, matrices)
