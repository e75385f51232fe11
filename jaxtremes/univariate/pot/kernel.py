"""Peaks over a threshold on arrays: the likelihood, and the equation for a return level.

If a row exceeds its threshold u with probability ζ (the *rate*), and its excess is generalized
Pareto with scale σ and shape ξ (Davison and Smith 1990), the level that it exceeds with probability
p is

    u + σ {(ζ / p)^ξ - 1} / ξ

Over many rows the exceedance probabilities are averaged, and the level is solved for. Below,
`log_tail` is log p, and the `predictors` are one array for each parameter, with the rows on its
last axis. `PotFit` builds a `PotModel`; grids, the extremal forest and the exact posterior use
`GPDEquation` too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.distributions import gpd
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.roots import find_root
from jaxtremes.regression.arrays import Matrices, linear_loglik
from jaxtremes.regression.family import GPD, Family
from jaxtremes.regression.model import Linear, linear_terms
from jaxtremes.regression.survival import FamilyEquation, RowLaw
from jaxtremes.univariate.return_levels.equation import TailRows, pareto_law, solve_level
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import LinearTail


@on_any_device
def gpd_loglik(
    coef: Float[ArrayLike, " p"],
    excess: Float[ArrayLike, " n"],
    matrices: Matrices = None,
    weights: Float[ArrayLike, " n"] | None = None,
) -> Float[Array, ""]:
    """The log likelihood of a generalized Pareto regression.

    It is -Σᵢ wᵢ {log σᵢ + (1 + 1 / ξᵢ) log(1 + ξᵢ yᵢ / σᵢ)} (Davison and Smith 1990).

    Args:
        coef: The coefficients of the log scale log σ, and then those of the shape ξ.
        excess: The excesses y over a threshold.
        matrices: A design matrix for each parameter, or None for a constant one.
        weights: The rows' frequencies w; by default one each.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> round(float(jx.kernels.gpd_loglik(jnp.zeros(2), jnp.array([1.0, 2.0]))), 9)
        -3.0
    """
    return linear_loglik(_PLAIN, coef, excess, matrices, weights)


# The density alone, without the barrier by which `GPD` keeps a fitted shape above -1.
_PLAIN = Family(lambda y, scale, shape: gpd.logpdf(y, 0.0, scale, shape), GPD.links)


class Shift(NamedTuple):
    """How the uncertainty of a threshold, or of its exceedance rate, enters a return level.

    The error is a predictor of its own, the shift, which is zero at the estimate. It is measured
    on the threshold or on the log rate, and can be applied to either.
    """

    in_data_units: bool = False
    """Whether the shift is an error of the threshold. Otherwise it is one of the log rate."""
    moves_threshold: bool = False
    """Whether it is applied to the threshold. Otherwise it is applied to the log rate."""
    is_logit: bool = False
    """Whether the predictor is no error, but the logit of each row's own rate."""
    may_pass_one: bool = False
    """Whether the rate may pass one, as a count of events that includes unrecorded ones may."""

    def log_rate(self, fitted: Any, shift: Any) -> Any:
        """Return the log rate, given the `fitted` one and a `shift` that is applied to it."""
        xp = namespace(fitted, shift)
        if self.is_logit:
            return -xp.logaddexp(0, -shift)
        return fitted + shift if self.may_pass_one else xp.minimum(fitted + shift, 0)


@pytree
class GPDEquation:
    """The return level equation for generalized Pareto excesses.

    Its predictors are the log scale, the shape, the shift (see `Shift`) and the threshold.
    """

    in_closed_form: ClassVar[bool] = True
    """Tells callers that a single row's level is a formula, which takes NumPy arrays too."""
    log_rate: Any
    """The log probability that a row exceeds its threshold."""
    shift: Shift = static(default=Shift())

    def solve(self, log_tail: Array, predictors: Sequence[Array], weights: Array) -> Array:
        """The level at which the rows' weighted mean exceedance probability is exp(`log_tail`)."""
        return solve_level(log_tail, self.tail_rows(predictors)._replace(weights=weights))

    def law(self, predictors: Sequence[Array]) -> RowLaw:
        """Each row's distribution, as its level and its log exceedance probability."""
        return pareto_law(self.tail_rows(predictors))

    def tail_rows(self, predictors: Sequence[Array]) -> TailRows:
        """Each row's tail, with the shift applied to its threshold or to its rate."""
        log_scale, shape, shift, threshold = predictors
        log_rate = self.log_rate
        in_data_units, moves_threshold = self.shift.in_data_units, self.shift.moves_threshold
        xp = namespace(log_rate, *predictors)
        if in_data_units != moves_threshold:
            # To first order, raising the threshold by one GPD scale adds one to the log rate.
            shift = shift * xp.exp(log_scale if moves_threshold else -log_scale)
        if moves_threshold:
            threshold = threshold + shift
        else:
            log_rate = self.shift.log_rate(log_rate, shift)
        return TailRows(threshold, log_rate, log_scale, shape, weights=1.0)


@pytree
class ExcessEquation:
    """The return level equation for any other distribution of the excesses.

    Its predictors are those of that distribution, and then the shift and the threshold.
    """

    excess: FamilyEquation
    """The distribution of the excesses."""
    log_rate: Any
    """The log probability that a row exceeds its threshold."""
    shift: Shift = static(default=Shift())

    def solve(self, log_tail: Array, predictors: Sequence[Array], weights: Array) -> Array:
        """The level at which the rows' weighted mean exceedance probability is exp(`log_tail`)."""
        law = self.law(predictors)
        row_levels = law.level(log_tail[..., None])
        if weights.shape[-1] == 1:
            return row_levels[..., 0]
        # The level for all the rows together lies between the least and the greatest row's own.
        shares = weights / weights.sum(axis=-1, keepdims=True)
        used = weights > 0
        least = lax.stop_gradient(jnp.min(row_levels, axis=-1, where=used, initial=jnp.inf))
        greatest = lax.stop_gradient(jnp.max(row_levels, axis=-1, where=used, initial=-jnp.inf))
        # The search runs in units of this width, which must not vanish if all the rows agree.
        width = greatest - least + jnp.finfo(row_levels.dtype).eps ** 0.5 * abs(greatest)

        def log_tail_gap(position: Array) -> Array:
            """Return the log of the wanted exceedance probability over that of a trial level.

            `position` runs from 0 at the least row's level to 1 at the greatest row's.
            """
            probabilities = jnp.exp(law.log_tail((least + position * width)[..., None]))
            return log_tail - jnp.log(jnp.sum(shares * probabilities, axis=-1))

        # The root is a position between 0 and 1, and may be 0 itself. So the bracket extends below
        # that, and `unit` keeps the relative tolerance from vanishing there.
        zero = jnp.zeros_like(least)
        root = find_root(log_tail_gap, lower=zero - 1, upper=zero + 1, start=zero + 0.5, unit=1e-3)
        return least + width * root

    def law(self, predictors: Sequence[Array]) -> RowLaw:
        """Each row's distribution. Below its threshold, P(exceedance) stays at the rate."""
        *excess_predictors, shift, threshold = jnp.broadcast_arrays(*predictors)
        excess, log_rate = self.excess.law(excess_predictors), self.log_rate
        if self.shift.in_data_units != self.shift.moves_threshold:
            # The excess with a survival probability of exp(-1) plays the part of a GPD's scale in
            # converting the shift, as in `GPDEquation`.
            scale = excess.level(jnp.full_like(shift, -1))
            shift = shift * scale if self.shift.moves_threshold else shift / scale
        if self.shift.moves_threshold:
            threshold = threshold + shift
        else:
            log_rate = self.shift.log_rate(log_rate, shift)

        def level(log_tail: Array) -> Array:
            # Stay just above the threshold, where the distribution may have no derivative.
            excess_log_tail = jnp.minimum(log_tail - log_rate, -jnp.finfo(shift.dtype).eps)
            # Adding 0 × threshold broadcasts the probability to every row.
            return threshold + excess.level(excess_log_tail + 0 * threshold)

        def log_tail(level: Array) -> Array:
            above = level > threshold
            # Below the threshold any positive excess will do, since its result is not used.
            log_survival = excess.log_tail(jnp.where(above, level - threshold, 1))
            return log_rate + jnp.where(above, log_survival, 0)

        return RowLaw(level, log_tail, log_rate)


@pytree
class PotModel(LinearTail):
    """The `.model` of `fit_pot`'s result. A lower tail's fields are of the negated response."""

    coef: Float[Any, " p"]
    """The coefficients, in the order of the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter: for a GPD, the log scale and the shape."""
    threshold: Linear
    """The threshold at each row, as a matrix and its coefficients."""
    periods: Periods
    shift: Shift = static(default=Shift())
    excess: FamilyEquation | None = None
    """The distribution of the excesses. None stands for the GPD, which has a quicker equation."""
    rate: Linear | None = None
    """The logit of each row's exceedance rate, if there is a model of that."""
    weights: Float[Any, " rows"] | None = None
    """How often each row occurs, if the rows were weighted or truncated."""
    bases: Any = None

    # The matrices are those of the excesses, that of the threshold, and that of any rate.
    def with_matrices(self, matrices: Any) -> Self:
        of_excesses, of_threshold, of_rate = matrices
        threshold = Linear(of_threshold, self.threshold.coef)
        model = replace(self, matrices=of_excesses, threshold=threshold, weights=None)
        if self.rate is None:
            return model
        return model.with_rate(Linear(of_rate, self.rate.coef))

    # The same with a model of the rate, given as each row's logit.
    def with_rate(self, logit: Linear) -> Self:
        xp = namespace(*logit, self.weights)
        # The model's answers are those of its own rows, whose mean rate may not be the fitted one.
        mean_rate = xp.average(xp.exp(-xp.logaddexp(0, -logit.values)), weights=self.weights)
        return replace(self, rate=logit, periods=replace(self.periods, rate=mean_rate))

    @property
    def equation(self) -> GPDEquation | ExcessEquation:
        if self.excess is not None:
            return ExcessEquation(self.excess, self.periods.log_rate, self.shift)
        return GPDEquation(self.periods.log_rate, self.shift)

    # The equation's predictors, each as a matrix and its coefficients: those of the excesses, the
    # shift, and the threshold. Unless it is a model of the rate, the shift's coefficients are zero.
    @property
    def terms(self) -> tuple[Linear, ...]:
        if self.rate is not None:
            return *linear_terms(self.matrices, self.coef), self.rate, self.threshold
        # A shift is in a threshold's coefficients if it has any, and otherwise in the log rate.
        if self.shift.in_data_units:
            matrix = self.threshold.matrix
        else:
            # A column of ones, which is a NumPy or a JAX array as the design matrices are.
            matrix = 0 * self.matrices[0][:, :1] + 1
        shift = Linear(matrix, np.zeros(matrix.shape[1], matrix.dtype))
        return *linear_terms(self.matrices, self.coef), shift, self.threshold

    def row_levels(self, log_tail: Array) -> Array:
        levels = super().row_levels(log_tail)
        if self.rate is None:
            return levels
        # The model says nothing below a row's own threshold.
        return jnp.where(levels >= self.threshold.values, levels, jnp.nan)
