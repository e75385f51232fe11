"""The likelihood of a generalized Pareto regression, and the equation of its return levels."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.distributions import gpd
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.arrays import Matrices, linear_loglik
from jaxtremes.regression.family import GPD, Family
from jaxtremes.regression.survival import RowLaw
from jaxtremes.univariate.return_levels.equation import TailRows, pareto_law, solve_level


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
