"""The logistic and negative logistic models.

Both have independent generator components Eᵖ / Γ(1 + p), with E unit exponential: Fréchet for
p = -α and Weibull for p = 1 / θ. On the scale of E, a lower bound multiplies out in closed form,
and upper bounds leave one integral against a gamma density.
"""

from abc import abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxtremes.errors import InputError
from jaxtremes.multivariate.mgp.dependence import (
    Dependence,
    LogBound,
    scalar_parameter,
)
from jaxtremes.numerics.accept_reject import (
    choose,
    running_weights,
    sample_log_concave,
    uniforms,
)
from jaxtremes.numerics.arrays import is_concrete
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.orthant import LogEstimate
from jaxtremes.numerics.quadrature import Peak, log_peak_integral, peak_ends
from jaxtremes.numerics.special import expm1, log1mexp
from jaxtremes.numerics.truncated import finite

# Near independence a face's integrand has a long plateau, which takes many nodes.
_FACE_NODES = 512
_ROW_NODES = 36
_NEGLIGIBLE = 40.0


class _PowerGenerator(Dependence):
    @property
    @abstractmethod
    def _power(self) -> Array: ...

    @staticmethod
    @abstractmethod
    def _oriented(lower: Any, upper: Any) -> tuple[Any, Any]:
        """The bounds on X that become the lower and the upper bound on E."""

    def face_work(self, dimension: int) -> int:
        return _FACE_NODES * dimension

    def row_work(self, dimension: int) -> int:
        return dimension + _ROW_NODES

    def log_face(self, j: Array, lower: LogBound, upper: LogBound) -> LogEstimate:
        log_rate, log_widths, counts = self._face_terms(j, lower, upper)
        shape = 1 + self._power
        value = -shape * log_rate
        if log_widths is not None:
            bounded = counts.any()
            peak = _gamma_peak(jnp.where(bounded, shape, 1), log_widths, counts)
            value += jnp.where(bounded, log_peak_integral(peak, _FACE_NODES) - gammaln(shape), 0)
        return LogEstimate(value, jnp.zeros_like(value))

    def _face_terms(self, j: Array, lower: LogBound, upper: LogBound) -> tuple[Array, Any, Array]:
        """The log rate of Eⱼ's gamma law, the others' log widths over it, and which have one."""
        low, high = self._oriented(lower, upper)
        others = jnp.arange(len(high if low is None else low)) != j
        log_rate, log_widths = jnp.zeros_like(self._power), None
        if low is not None:
            low = finite(low) / self._power
            log_rate = logsumexp(jnp.where(others, low, 0))
        if high is not None:
            others &= jnp.isfinite(high)
            log_widths = jnp.where(others, high, 0) / self._power
            if low is not None:
                log_widths += log1mexp(jnp.where(others, low - log_widths, -1))
            log_widths -= log_rate
        return log_rate, log_widths, others.astype(log_rate.dtype)

    def draw_faces(
        self, key: Array, n: int, log_u: Array, lower: Array | None, upper: Array | None
    ) -> tuple[Array, Array]:
        low, high = self._oriented(lower, upper)
        size, shape, dtype = len(log_u), 1 + self._power, log_u.dtype
        for_faces, for_gamma, for_others = jax.random.split(key, 3)
        if high is None:
            floors = jnp.where(jnp.eye(size), 0, -jnp.inf) if low is None else low / self._power
            log_rates = logsumexp(floors, axis=1)
            cumulative = running_weights(-log_u - shape * log_rates)
            faces = choose(cumulative, uniforms(for_faces, (n,), dtype))
            log_own = jax.random.loggamma(for_gamma, shape, (n,), dtype) - log_rates[faces]

            def log_ratios(shares: Array, j: Array, log_own: Array) -> Array:
                return jnp.logaddexp(floors[j], jnp.log(-jnp.log(shares)) - log_own)

        else:
            log_widths, counts = high / self._power, 1 - jnp.eye(size, dtype=dtype)
            ends = peak_ends(_gamma_peak(jnp.full(size, shape), log_widths, counts), _NEGLIGIBLE)

            def log_density(j: Array, point: Array) -> Array:
                return _log_height(point[0], shape, log_widths[j], counts[j]) - log_u[j]

            faces, points = sample_log_concave(
                for_faces, n, log_density, ends[..., None], _FACE_NODES, size
            )
            log_own = points[:, 0]

            def log_ratios(shares: Array, j: Array, log_own: Array) -> Array:
                log_top = log_own + log_widths[j]
                top = jnp.exp(jnp.maximum(log_top, -_NEGLIGIBLE))
                log_e = jnp.log(-jnp.log1p(shares * jnp.expm1(-top)))
                return log_e + jnp.minimum(log_top + _NEGLIGIBLE, 0) - log_own

        def complete(key: Array, j: Array, log_own: Array) -> Array:
            return self._power * log_ratios(uniforms(key, (size,), dtype), j, log_own)

        keys = jax.random.split(for_others, n)
        return faces, chunked_vmap(complete, keys, faces, log_own, values_each=size)

    def _log_closed_intensity(self, log_x: Array, observed: Array, summed: Array) -> Array:
        """The intensity, if the `summed` components that are not observed bound E from below."""
        power, count = self._power, observed.sum()
        log_e = log_x / power
        # log of |p|^(1 - count) Γ(count + p) / Γ(1 + p), for every count.
        steps = jnp.log((jnp.arange(1, len(log_x)) + power) / jnp.abs(power))
        constant = jnp.append(0, jnp.cumsum(steps))[count - 1]
        jacobian = (1 / power - 1) * jnp.sum(jnp.where(observed, log_x, 0))
        return constant + jacobian - (count + power) * logsumexp(log_e, where=summed)


class Logistic(_PowerGenerator):
    """V(u) = (Σ uⱼ^(-1/α))^α, with `alpha` from 0 (complete dependence) to 1 (independence).

    >>> round(float(Logistic(0.5).exponent_measure([3.0, 4.0])), 4)
    0.4167
    """

    name = "logistic"
    fields = ("alpha",)
    alpha: Float[Array, ""]

    def __init__(self, alpha: Any) -> None:
        self.set_fields(alpha=scalar_parameter(alpha, "alpha", 0, 1))

    def sample(self, key: Array, n: int, u: Any, risk: str = "max") -> Array:
        if risk == "min" and is_concrete(self.alpha) and float(self.alpha) == 1:
            raise InputError("With `alpha` 1 the components never exceed together: no min samples.")
        return super().sample(key, n, u, risk)

    @property
    def _power(self) -> Array:
        return -jnp.minimum(self.alpha, 1 - jnp.finfo(self.alpha.dtype).epsneg)

    @staticmethod
    def _oriented(lower: Any, upper: Any) -> tuple[Any, Any]:
        return upper, lower

    def is_valid(self) -> Array:
        return (self.alpha > 0) & (self.alpha <= 1)

    def pair_chi(self) -> Array:
        return 2 - 2**self.alpha

    def log_union(self, log_u: Array) -> Array:
        return self.alpha * logsumexp(-finite(log_u) / self.alpha)

    def sum_faces(self, places: Array, lower: LogBound, upper: LogBound) -> LogEstimate:
        value, error = super().sum_faces(places, lower, upper)
        never = (self.alpha == 1) & (jnp.isfinite(places[0]).sum() > 1)
        return LogEstimate(jnp.where(never, -jnp.inf, value), error)

    def row_intensity(self, log_x: Array, observed: Array | None) -> Array:
        everything = jnp.ones(len(log_x), bool)
        return self._log_closed_intensity(
            log_x, everything if observed is None else observed, everything
        )


class NegativeLogistic(_PowerGenerator):
    """Ξ(u) = (Σ uⱼ^θ)^(-1/θ), with `theta` from 0 (independence) to infinity (complete dependence).

    >>> round(float(NegativeLogistic(2.0).joint_measure([1.0, 2.0, 5.0])), 5)
    0.18257
    """

    name = "negative_logistic"
    fields = ("theta",)
    theta: Float[Array, ""]

    def __init__(self, theta: Any) -> None:
        self.set_fields(theta=scalar_parameter(theta, "theta", 0))

    @property
    def _power(self) -> Array:
        return 1 / self.theta

    @staticmethod
    def _oriented(lower: Any, upper: Any) -> tuple[Any, Any]:
        return lower, upper

    def is_valid(self) -> Array:
        return self.theta > 0

    def pair_chi(self) -> Array:
        return 2 ** (-1 / self.theta)

    def log_intersection(self, log_u: Array) -> Array:
        return -logsumexp(log_u * self.theta) / self.theta

    def row_intensity(self, log_x: Array, observed: Array | None) -> Array:
        seen = jnp.ones(len(log_x), bool) if observed is None else observed
        value = self._log_closed_intensity(log_x, seen, seen)
        if observed is None:
            return value
        counts = jnp.arange(len(log_x) + 1)
        log_width = self.theta * log_x.min() - logsumexp(self.theta * log_x, where=seen)
        censored = jnp.sum(~seen, dtype=log_x.dtype)
        peak = _gamma_peak(seen.sum() + self._power, log_width[None], censored[None])
        log_gamma = gammaln(counts + self._power)[seen.sum()]
        return value + log_peak_integral(peak, _ROW_NODES) - log_gamma


def _log_height(log_e: Array, shape: Array, log_widths: Array, counts: Array) -> Array:
    """The gamma density of log E, unnormalised, times the chance that each width is kept."""
    log_tops = log_e[..., None] + log_widths
    tiny = log_tops < -_NEGLIGIBLE
    tops = jnp.exp(jnp.where(tiny, 0, jnp.minimum(log_tops, 4)))
    chances = jnp.where(tiny, log_tops, jnp.log(-expm1(-tops)))
    return shape * log_e - jnp.exp(log_e) + jnp.sum(counts * chances, axis=-1)


def _gamma_peak(shape: Array, log_widths: Array, counts: Array) -> Peak:
    most = shape + counts.sum(-1)
    narrowest = jnp.where(counts > 0, log_widths, jnp.inf).min(-1)
    bend = jnp.where(counts.any(-1), -narrowest, 0)
    # Left of the last bend the height falls at least as fast as E itself; before it, by `shape`.
    lowest = jnp.maximum(jnp.minimum(bend, 0) - 3 * _NEGLIGIBLE, -5 * _NEGLIGIBLE / shape - 50)
    highest = jnp.log(most + 12 * jnp.sqrt(most) + 50)
    return Peak(_log_height, (shape, log_widths, counts), jnp.log(most), lowest, highest)
