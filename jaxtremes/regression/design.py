"""Build a formula's design matrix, standardised so that no fit depends on the covariates' units.

Every fit with a formula calls `build_design` in its Model step. The terms give a raw matrix X in
the covariates' units, and the optimiser sees X T for a square matrix T. So coefficients β of the
standardised columns are T β in the covariates' units. Collinear terms are found and refused here.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import block_diagonal, spans
from jaxtremes.regression.bases import Basis
from jaxtremes.regression.formula import Formula
from jaxtremes.regression.terms import (
    Product,
    Smooth,
    Term,
    build_products,
    build_smooths,
    refuse_too_many,
)

# A column is collinear if the part of it that is orthogonal to the earlier columns has at most this
# share of its length.
_COLLINEAR = 1e-10


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of one parameter's linear predictor, which can be evaluated at any rows.

    Fits use the terms' columns times `transform`. At the fitted rows, that makes the unpenalised
    columns orthogonal and gives every column a mean square of one.
    """

    formula: Formula
    terms: tuple[Term, ...]
    transform: Float[np.ndarray, "p p"]
    """The matrix T for which the standardised design matrix is `raw(table) @ T`."""

    @property
    def names(self) -> list[str]:
        """The name of each column, and so of each coefficient."""
        return [name for term in self.terms for name in term.names]

    @property
    def spans(self) -> list[slice]:
        """The slice of the columns that belongs to each term."""
        return spans([len(term.names) for term in self.terms])

    @functools.cached_property
    def penalties(self) -> Float[np.ndarray, "smoothing p"]:
        """A row for each penalty matrix, with its diagonal for the standardised coefficients."""
        return _penalties(self.terms) * np.diag(self.transform) ** 2

    def raw(self, table: pd.DataFrame) -> Float[np.ndarray, "n p"]:
        """Return the terms' columns at the table's rows, in the covariates' own units."""
        return _raw_matrix(self.terms, table)

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "n p"]:
        """Return the standardised design matrix at the table's rows."""
        return self.raw(table) @ self.transform

    def column_groups(self, groups: Sequence[frozenset[str]]) -> Int[np.ndarray, " p"]:
        """Return, for each raw column, the index of the group that holds its covariates.

        The index is -1 if no group holds them, as for the intercept. `groups` are sets of
        covariates that vary independently of one another when a return level is averaged over
        covariates. A term that joins covariates of different groups raises an `InputError`.
        """
        group_of = {column: index for index, group in enumerate(groups) for column in group}
        indices = []
        for term in self.terms:
            columns = [column for variable in term.variables for column in variable.columns]
            term_groups = {group_of.get(column, -1) for column in columns}
            if len(term_groups) > 1:
                raise InputError(
                    f"The term {term.label} joins columns of different `groups`. Put those columns "
                    "in one group."
                )
            indices += [max(term_groups, default=-1)] * len(term.names)
        return np.array(indices)


def build_design(formula: Formula, table: pd.DataFrame) -> tuple[Design, Float[np.ndarray, "n p"]]:
    """Set up a formula's terms on a table, whose rows fix the knots, levels and standardisation.

    Returns the design, and its standardised matrix at those rows.
    """
    if not formula.smooths and list(formula.products) == [()] and len(table) > 1:
        # A lone intercept is a column of ones, which is already standardised.
        intercept = Product(parts=())
        return Design(formula, (intercept,), transform=np.ones((1, 1))), np.ones((len(table), 1))
    terms: list[Term] = [*build_products(formula.products, table)]
    terms += [smooth for spec in formula.smooths for smooth in build_smooths(spec, table)]
    refuse_too_many(sum(len(term.names) for term in terms), f"The formula {formula.text!r}")
    _refuse_repeats(terms)
    raw = _raw_matrix(terms, table)
    # Scaling each column to a largest entry of one keeps extreme units from overflowing below.
    largest = np.abs(raw).max(axis=0)
    largest[largest == 0] = 1
    raw /= largest

    unpenalised = np.flatnonzero(~_penalties(terms).any(axis=0))
    if len(unpenalised) >= len(table):
        raise InputError(
            f"The formula {formula.text!r} has {len(unpenalised)} unpenalised coefficients, too "
            f"many for {len(table)} rows. Use fewer terms or factor levels."
        )
    terms, repeated, triangle = _orthogonalise(terms, raw, unpenalised)
    root_mean_square = np.sqrt(np.einsum("ij,ij->j", raw, raw) / len(table))
    # Penalised columns are only rescaled, so that their penalties stay diagonal. The unpenalised
    # ones are also made orthogonal, by the inverse of `triangle`, the R of their QR decomposition.
    transform = np.diag(1 / np.where(root_mean_square > 0, root_mean_square, 1))
    unpenalised = np.setdiff1d(unpenalised, repeated)
    transform[np.ix_(unpenalised, unpenalised)] = np.linalg.inv(triangle) * np.sqrt(len(table))

    transform = np.delete(transform, repeated, axis=1)
    # The design's own transform applies to columns that have not been divided by `largest`.
    in_units = np.delete(transform / largest[:, None], repeated, axis=0)
    return Design(formula, tuple(terms), in_units), raw @ transform


def extended(design: Design, terms: Sequence[Term], table: pd.DataFrame) -> Design:
    """Return the design with further terms appended.

    The new columns are scaled to a mean square of one on the table's rows, but are not made
    orthogonal to the others.
    """
    scales = np.sqrt(np.mean(_raw_matrix(terms, table) ** 2, axis=0))
    transform = block_diagonal([design.transform, np.diag(1 / np.where(scales > 0, scales, 1))])
    return Design(design.formula, (*design.terms, *terms), transform)


def _raw_matrix(terms: Sequence[Term], table: pd.DataFrame) -> np.ndarray:
    """The terms' columns side by side, at the table's rows, before the design's transform."""
    return Basis(tuple(terms)).matrix(table)


def _penalties(terms: Sequence[Term]) -> np.ndarray:
    """The diagonal of each of the terms' penalties, as a row over all the terms' columns."""
    return block_diagonal([term.penalties for term in terms])


def _refuse_repeats(terms: Sequence[Term]) -> None:
    """Raise an `InputError` if the formula has two smooths with the same label."""
    labels = [term.label for term in terms if not isinstance(term, Product)]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"The smooth {label} appears twice and is collinear with itself.")


def _orthogonalise(
    terms: list[Term], raw: np.ndarray, unpenalised: np.ndarray
) -> tuple[list[Term], list[int], np.ndarray]:
    """Take the QR decomposition of the `unpenalised` columns, dropping any that a smooth repeats.

    In ``s(x) + te(x, z)`` both terms hold the straight line in x. Dropping the second copy leaves
    the model as it is. Any other collinearity is the user's to resolve, and raises an `InputError`.

    Returns the terms without the dropped columns, the indices of those columns in `raw`, and the
    triangular factor R of the remaining unpenalised columns.
    """
    term_of_column = np.repeat(np.arange(len(terms)), [len(term.names) for term in terms])
    repeated: list[int] = []
    triangle = _triangle(raw[:, unpenalised])
    while True:
        lengths = np.linalg.norm(triangle, axis=0)
        dependent = np.abs(np.diag(triangle)) <= _COLLINEAR * lengths
        if not dependent.any():
            break
        first = int(dependent.argmax())
        # Write the first dependent column as a combination of the earlier ones. Those that add more
        # than rounding error to it belong to the terms that it is collinear with.
        combination = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
        contributes = np.abs(combination) * lengths[:first] > 1e-6 * lengths[first]
        partners = [terms[i] for i in np.unique(term_of_column[unpenalised[:first][contributes]])]
        term = terms[term_of_column[unpenalised[first]]]
        if not _merely_repeats(term, partners):
            name = [name for each in terms for name in each.names][unpenalised[first]]
            raise InputError(_describe_collinearity(name, term, partners))
        repeated.append(int(unpenalised[first]))
        unpenalised = np.delete(unpenalised, first)
        triangle = _triangle(np.delete(triangle, first, axis=1))

    reduced_terms = list(terms)
    for index, term in enumerate(terms):
        if isinstance(term, Smooth):
            is_repeated = np.isin(np.flatnonzero(term_of_column == index), repeated)
            reduced_terms[index] = term.without(np.flatnonzero(is_repeated).tolist())
    return reduced_terms, repeated, triangle


def _triangle(matrix: np.ndarray) -> np.ndarray:
    """Return the factor R of a QR decomposition, with no negative entry on its diagonal."""
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    return triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]


def _merely_repeats(term: Term, partners: list[Term]) -> bool:
    """Whether `term` is a smooth that is collinear only with other terms of its own covariates.

    `partners` are the terms that it is collinear with. The intercept among them does not count.
    """
    others = [partner for partner in partners if partner.variables and partner is not term]
    shared = all(set(partner.variables) & set(term.variables) for partner in others)
    return isinstance(term, Smooth) and bool(others) and shared


def _describe_collinearity(name: str, term: Term, partners: list[Term]) -> str:
    """Word the error for the column `name` of `term`, which is collinear with `partners`."""
    if not partners:
        return (
            f"{name} is zero in all the fitted rows, so {term.label} is collinear and cannot be "
            "estimated. Remove it, or merge levels that never occur together."
        )
    return (
        f"The term {term.label!r} is collinear with {checks.listing(p.label for p in partners)} "
        "in the fitted rows, so their effects cannot be told apart. Remove one of them."
    )
