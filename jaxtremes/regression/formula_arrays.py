"""`design`, which turns formulas into the matrices and penalties that the kernels take.

It is the Model step of `fit_regression` by itself, for JAX users. Parameter k has the linear
predictor Xₖ βₖ, and the coefficients β of all the parameters have the penalty ½ Σⱼ λⱼ βᵀ Sⱼ β
(Wood, Pya and Säfken 2016). The bases are those in which every Sⱼ is diagonal.
"""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.numerics.arrays import block_diagonal, namespace, spans
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.bases import Bases, Basis, bases_of
from jaxtremes.regression.design import build_design
from jaxtremes.regression.fit import warn_of_coded_groups
from jaxtremes.regression.formula import parse_formula
from jaxtremes.regression.model import AtCovariates
from jaxtremes.regression.registry import FAMILIES
from jaxtremes.tables.columns import describe_missing
from jaxtremes.tables.inputs import as_table, refuse_infinities, select, warn_of_missing_value_codes


@pytree
class DesignMatrices(AtCovariates):
    """The result of `design`, which is a pytree. `at` gives the matrices of other rows."""

    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter, in the order in which the formulas were given."""
    penalties: Float[Any, "smooths p"]
    """The diagonal of each penalty matrix, as a row over the coefficients of all the parameters.
    `fit_penalised` reads a square array as one dense penalty, so a row of zeros is added to any
    that would be square."""
    parameters: tuple[str, ...] = static()
    """The parameters' names."""
    bases: Bases | None = None

    @property
    def spans(self) -> dict[str, slice]:
        """The slice of the coefficients that belongs to each parameter."""
        widths = [matrix.shape[-1] for matrix in self.matrices]
        return dict(zip(self.parameters, spans(widths), strict=True))

    @full_precision
    def predictors(self, coef: Float[Any, "*fits p"]) -> dict[str, Float[Any, "*fits rows"]]:
        """Return each parameter's linear predictor at each row. A GPD's "scale" has its logarithm.

        Args:
            coef: The coefficients of all the parameters, with any leading axes of fits or draws.
        """
        self._require_width(coef, "coef")
        pairs = zip(self.spans.items(), self.matrices, strict=True)
        return {name: coef[..., span] @ matrix.T for (name, span), matrix in pairs}

    @full_precision
    def standard_errors(self, cov: Float[Any, "*fits p p"]) -> dict[str, Float[Any, "*fits rows"]]:
        """Return the standard error of each of the `predictors`, for pointwise bands.

        Args:
            cov: The covariance of all the coefficients, with any leading axes of fits.
        """
        self._require_width(cov, "cov")
        xp = namespace(cov, *self.matrices)
        return {
            name: xp.sqrt(xp.sum(matrix @ cov[..., span, span] * matrix, axis=-1))
            for (name, span), matrix in zip(self.spans.items(), self.matrices, strict=True)
        }

    def _require_width(self, array: Any, name: str) -> None:
        width = self.penalties.shape[-1]
        if np.shape(array)[-1:] != (width,):
            raise InputError(
                f"The last axis of `{name}` must have all {width} coefficients, but its shape is "
                f"{np.shape(array)}."
            )


def design(data: pd.DataFrame, /, **formulas: str) -> DesignMatrices:
    """Turn formulas into design matrices and penalties, for the kernels or your own JAX code.

    The table's rows fix the knots and the levels, and the columns are scaled to a mean square of
    one there. A row with a missing covariate stays in place as a row of NaN, with a warning, so the
    matrices still match your response. `fit_penalised` leaves such rows out.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        **formulas: A formula for each parameter, as in `scale="s(x)", shape="1"`. For a kernel,
            give all of the family's parameters, in its order. "." stands for every column.

    Returns:
        A `DesignMatrices`, with `matrices`, `penalties` and a traceable `at`.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> d = jx.design({"x": np.linspace(0, 1, 200)}, scale="s(x)", shape="1")
        >>> [matrix.shape for matrix in d.matrices], d.penalties.shape
        ([(200, 10), (200, 1)], (1, 11))
        >>> d.at(x=[0.25, 0.5]).matrices[0].shape
        (2, 10)
    """
    table = as_table(data)
    if not formulas:
        raise InputError('Give a formula for each parameter, as in `scale="s(x)", shape="1"`.')
    _warn_of_order(list(formulas))
    parsed = [parse_formula(text, table.columns.tolist(), "") for text in formulas.values()]
    warn_of_coded_groups(table, parsed)
    table = select(table, (name for formula in parsed for name in formula.columns), "the table")
    is_complete = _complete(table)
    complete = table[is_complete]
    designs, matrices = [], []
    for formula in parsed:
        built, at_complete_rows = build_design(formula, complete)
        matrix = np.full((len(table), len(built.transform)), np.nan)
        matrix[is_complete] = at_complete_rows
        designs.append(built)
        matrices.append(matrix)
    penalties = block_diagonal([each.penalties for each in designs])
    if penalties.shape[0] == penalties.shape[1]:
        penalties = np.vstack([penalties, np.zeros(len(penalties))])
    parts = tuple(Basis(each.terms, each.transform) for each in designs)
    return DesignMatrices(tuple(matrices), penalties, tuple(formulas), bases_of(parts, complete))


def _warn_of_order(names: list[str]) -> None:
    """Warn if the `names` are a family's parameters out of order, which a kernel cannot tell."""
    orders = [list(each.links) for each in FAMILIES.values() if set(each.links) == set(names)]
    if orders and names not in orders:
        warn(
            f"The formulas are in the order {', '.join(names)}, but a kernel takes the matrices by "
            f"position, as {', '.join(orders[0])}. Give the formulas in that order.",
            DataWarning,
        )


def _complete(table: pd.DataFrame) -> np.ndarray:
    """Check the covariates' values, and return a mask of the rows that lack none."""
    if len(table) == 0:
        raise InputError("The table has no rows.")
    refuse_infinities(table)
    warn_of_missing_value_codes(table)
    is_complete = table.notna().all(axis=1).to_numpy(bool)
    if not is_complete.any():
        raise InputError(f"No row is complete: {describe_missing(table)}.")
    if not is_complete.all():
        warn(f"The design matrices are NaN for {describe_missing(table)}.", DataWarning)
    return is_complete
