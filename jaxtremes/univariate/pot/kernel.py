"""Peaks over a threshold, on arrays: the likelihood, the equation of the levels, and the pytree."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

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
    """-Σᵢ wᵢ {log σᵢ + (1 + 1 / ξᵢ) log(1 + ξᵢ yᵢ / σᵢ)} (Davison and Smith 1990).

    Args:
        coef: The coefficients of log σ, and then of ξ.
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


_PLAIN = Family(lambda y, scale, shape: gpd.logpdf(y, 0.0, scale, shape), GPD.links)


class Shift(NamedTuple):
    """How uncertainty about the threshold's place enters: as what, and moving which."""

    in_data_units: bool = False
    """Otherwise the shift is in the log exceedance rate."""
    moves_threshold: bool = False


@pytree
class GPDEquation:
    """Its predictors are the log scale, the shape, a shift and the threshold."""

    in_closed_form: ClassVar[bool] = True
    """One row's level is a formula that takes NumPy arrays too."""
    log_rate: Any
    shift: Shift = static(default=Shift())

    def solve(self, log_tail: Array, predictors: Sequence[Array], weights: Array) -> Array:
        return solve_level(log_tail, self._rows(predictors)._replace(weights=weights))

    def law(self, predictors: Sequence[Array]) -> RowLaw:
        return pareto_law(self._rows(predictors))

    def _rows(self, predictors: Sequence[Array]) -> TailRows:
        """A threshold one GPD scale higher matches an exceedance rate that is e times larger."""
        log_scale, shape, moved, threshold = predictors
        log_rate, (in_data_units, moves_threshold) = self.log_rate, self.shift
        xp = namespace(log_rate, *predictors)
        if in_data_units != moves_threshold:
            moved = moved * xp.exp(log_scale if moves_threshold else -log_scale)
        if moves_threshold:
            threshold = threshold + moved
        else:
            log_rate = xp.minimum(log_rate + moved, 0)
        return TailRows(threshold, log_rate, log_scale, shape, 1.0)


@pytree
class ExcessEquation:
    """The same for any law of the excesses, whose own predictors come first."""

    excess: FamilyEquation
    log_rate: Any
    shift: Shift = static(default=Shift())

    def solve(self, log_tail: Array, predictors: Sequence[Array], weights: Array) -> Array:
        law = self.law(predictors)
        own = law.level(log_tail[..., None])
        if weights.shape[-1] == 1:
            return own[..., 0]
        # The population's level lies among those of its rows.
        shares, used = weights / weights.sum(axis=-1, keepdims=True), weights > 0
        least = lax.stop_gradient(jnp.min(own, axis=-1, where=used, initial=jnp.inf))
        most = lax.stop_gradient(jnp.max(own, axis=-1, where=used, initial=-jnp.inf))
        width = most - least + jnp.finfo(own.dtype).eps ** 0.5 * abs(most)

        def shortfall(place: Array) -> Array:
            tails = jnp.exp(law.log_tail((least + place * width)[..., None]))
            return log_tail - jnp.log(jnp.sum(shares * tails, axis=-1))

        zero = jnp.zeros_like(least)
        return least + width * find_root(shortfall, zero - 1, zero + 1, zero + 0.5, unit=1e-3)

    def law(self, predictors: Sequence[Array]) -> RowLaw:
        """Below its threshold, a row's chance stays at the exceedance rate."""
        *own, moved, threshold = jnp.broadcast_arrays(*predictors)
        excess, log_rate = self.excess.law(own), self.log_rate
        if self.shift.in_data_units != self.shift.moves_threshold:
            # The excess that is e times rarer than the threshold plays the part of a GPD's scale.
            scale = excess.level(jnp.full_like(moved, -1))
            moved = moved * scale if self.shift.moves_threshold else moved / scale
        if self.shift.moves_threshold:
            threshold = threshold + moved
        else:
            log_rate = jnp.minimum(log_rate + moved, 0)

        def level(log_tail: Array) -> Array:
            # A law may have no derivative at the very start of its support.
            within = jnp.minimum(log_tail - log_rate, -jnp.finfo(moved.dtype).eps)
            return threshold + excess.level(within + 0 * threshold)

        def log_tail(level: Array) -> Array:
            above = level > threshold
            beyond = excess.log_tail(jnp.where(above, level - threshold, 1))
            return log_rate + jnp.where(above, beyond, 0)

        return RowLaw(level, log_tail, log_rate)


@pytree
class PotModel(LinearTail):
    """The `.model` of `fit_pot`'s result. A lower tail's fields are of the negated response."""

    coef: Float[Any, " p"]
    """Like the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter: for a GPD, the log scale and the shape."""
    threshold: Linear
    periods: Periods
    shift: Shift = static(default=Shift())
    excess: FamilyEquation | None = None
    """The law of the excesses, if it is not the GPD, whose levels have a quicker form."""

    @property
    def equation(self) -> GPDEquation | ExcessEquation:
        if self.excess is not None:
            return ExcessEquation(self.excess, self.periods.log_rate, self.shift)
        return GPDEquation(self.periods.log_rate, self.shift)

    @property
    def terms(self) -> tuple[Linear, ...]:
        # A shift is in a threshold's coefficients if it has any, and otherwise in the log rate.
        matrix = (
            self.threshold.matrix if self.shift.in_data_units else 0 * self.matrices[0][:, :1] + 1
        )
        shift = Linear(matrix, np.zeros(matrix.shape[1], matrix.dtype))
        return *linear_terms(self.matrices, self.coef), shift, self.threshold
