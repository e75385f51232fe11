"""The terms of a fit as a pytree, which builds design matrices at covariates that JAX may trace.

This is what lies behind `at`, for `jx.design` and for each result's `.model`. The terms are those
of `terms.py`, so a matrix has the same numbers whether NumPy or JAX computes it. Their knots and
centres are the pytree's leaves. Models of the same formula therefore have the same structure: they
can be stacked for `vmap`, and they share a compiled function.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import is_traced, namespace
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.expressions import Rows, TracedRows
from jaxtremes.regression.radial import Radial
from jaxtremes.regression.splines import Spline
from jaxtremes.regression.terms import Interaction, Product, RandomEffect, Smooth, Term
from jaxtremes.tables.columns import describe_missing, kind_of
from jaxtremes.tables.names import known_column
from jaxtremes.tables.new_rows import conform

# A dtype for each kind of column that `kind_of` tells apart.
_DTYPES = {
    "numbers": "float64",
    "dates": "datetime64[s]",
    "durations": "timedelta64[s]",
    "labels": "object",
}


@pytree
class Basis:
    """The terms that make one design matrix."""

    terms: tuple[Term, ...]
    transform: Float[Any, "p p"] | None = None
    """What multiplies the terms' columns, unless they are to stay in the covariates' units."""

    def matrix(self, table: Rows) -> Float[Any, "n p"]:
        columns = [term.matrix(table) for term in self.terms]
        raw = namespace(*columns).hstack(columns)
        return raw if self.transform is None else raw @ self.transform


@pytree
class ForestBasis(Basis):
    """What stands in for the basis of a forest, which has none."""

    terms: tuple[Term, ...] = ()

    def matrix(self, table: Rows) -> NoReturn:
        raise InputError(
            "This model holds a forest, whose trees JAX cannot trace or differentiate. Use the "
            "result's `model_at(new)`, with known covariates."
        )


@pytree
class Bases:
    """The bases of all a model's design matrices, and the covariates that they need."""

    parts: Any
    """A `Basis` for each matrix, in nested tuples."""
    kinds: tuple[tuple[str, str], ...] = static()
    """Each covariate's name, and the kind of value that it held in the fit."""

    @full_precision
    def matrices(self, covariates: Mapping[str, Any]) -> Any:
        """Return each part's matrix, given each covariate's value or vector of values by name."""
        rows = _read_rows(covariates, dict(self.kinds))
        return jax.tree.map(
            lambda basis: basis.matrix(rows), self.parts, is_leaf=lambda x: isinstance(x, Basis)
        )


def bases_of(parts: Any, template: pd.DataFrame) -> Bases | None:
    """Join the `parts` to a `template` of the fitted covariates. Without any, return None."""
    kinds = tuple((name, kind_of(column)) for name, column in template.items())
    return Bases(parts, kinds) if kinds else None


def _read_rows(covariates: Mapping[str, Any], kinds: Mapping[str, str]) -> Rows:
    """Check the covariates against the fitted `kinds`, and broadcast them to the same rows."""
    given = {
        known_column(name, list(kinds), "the covariates"): values
        for name, values in covariates.items()
    }
    absent = [name for name in kinds if name not in given]
    if absent:
        raise InputError(f"`at` needs every covariate, but lacks {checks.listing(absent)}.")
    if len(given) < len(covariates):
        raise InputError(f"Two of {checks.listing(covariates)} name the same covariate.")
    traced = {name: jnp.asarray(each, float) for name, each in given.items() if is_traced(each)}
    shapes = {name: np.shape(values) for name, values in (given | traced).items()}
    lengths = set(shapes.values()) - {(), (1,)}
    count, *further_axes = max(lengths, default=(1,))
    if len(lengths) > 1 or further_axes or count == 0:
        raise InputError(
            "Each covariate must be one value, or a vector with one for each row, but their shapes "
            f"are {shapes}. For a further axis, use `jax.vmap`."
        )
    columns = {name: _column(each, count) for name, each in given.items() if name not in traced}
    known = pd.DataFrame(columns, index=range(count))
    if known.isna().any(axis=None):
        raise InputError(f"`at` needs complete rows, but there are {describe_missing(known)}.")
    for name in columns:
        # Numbers may stand for any kind of value, as they must when they are traced.
        if kind_of(known[name]) != "numbers":
            fitted = pd.DataFrame({name: pd.Series([], dtype=_DTYPES[kinds[name]])})
            known[name] = conform(known, fitted, "the covariates")[name]
    return TracedRows(known, {name: jnp.broadcast_to(each, count) for name, each in traced.items()})


def _column(values: Any, count: int) -> pd.Series:
    """Return a known value, or a vector of them, as a column of `count` rows."""
    if isinstance(values, jax.Array | np.ndarray):
        values = np.atleast_1d(values)
    column = pd.Series(values if np.ndim(values) else [values])
    return column.repeat(count // len(column)).reset_index(drop=True)


def _register(kind: type, *children: str) -> None:
    """Make a term's class a pytree, of whose attributes only the `children` hold leaves."""
    others = [field.name for field in dataclasses.fields(kind) if field.name not in children]

    def flatten(term: Any) -> tuple[list[Any], tuple[Any, ...]]:
        statics = {name: getattr(term, name) for name in others}
        if "kept" in statics:
            # As leaves, these indices would make `grad` refuse the whole model.
            statics["kept"] = tuple(statics["kept"].tolist())
        return [getattr(term, name) for name in children], tuple(statics.values())

    def unflatten(statics: tuple[Any, ...], values: Any) -> Any:
        fields = dict(zip((*others, *children), (*statics, *values), strict=True))
        if "kept" in fields:
            fields["kept"] = np.array(fields["kept"], int)
        # A child may be a cached property, which the constructor would not take.
        term: Any = object.__new__(kind)
        vars(term).update(fields)
        return term

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)


_register(Product)
_register(Smooth, "splines", "centre")
_register(RandomEffect, "centre")
_register(Interaction, "margins", "centre")
_register(Spline, "knots", "values", "penalty", "curves")
_register(Radial, "origin", "unit", "knots", "weights", "penalty")
