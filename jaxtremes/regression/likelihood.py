"""A regression's arrays (`Problem`), and its likelihood with the gradient and Hessian.

`kernel.py` calls `expand` at each Newton step. The log likelihood ℓ is a sum of the rows' ℓᵢ.
Automatic differentiation gives each row's derivatives in its few linear predictors ηₖ = Xₖ βₖ, one
for each parameter, with its design matrix Xₖ and coefficients βₖ. Matrix products then turn those
into derivatives in the coefficients (Wood, Pya and Säfken 2016):

    ∂ℓ/∂βₖ = Xₖᵀ (∂ℓᵢ/∂ηₖ),   ∂²ℓ/∂βⱼ∂βₖᵀ = Xⱼᵀ diag(∂²ℓᵢ/∂ηⱼ∂ηₖ) Xₖ

That costs far less than differentiating in all the coefficients directly. In this module a row's
"slopes" and "curvatures" are those first and second derivatives, for the negative log density.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.numerics.arrays import spans
from jaxtremes.numerics.batching import sum_over_blocks
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.newton import Expansion
from jaxtremes.regression.extra_information import Prior
from jaxtremes.regression.family import Family
from jaxtremes.regression.observations import Range, log_likelihoods


class Problem(NamedTuple):
    """The arrays of one regression. Subsets of the rows are expressed as `weights`."""

    response: Float[Array, " n"]
    weights: Float[Array, " n"]
    matrices: tuple[Float[Array, "n _"], ...]
    """A design matrix for each parameter, with columns of mean square near one."""
    penalties: Float[Array, "smoothing p *p"]
    """The diagonal of each penalty matrix, or each whole matrix. One of zeros is padding."""
    padding: Bool[Array, " p"]
    """Marks the columns of zeros that only pad the matrices to a standard width."""
    start: Float[Array, " p"]
    """The coefficients at which the search begins."""
    constants: tuple[Float[Array, ""], ...] = ()
    """Further arguments of the log density. As arrays, they can change without recompilation."""
    inflation: Float[Array, " p"] | None = None
    """For dependent rows: the variance of each coefficient's score, as a multiple of what
    independent rows would give."""
    slack: Float[Array, ""] | None = None
    """A looser tolerance for a rough fit: the gain in log likelihood, or the change in degrees of
    freedom, that is not worth another step."""
    held: Bool[Array, " p"] | None = None
    """Marks the coefficients that are held fixed at their `start`."""
    prior: Prior | None = None
    """A prior on the last parameter, the shape. Its log density is averaged over the rows."""
    bounds: Range = Range()
    """The bounds of each row whose response is censored."""
    window: Range = Range()
    """The range to which each row's response is truncated."""
    matrix_rows: Int[Array, " n"] | None = None
    """If given, `matrices` has one row for each distinct set of covariates (each site, say), and
    this is the index of that row for each value of the response."""
    fixed_penalties: Bool[Array, ""] | None = None
    """Whether the penalties are fixed: if true, `penalties` are used as they are, and no smoothing
    is estimated. This is an array so that one compiled function serves both cases."""

    def zero_held(self, matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
        """Return the matrix with zeros in the rows and columns of the `held` coefficients."""
        return matrix if self.held is None else jnp.where(self.held | self.held[:, None], 0, matrix)

    def without_design(self) -> "Problem":
        """Keep only what the rows' log densities depend on, once their predictors are known.

        A function of the result is compiled once for designs of every width.
        """
        absent: Any = None  # Typed as Any, since these fields are otherwise arrays.
        return Problem(
            response=self.response,
            weights=self.weights,
            matrices=(),
            penalties=absent,
            padding=absent,
            start=absent,
            constants=self.constants,
            prior=self.prior,
            bounds=self.bounds,
            window=self.window,
        )

    @property
    def shares(self) -> Float[Array, " n"]:
        """The weights, scaled to sum to one."""
        return self.weights / self.weights.sum()

    @property
    def spans(self) -> list[slice]:
        """The slice of the coefficients that belongs to each parameter."""
        return spans([matrix.shape[1] for matrix in self.matrices])

    def predictors(self, coef: Float[Array, " p"]) -> tuple[Float[Array, " n"], ...]:
        """Return each parameter's linear predictor at every row of the response."""
        if self.held is not None:
            coef = jnp.where(self.held, self.start, coef)
        pairs = zip(self.matrices, self.spans, strict=True)
        return tuple(self.to_response_rows(matrix @ coef[span]) for matrix, span in pairs)

    def to_response_rows(self, values: Array) -> Float[Array, " n"]:
        """Turn a value for each row of the matrices into one for each row of the response."""
        return values if self.matrix_rows is None else values[self.matrix_rows]

    def sum_to_matrix_rows(self, values: Float[Array, "n *k"]) -> Array:
        """Sum values over the rows of the response that share a row of the matrices."""
        if self.matrix_rows is None:
            return values
        return jax.ops.segment_sum(values, self.matrix_rows, len(self.matrices[0]))

    def pull_back(self, slopes: Sequence[Float[Array, " n"]]) -> Float[Array, " p"]:
        """Turn each row's `slopes` in its predictors into the mean gradient in the coefficients."""
        pairs = zip(slopes, self.matrices, strict=True)
        gradient = jnp.concatenate(
            [self.sum_to_matrix_rows(self.shares * slope) @ matrix for slope, matrix in pairs]
        )
        return gradient if self.held is None else jnp.where(self.held, 0, gradient)


class RowDerivatives(NamedTuple):
    """Each row's negative log density, with its derivatives in the linear predictors."""

    value: Array
    slopes: list[Array]
    """`slopes[i]` has each row's first derivative in predictor i."""
    curvatures: list[list[Array]]
    """`curvatures[i][j]` has each row's second derivative in predictors i and j."""


def log_terms(family: Family, problem: Problem, predictors: Sequence[Array]) -> Array:
    """Return each row's log likelihood, with its share of any log prior."""
    parameters = family.parameters(predictors)
    logs = log_likelihoods(
        family, problem.response, problem.bounds, problem.window, parameters, problem.constants
    )
    if problem.prior is not None:
        # The last predictor is the shape, whose link is the identity.
        logs += problem.prior.log_density(predictors[-1]) / problem.weights.sum()
    return logs


def row_derivatives(
    family: Family, problem: Problem, predictors: tuple[Array, ...]
) -> RowDerivatives:
    """Return each row's negative log likelihood, and its derivatives in the `predictors`."""
    return _row_derivatives(family, problem.without_design(), predictors)


# Under `jit`, one trace serves the Hessian, its derivative, and every other use with as many rows.
@functools.partial(jax.jit, static_argnums=0)
def _row_derivatives(
    family: Family, problem: Problem, predictors: tuple[Array, ...]
) -> RowDerivatives:
    def loss(*predictors: Array) -> Array:
        return -log_terms(family, problem, predictors)

    rows = RowDerivatives(*second_order(loss, *predictors))
    # A row of zero weight may lie outside the support, and zero times infinity would be NaN.
    is_kept = (problem.weights > 0) | jnp.isfinite(rows.value)
    return jax.tree.map(lambda entry: jnp.where(is_kept, entry, 0), rows)


def gram(problem: Problem, entries: list[list[Array]]) -> Float[Array, "p p"]:
    """Return the weighted mean over rows of XᵀWX, as for a Hessian in the coefficients.

    `entries[i][j]` has each row's entry of the symmetric W for predictors i and j. Only the blocks
    on and below the diagonal are computed.
    """
    indices = range(len(entries))
    pairs = [(i, j) for i in indices for j in range(i + 1)]
    weighted = jnp.stack([entries[i][j] for i, j in pairs], axis=1) * problem.shares[:, None]

    def products(matrices: tuple[Array, ...], weights: Array) -> dict[tuple[int, int], Array]:
        """Each block (i, j) of XᵀWX on or below the diagonal, summed over these rows."""
        return {
            (i, j): matrices[i].T @ (weights[:, column, None] * matrices[j])
            for column, (i, j) in enumerate(pairs)
        }

    lower = sum_over_blocks(products, problem.matrices, problem.sum_to_matrix_rows(weighted))
    return jnp.block(mirrored(lower))


def mirrored(lower: dict[tuple[int, int], Any]) -> list[list[Any]]:
    """Return the nested list of a symmetric matrix's blocks, given `lower[i, j]` for j ≤ i."""
    last, _ = max(lower)
    indices = range(last + 1)
    return [[lower[i, j] if j <= i else lower[j, i].T for j in indices] for i in indices]


def expand(
    family: Family, problem: Problem, coef: Float[Array, " p"], convex: Array | None = None
) -> Expansion:
    """Return the weighted mean negative log likelihood at `coef`, with its gradient and Hessian.

    The result's `metric`, which scales the damping of Newton steps, has for each coefficient the
    mean squared slope in that coefficient's predictor. If `convex` is true, the Hessian is a
    stand-in that leaves out the rows' negative curvatures.
    """
    rows = row_derivatives(family, problem, problem.predictors(coef))
    if convex is not None:
        rows = clip_curvatures(rows, convex)
    shares = problem.shares
    pairs = list(zip(problem.matrices, rows.slopes, strict=True))
    metric = jnp.concatenate([jnp.full(m.shape[1], shares @ slope**2) for m, slope in pairs])
    fixed = problem.padding if problem.held is None else problem.padding | problem.held
    # Coefficients that cannot move get a positive diagonal, which keeps the Hessian invertible.
    hessian = problem.zero_held(gram(problem, rows.curvatures)) + jnp.diag(
        jnp.where(fixed, metric, 0)
    )
    return Expansion(shares @ rows.value, problem.pull_back(rows.slopes), hessian, metric)


def clip_curvatures(rows: RowDerivatives, convex: Array | bool) -> RowDerivatives:
    """Clip each row's second derivatives towards those of a convex function, if `convex` is true.

    Negative diagonal entries become zero. An entry off the diagonal is limited in size to the
    geometric mean of its two diagonal ones, as it is in any positive semidefinite matrix.
    """
    roots = [jnp.sqrt(jnp.maximum(row[i], 0)) for i, row in enumerate(rows.curvatures)]

    def entry(i: int, j: int) -> Array:
        exact, most = rows.curvatures[i][j], roots[i] * roots[j]
        least = 0 if i == j else -most
        return jnp.where(convex, jnp.clip(exact, least, most), exact)

    indices = range(len(roots))
    return rows._replace(curvatures=[[entry(i, j) for j in indices] for i in indices])


def loss_along(
    family: Family, problem: Problem, coef: Float[Array, " p"], step: Float[Array, " p"]
) -> Callable[[Array], Array]:
    """Return the objective of `expand` along a line, as a function of t at `coef` + t `step`.

    A line search calls it many times. It is cheap, since it needs no derivatives, and the design
    matrices are multiplied only once.
    """
    pairs = list(zip(problem.predictors(coef), problem.predictors(step), strict=True))

    def loss(t: Array) -> Array:
        moved = [start + t * change for start, change in pairs]
        logs = log_terms(family, problem, moved)
        return -problem.shares @ jnp.where(problem.weights > 0, logs, 0)

    return loss


def log_determinant_gradient(
    family: Family, problem: Problem, coef: Float[Array, " p"], inverse: Float[Array, "p p"]
) -> Float[Array, " p"]:
    """Return the gradient of log det(H + S) in the coefficients, given the `inverse` of H + S.

    H is the Hessian of `expand`, and S is the penalty. The derivative is tr{(H + S)⁻¹ ∂H}. That
    trace is a sum over rows of their curvatures times their leverages, so only each row's third
    derivatives in its predictors are needed.
    """
    inverse = problem.zero_held(inverse)
    blocks = list(enumerate(zip(problem.matrices, problem.spans, strict=True)))
    # A block off the diagonal also stands for its mirror image, and so counts twice.
    leverages = {
        (i, j): (1 if i == j else 2) * jnp.sum(left @ inverse[rows, columns] * right, axis=1)
        for i, (left, rows) in blocks
        for j, (right, columns) in blocks[: i + 1]
    }

    def trace(*predictors: Array) -> Array:
        """Each row's term of the trace: the sum of its curvatures times its leverages."""
        curvatures = row_derivatives(family, problem, predictors).curvatures
        terms = (curvatures[i][j] * problem.to_response_rows(x) for (i, j), x in leverages.items())
        return functools.reduce(jnp.add, terms)

    predictors = problem.predictors(coef)
    slopes = []
    for moved in range(len(predictors)):
        # Rows do not depend on one another, so one pass differentiates them all in this predictor.
        tangents = tuple(
            jnp.ones_like(predictor) if index == moved else jnp.zeros_like(predictor)
            for index, predictor in enumerate(predictors)
        )
        _, derivative = jax.jvp(trace, predictors, tangents)
        slopes.append(derivative)
    return problem.pull_back([jnp.where(problem.weights > 0, slope, 0) for slope in slopes])


def dispersion(family: Family, problem: Problem, expansion: Expansion) -> Float[Array, " p"]:
    """Return the divisor that makes the mean objective a negative log likelihood, by coefficient.

    For a true likelihood that is one over the total weight, times any `inflation`. A working
    likelihood (a loss that is no true log density) is further scaled so that the variance of each
    parameter's score equals its curvature, as it would for a true one.
    """
    per_row = jnp.full_like(expansion.metric, 1 / problem.weights.sum())
    if problem.inflation is not None:
        per_row *= problem.inflation
    if not family.working:
        return per_row
    sizes = [matrix.shape[1] for matrix in problem.matrices]
    parameter_of = np.repeat(np.arange(len(sizes)), sizes)
    # The curvature is averaged over the real coefficients of each parameter.
    same_parameter = (parameter_of[:, None] == parameter_of) & ~problem.padding
    members = same_parameter.astype(per_row.dtype)
    curvature = members @ jnp.abs(jnp.diag(expansion.hessian)) / members.sum(axis=1)
    # The metric is the mean squared slope, which estimates the variance of the score.
    return per_row * expansion.metric / curvature
