"""A family's survival function and its inverse: its own, or else from its density alone."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.quadrature import log_integral
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.special import log_of
from jaxtremes.regression.family import GEV_WITH_ZEROS, Family

_LANDMARKS, _FAR_LANDMARKS = 33, np.sinh(np.linspace(-8, 8, 32))
_NARROWINGS, _HALVINGS, _NODES = 24, 32, 64
# An integral ends where the density has fallen by so many factors of e, or with the support.
_NEGLIGIBLE = 36.0
_LOG_LENGTHS = (-25.0, 4.5)
# In asinh of a row's own scale.
_FURTHEST = 40.0
_AT_THE_ATOM = 1e-6


class RowLaw(NamedTuple):
    """The upper tail of each row. A tail is the log probability of a larger value."""

    level: Callable[[Array], Array]
    log_tail: Callable[[Array], Array]
    """Its inverse. Both continue a GPD below its threshold."""
    log_rate: Any = 0.0
    """The tail at that threshold."""


def landmarks_of(observed: np.ndarray) -> Float[np.ndarray, " marks"]:
    """Rising values through a sample and far around it, among which a row's peak is sought."""
    within = np.quantile(observed, np.linspace(0, 1, _LANDMARKS))
    return np.sort(np.append(within, np.median(observed) + observed.std() * _FAR_LANDMARKS))


@pytree
class FamilyEquation:
    """The level that rows of one family exceed with a given probability, on average."""

    family: Family = static()
    landmarks: Float[Any, " marks"] | None = None
    """Only for a family that lacks `sf` or `isf`."""

    def solve(self, log_tail: Array, predictors: Sequence[Array], weights: Array) -> Array:
        """The rows are on the last axis."""
        shares, isf = weights / weights.sum(axis=-1, keepdims=True), self.family.isf
        parameters = self.family.parameters(predictors)
        if isf is None:
            peak = self._peak(parameters)
            centre, unit = (lax.stop_gradient(jnp.sum(shares * each, -1)) for each in peak)
            reach = jnp.full_like(centre, _FURTHEST)
        else:
            own = isf(jnp.exp(log_tail)[..., None], *parameters)
            if own.shape[-1] == 1:
                return own[..., 0]
            least, most = lax.stop_gradient((own.min(-1), own.max(-1)))
            centre, unit = (least + most) / 2, most - least + 1e-6 * (abs(most) + 1e-30)
            reach = jnp.ones_like(centre)
        survival = self._survival(parameters)

        def shortfall(height: Array) -> Array:
            level = (centre + unit * jnp.sinh(height))[..., None]
            return log_tail - jnp.log(jnp.sum(shares * survival(level), axis=-1))

        level = centre + unit * jnp.sinh(find_root(shortfall, -reach, reach, unit=1.0))
        if self.family in GEV_WITH_ZEROS.values():
            # The search closes in on the jump at a point mass, but never lands on it.
            return jnp.where(abs(level) < _AT_THE_ATOM * unit, 0, level)
        return level

    def law(self, predictors: Sequence[Array]) -> RowLaw:
        alone = [each[..., None] for each in predictors]
        return RowLaw(
            lambda log_tail: self.solve(log_tail, alone, jnp.ones_like(alone[0])),
            lambda level: log_of(self.sf(level + 0 * predictors[0], predictors)),
        )

    @jax.jit
    def sf(self, level: Array, predictors: Sequence[Array]) -> Array:
        return self._survival(self.family.parameters(predictors))(level)

    @jax.jit
    def total_mass(self, predictors: Sequence[Array]) -> Array:
        parameters = self.family.parameters(predictors)
        peak = self._peak(parameters)
        return sum(
            (self._beyond(peak[0], side, parameters, *peak) for side in (-1, 1)), 0 * peak[0]
        )

    def _survival(self, parameters: list[Array]) -> Callable[[Array], Array]:
        if (sf := self.family.sf) is not None:
            return lambda level: sf(level, *parameters)
        mode, unit = self._peak(parameters)

        def survival(level: Array) -> Array:
            # Away from the peak, so that no integral has to find it.
            above = level >= mode
            mass = self._beyond(level, jnp.where(above, 1, -1), parameters, mode, unit)
            return jnp.where(above, mass, 1 - mass)

        return survival

    def _height(self, y: Array, parameters: list[Array]) -> Array:
        logpdf = self.family.logpdf(y, *parameters)
        return jnp.where(jnp.isfinite(logpdf), logpdf, -jnp.inf)

    def _peak(self, parameters: list[Array]) -> tuple[Array, Array]:
        """Each row's mode, roughly, and one over the density there, which is a scale."""
        fixed, marks = lax.stop_gradient((parameters, jnp.asarray(self.landmarks)))
        best = jnp.argmax(self._height(marks, [each[..., None] for each in fixed]), axis=-1)

        def narrow(_: Array, points: Array) -> Array:
            low, middle, high = points
            left, right = (low + middle) / 2, (middle + high) / 2
            winner = jnp.argmax(self._height(jnp.stack([middle, left, right]), fixed), axis=0)
            options = [(left, middle, right), (low, left, middle), (middle, right, high)]
            return jnp.select([winner == k for k in range(3)], list(map(jnp.stack, options)))

        around = jnp.stack([marks[jnp.clip(best + k, 0, len(marks) - 1)] for k in (-1, 0, 1)])
        mode = loops.fori_loop(0, _NARROWINGS, narrow, around)[1]
        return mode, jnp.exp(-self._height(mode, fixed))

    def _beyond(
        self, level: Array, side: Any, parameters: list[Array], mode: Array, unit: Array
    ) -> Array:
        """The mass on one side of a level, integrated in the log of the distance from it."""
        fixed = lax.stop_gradient(parameters)
        inside = jnp.isfinite(self._height(lax.stop_gradient(level), fixed))
        start = jnp.where(inside, level, mode)
        origin = lax.stop_gradient(start)
        floor = self._height(origin, fixed) - _NEGLIGIBLE

        def halve(_: Array, ends: Array) -> Array:
            length = jnp.exp(middle := ends.mean(axis=0))
            alive = self._height(origin + side * unit * jnp.expm1(length), fixed) + length > floor
            return jnp.where(alive, jnp.stack([middle, ends[1]]), jnp.stack([ends[0], middle]))

        ends = jnp.stack([jnp.full_like(origin, end) for end in _LOG_LENGTHS])
        length = jnp.exp(loops.fori_loop(0, _HALVINGS, halve, ends)[0])

        def log_integrand(u: Array) -> Array:
            return self._height(start + side * unit * jnp.expm1(u), parameters) + u

        return jnp.where(
            inside, unit * jnp.exp(log_integral(log_integrand, 0 * length, length, _NODES)), 0
        )
