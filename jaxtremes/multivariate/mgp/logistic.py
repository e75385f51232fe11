"""The logistic and negative logistic models: two of the dependence families of `fit_mgp`.

Both have independent generator components Eᵖ / Γ(1 + p), with E unit exponential: Fréchet for p =
-α and Weibull for p = 1 / θ. The measure of a box is a sum over its faces, the sides on which one
component j is at its level; `dependence.py` has the details. On face j, Eⱼ is gamma with the shape
1 + p, and the others are unit exponential. If each ratio Eᵢ / Eⱼ must lie between aᵢ and bᵢ, the
face's probability is the mean over Eⱼ of

    Πᵢ {exp(-aᵢ Eⱼ) - exp(-bᵢ Eⱼ)}

The lower bounds multiply out in closed form: they raise the gamma law's rate to 1 + Σ aᵢ. The upper
bounds leave one integral against its density, in which only the widths bᵢ - aᵢ appear. That costs
time in proportion to the number of components D, where the sum over subsets of Belzile, Hazra and
Yadav (2023) costs 2ᴰ and loses its digits by cancellation.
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
    choose_index,
    cumulative_weights,
    sample_log_concave,
    uniforms,
)
from jaxtremes.numerics.arrays import is_concrete
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.orthant import LogEstimate
from jaxtremes.numerics.quadrature import Peak, log_peak_integral, peak_ends
from jaxtremes.numerics.special import expm1, log1mexp
from jaxtremes.numerics.truncated import clip_to_far_bound

# Near independence a face's integrand has a long plateau, which takes many nodes.
_FACE_NODES = 512
# A likelihood needs one integral for every censored row, so those get few nodes.
_ROW_NODES = 36
# A term that is exp(-40) times another is lost in rounding, even in double precision.
_NEGLIGIBLE = 40.0


class _PowerGenerator(Dependence):
    """A model whose generator's components are independent unit exponentials to a `_power`."""

    @property
    @abstractmethod
    def _power(self) -> Array:
        """The power p to which the unit exponentials are raised."""

    @staticmethod
    @abstractmethod
    def _oriented(lower: Any, upper: Any) -> tuple[Any, Any]:
        """The box's bounds that bound E from below and from above. A negative power swaps them."""

    def face_work(self, dimension: int) -> int:
        return _FACE_NODES * dimension

    def row_work(self, dimension: int) -> int:
        return dimension + _ROW_NODES

    # log Pⱼ(lower < log Z <= upper), where Zᵢ = (Eᵢ / Eⱼ)ᵖ. It has no Monte Carlo error.
    def log_face(self, j: Array, lower: LogBound, upper: LogBound) -> LogEstimate:
        log_rate, log_widths, counts = self._face_terms(j, lower, upper)
        shape = 1 + self._power
        value = -shape * log_rate
        if log_widths is not None:
            bounded = counts.any()
            # If no component has a width, the integral is not used, and a shape of 1 keeps it
            # finite.
            peak = _gamma_peak(jnp.where(bounded, shape, 1), log_widths, counts)
            value += jnp.where(bounded, log_peak_integral(peak, _FACE_NODES) - gammaln(shape), 0)
        return LogEstimate(value, jnp.zeros_like(value))

    def _face_terms(self, j: Array, lower: LogBound, upper: LogBound) -> tuple[Array, Any, Array]:
        """The terms of face j's integral.

        Returns the log rate of Eⱼ's gamma law; the logs of the others' widths over that rate, or
        None if E has no upper bounds; and one for each component that has a width, or else zero.
        """
        low, high = self._oriented(lower, upper)
        others = jnp.arange(len(high if low is None else low)) != j
        log_rate, log_widths = jnp.zeros_like(self._power), None
        if low is not None:
            low = clip_to_far_bound(low) / self._power
            # Component j's entry of zero supplies the 1 in 1 + Σ aᵢ.
            log_rate = logsumexp(jnp.where(others, low, 0))
        if high is not None:
            others &= jnp.isfinite(high)
            log_widths = jnp.where(others, high, 0) / self._power
            if low is not None:
                # log(b - a) = log b + log(1 - a / b). The -1 keeps the unused entries finite.
                log_widths += log1mexp(jnp.where(others, low - log_widths, -1))
            log_widths -= log_rate
        return log_rate, log_widths, others.astype(log_rate.dtype)

    # Draw the face j and log Eⱼ, and then each log(Eᵢ / Eⱼ) by inverting its distribution.
    def draw_faces(
        self, key: Array, n: int, log_u: Array, lower: Array | None, upper: Array | None
    ) -> tuple[Array, Array]:
        low, high = self._oriented(lower, upper)
        size, dtype = len(log_u), log_u.dtype
        shape = 1 + self._power
        for_faces, for_gamma, for_others = jax.random.split(key, 3)
        if high is None:
            # With no upper bounds, Eⱼ is gamma, and each Eᵢ is its bound plus an exponential.
            log_lower_ratios = (
                jnp.where(jnp.eye(size), 0, -jnp.inf) if low is None else low / self._power
            )
            log_rates = logsumexp(log_lower_ratios, axis=1)
            cumulative = cumulative_weights(-log_u - shape * log_rates)
            faces = choose_index(cumulative, uniforms(for_faces, (n,), dtype))
            log_e_j = jax.random.loggamma(for_gamma, shape, (n,), dtype) - log_rates[faces]

            def log_ratios(uniform: Array, j: Array, log_e_j: Array) -> Array:
                """log(Eᵢ / Eⱼ) for each component i, from a uniform draw for each."""
                return jnp.logaddexp(log_lower_ratios[j], jnp.log(-jnp.log(uniform)) - log_e_j)

        else:
            # With upper bounds, log Eⱼ has a log-concave density, and is drawn by rejection.
            log_widths = high / self._power
            counts = 1 - jnp.eye(size, dtype=dtype)
            ends = peak_ends(_gamma_peak(jnp.full(size, shape), log_widths, counts), _NEGLIGIBLE)

            def log_density(j: Array, point: Array) -> Array:
                return _log_integrand(point[0], shape, log_widths[j], counts[j]) - log_u[j]

            faces, points = sample_log_concave(
                for_faces, n, log_density, ends[..., None], cells=_FACE_NODES, values_each=size
            )
            log_e_j = points[:, 0]

            def log_ratios(uniform: Array, j: Array, log_e_j: Array) -> Array:
                # Eᵢ is exponential, truncated at `top`. Under a tiny bound it is uniform, so it is
                # drawn under a larger one that does not underflow, and scaled down.
                log_top = log_e_j + log_widths[j]
                top = jnp.exp(jnp.maximum(log_top, -_NEGLIGIBLE))
                log_e = jnp.log(-jnp.log1p(uniform * jnp.expm1(-top)))
                return log_e + jnp.minimum(log_top + _NEGLIGIBLE, 0) - log_e_j

        def draw_log_z(key: Array, j: Array, log_e_j: Array) -> Array:
            return self._power * log_ratios(uniforms(key, (size,), dtype), j, log_e_j)

        keys = jax.random.split(for_others, n)
        return faces, chunked_vmap(draw_log_z, keys, faces, log_e_j, values_each=size)

    def _log_closed_intensity(self, log_x: Array, observed: Array, summed: Array) -> Array:
        """The part of a row's log intensity that has a closed form.

        `summed` marks the observed components, and any censored ones whose level bounds E from
        below. If it marks every component, this is the whole intensity.
        """
        power, count = self._power, observed.sum()
        log_e = log_x / power
        # log of |p|^(1 - count) Γ(count + p) / Γ(1 + p), for every count.
        steps = jnp.log((jnp.arange(1, len(log_x), dtype=log_e.dtype) + power) / jnp.abs(power))
        constant = jnp.append(0, jnp.cumsum(steps))[count - 1]
        jacobian = (1 / power - 1) * jnp.sum(jnp.where(observed, log_x, 0))
        exponent = count.astype(log_e.dtype) + power
        return constant + jacobian - exponent * logsumexp(log_e, where=summed)


class Logistic(_PowerGenerator):
    """The logistic dependence model, with V(u) = (Σ uⱼ^(-1/α))^α.

    `alpha` runs from 0 (complete dependence) to 1 (independence).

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
            raise InputError(
                "With `alpha` 1 the components never exceed together, so there are no samples "
                'for the "min" `risk`. Use a lower `alpha`.'
            )
        return super().sample(key, n, u, risk)

    @property
    def _power(self) -> Array:
        # α is kept just under one, where the gamma shape 1 + p would be zero.
        return -jnp.minimum(self.alpha, 1 - jnp.finfo(self.alpha.dtype).epsneg)

    @staticmethod
    def _oriented(lower: Any, upper: Any) -> tuple[Any, Any]:
        return upper, lower

    def is_valid(self) -> Array:
        return (self.alpha > 0) & (self.alpha <= 1)

    def pair_chi(self) -> Array:
        return 2 - 2**self.alpha

    # log V, for one row of log levels, in closed form.
    def log_union(self, log_u: Array) -> Array:
        return self.alpha * logsumexp(-clip_to_far_bound(log_u) / self.alpha)

    def sum_faces(self, places: Array, lower: LogBound, upper: LogBound) -> LogEstimate:
        value, error = super().sum_faces(places, lower, upper)
        # Under exact independence, two components are never extreme together.
        never = (self.alpha == 1) & (jnp.isfinite(places[0]).sum() > 1)
        return LogEstimate(jnp.where(never, -jnp.inf, value), error)

    # The log intensity of one row. Censoring bounds E from below here, so it has a closed form.
    def row_intensity(self, log_x: Array, observed: Array | None) -> Array:
        everything = jnp.ones(len(log_x), bool)
        return self._log_closed_intensity(
            log_x, everything if observed is None else observed, summed=everything
        )


class NegativeLogistic(_PowerGenerator):
    """The negative logistic dependence model, with Ξ(u) = (Σ uⱼ^θ)^(-1/θ).

    `theta` runs from 0 (independence) to infinity (complete dependence).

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

    # log Ξ, for one row of log levels, in closed form.
    def log_intersection(self, log_u: Array) -> Array:
        return -logsumexp(log_u * self.theta) / self.theta

    # The log intensity of one row, integrated over the components that are not `observed`. None
    # means that all are observed.
    def row_intensity(self, log_x: Array, observed: Array | None) -> Array:
        uncensored = jnp.ones(len(log_x), bool) if observed is None else observed
        value = self._log_closed_intensity(log_x, uncensored, summed=uncensored)
        if observed is None:
            return value
        # Censoring bounds E from above, which leaves an integral. All the bounds are at the
        # censoring level, which is the row's least value.
        possible_counts = jnp.arange(len(log_x) + 1, dtype=log_x.dtype)
        log_width = self.theta * log_x.min() - logsumexp(self.theta * log_x, where=uncensored)
        n_censored = jnp.sum(~uncensored, dtype=log_x.dtype)
        shape = uncensored.sum(dtype=log_x.dtype) + self._power
        peak = _gamma_peak(shape, log_width[None], n_censored[None])
        log_gamma = gammaln(possible_counts + self._power)[uncensored.sum()]
        return value + log_peak_integral(peak, _ROW_NODES) - log_gamma


def _log_integrand(log_e: Array, shape: Array, log_widths: Array, counts: Array) -> Array:
    """The log of a face's integrand, as a function of log E.

    It is an unnormalised gamma density, times 1 - exp(-E × width) for each of the widths. `counts`
    says how many components have each width.
    """
    log_products = log_e[..., None] + log_widths
    # For a tiny t = E × width, log(1 - exp(-t)) is log t. Beyond t = e⁴ it is zero to rounding.
    tiny = log_products < -_NEGLIGIBLE
    products = jnp.exp(jnp.where(tiny, 0, jnp.minimum(log_products, 4)))
    log_factors = jnp.where(tiny, log_products, jnp.log(-expm1(-products)))
    return shape * log_e - jnp.exp(log_e) + jnp.sum(counts * log_factors, axis=-1)


def _gamma_peak(shape: Array, log_widths: Array, counts: Array) -> Peak:
    """`_log_integrand` for the quadrature, with a start near its mode and the range of its mass."""
    # A narrow width adds a factor of E, so this is the largest shape that the integrand can have.
    largest_shape = shape + counts.sum(-1)
    narrowest = jnp.where(counts > 0, log_widths, jnp.inf).min(-1)
    bend = jnp.where(counts.any(-1), -narrowest, 0)
    # Left of log E = `bend`, the narrowest width makes the integrand fall at least as fast as E. It
    # also falls at least as fast as E to the power `shape`. Each gives a point at which it is far
    # below negligible, and the nearer one is taken.
    lowest = jnp.maximum(jnp.minimum(bend, 0) - 3 * _NEGLIGIBLE, -5 * _NEGLIGIBLE / shape - 50)
    # Twelve standard deviations above the gamma law's mean, and 50 more for a small shape.
    highest = jnp.log(largest_shape + 12 * jnp.sqrt(largest_shape) + 50)
    return Peak(
        _log_integrand, (shape, log_widths, counts), jnp.log(largest_shape), lowest, highest
    )
