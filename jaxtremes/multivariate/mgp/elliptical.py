"""The face probabilities, draws and intensities that the Hüsler–Reiss and extremal t models share.

`dependence.py` defines the terms. In short, Z is the model's generator divided by its component j,
Pⱼ is a law of Z, and face j's probability is that of a box under Pⱼ. Here a monotone function of Z,
the latent vector, is normal or Student under each Pⱼ.

An exchangeable model has one parameter for all pairs (`one_factor`), and a face is an integral over
one common factor. A general model has a matrix, and a face is estimated by minimax tilting (Botev
2017), which is importance sampling from shifted normal laws. Component j stays in every array, as
an independent one without bounds, so that all faces have one shape.
"""

from abc import abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtremes.multivariate.mgp.dependence import Dependence, LogBound
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.linalg import factorise
from jaxtremes.numerics.one_factor import FactorBox, log_factor_probability, sample_factor_boxes
from jaxtremes.numerics.orthant import (
    POINTS,
    LogEstimate,
    Plan,
    log_box_probability,
    log_mean_weight,
    plan,
    sample_boxes,
)
from jaxtremes.numerics.special import LOG_SQRT_2PI
from jaxtremes.numerics.tilting import Box, minimax_tilt, scaled_box
from jaxtremes.numerics.truncated import clip_to_far_bound, far_bound, log_chi_constant

# Quadrature nodes for each dimension of a one-factor integral. A likelihood needs one integral for
# every row, so those get fewer, which trades digits for time.
_FACE_NODES = 96
_ROW_NODES = 28


class EquicorrelatedLaw(NamedTuple):
    """The common location, scale and correlation of exchangeable latent components under Pⱼ."""

    mean: Float[Array, ""]
    spread: Float[Array, ""]
    correlation: Float[Array, ""]


class Elliptical(Dependence):
    """A dependence model whose latent vector is normal or Student on every face."""

    # The latent vector's degrees of freedom under Pⱼ; None for the normal law.
    @property
    @abstractmethod
    def face_df(self) -> Array | None: ...

    # The latent variable for log Z, and the log of its derivative with respect to log Z.
    @abstractmethod
    def latent(self, log_z: Array) -> tuple[Array, Array]: ...

    # log Z for a value of the latent variable: the inverse of `latent`.
    @abstractmethod
    def log_generator(self, latent: Array) -> Array: ...

    # The law of the other latent components under Pⱼ, for an exchangeable model.
    @abstractmethod
    def factor_law(self) -> EquicorrelatedLaw: ...

    # For a general model of `size` components, the latent vector's location and scale matrix under
    # Pⱼ. Row and column j of the matrix are zero.
    @abstractmethod
    def matrix_law(self, j: Array, size: int) -> tuple[Float[Array, " D"], Float[Array, "D D"]]: ...

    # The size of the largest array for one face. A Student integral has a second dimension, for its
    # radius.
    def face_work(self, dimension: int) -> int:
        if not self.one_factor:
            return POINTS * dimension
        return dimension * _FACE_NODES ** (1 if self.face_df is None else 2)

    # The size of the largest array for one censored row.
    def row_work(self, dimension: int) -> int:
        if not self.one_factor:
            return POINTS * dimension
        return dimension + _ROW_NODES ** (1 if self.face_df is None else 2)

    # log Pⱼ(lower < log Z <= upper). Only a general model's has a Monte Carlo error.
    def log_face(self, j: Array, lower: LogBound, upper: LogBound) -> LogEstimate:
        size = len(jax.tree.leaves((lower, upper))[0])
        if self.one_factor:
            value = log_factor_probability(self._factor_box(j, size, lower, upper), _FACE_NODES)
            return LogEstimate(value, jnp.zeros_like(value))
        return log_box_probability(self._plan(j, size, lower, upper), jax.random.key(j))

    # Draw `n` faces, and log Z from each. See `Dependence.draw_faces`.
    def draw_faces(
        self, key: Array, n: int, log_u: Array, lower: Array | None, upper: Array | None
    ) -> tuple[Array, Array]:
        size = len(log_u)
        # With only lower bounds, `_centred` negates the vector, so its draws are negated back.
        sign = -1 if upper is None and lower is not None else 1
        all_faces = jnp.arange(size)
        if self.one_factor:
            boxes = jax.vmap(lambda j, *box: self._factor_box(j, size, *box))(
                all_faces, lower, upper
            )
            faces, points = sample_factor_boxes(key, n, -log_u, boxes)
            mean, spread, _ = self.factor_law()
            return faces, self.log_generator(mean + sign * spread * points)
        plans = chunked_vmap(
            lambda j, *box: self._plan(j, size, *box), all_faces, lower, upper, values_each=size**2
        )
        faces, points = sample_boxes(key, n, -log_u, plans)
        # The latent vector's location on each face.
        means = jax.vmap(lambda j: self.matrix_law(j, size)[0])(all_faces)
        return faces, self.log_generator(means[faces] + sign * points)

    def _centred(
        self, others: Array, lower: LogBound, upper: LogBound, mean: Array, spread: Array | float
    ) -> tuple[Array | None, Array]:
        """Take bounds on log Z to lower and upper bounds on the standardised latent vector.

        Only the components that `others` marks are bounded, and the rest get bounds that are as
        good as infinite. If there are only lower bounds, they are returned as upper bounds on minus
        the vector, with None for the lower ones, so that a one-sided box always has the same form.
        """

        def convert(bound: LogBound, side: int) -> Array:
            """One bound, standardised. `side` is -1 for a lower bound, and 1 for an upper one."""
            absent = side * far_bound(mean)
            if bound is None:
                return jnp.full(len(others), absent, mean.dtype)
            latent, _ = self.latent(clip_to_far_bound(bound))
            standard = clip_to_far_bound((latent - mean) / spread)
            return jnp.where(others & (bound != side * jnp.inf), standard, absent)

        if lower is not None and upper is None:
            return None, -convert(lower, side=-1)
        return None if lower is None else convert(lower, side=-1), convert(upper, side=1)

    def _factor_box(self, j: Array, size: int, lower: LogBound, upper: LogBound) -> FactorBox:
        """Face j of an exchangeable model, as a box for the one-factor integrals."""
        mean, spread, correlation = self.factor_law()
        others = jnp.arange(size) != j
        bounds = self._centred(others, lower, upper, mean, spread)
        return FactorBox(*bounds, others.astype(mean.dtype), correlation, self.face_df)

    def _plan(self, j: Array, size: int, lower: LogBound, upper: LogBound) -> Plan:
        """Face j of a general model, as a box that is prepared for minimax tilting."""
        mean, cov = self.matrix_law(j, size)
        bounds = self._centred(jnp.arange(size) != j, lower, upper, mean, spread=1.0)
        # Component j has no variance, so it is given one, to keep the matrix positive definite.
        return plan(*bounds, cov.at[j, j].set(1), self.face_df)

    # The log density λ of the measure at one row, integrated over the components that are not
    # `observed`. None means that all are observed.
    def row_intensity(self, log_x: Array, observed: Array | None) -> Array:
        if self.one_factor:
            return self._log_factor_row(log_x, observed)
        value, box = self.split_row(log_x, observed)
        if observed is None:
            return value
        return value + log_mean_weight(box, minimax_tilt(box).shifts, jax.random.key(0), POINTS)

    def _log_factor_row(self, log_x: Array, observed: Array | None) -> Array:
        """The log intensity of one row under an exchangeable model.

        On the face of the row's largest component, it is the density of the other observed ones,
        times the conditional probability that the censored ones are below their level.
        """
        mean, spread, rho = self.factor_law()
        uncensored = jnp.ones(len(log_x), bool) if observed is None else observed
        j = jnp.argmax(jnp.where(uncensored, log_x, -jnp.inf))
        latent, log_slopes = self.latent(clip_to_far_bound(log_x - log_x[j]))
        standard = (latent - mean) / spread
        others = uncensored & (jnp.arange(len(log_x)) != j)
        count, total = others.sum(dtype=standard.dtype), jnp.sum(standard, where=others)

        # An equicorrelation matrix has this eigenvalue for the vector of ones, and 1 - ρ for the
        # rest, which gives the Mahalanobis distance and the determinant in closed form.
        eigenvalue = 1 + (count - 1) * rho
        squares = jnp.sum(jnp.where(others, standard, 0) ** 2)
        distance = (squares - rho * total**2 / eigenvalue) / (1 - rho)
        log_det = (count - 1) * jnp.log1p(-rho) + jnp.log(eigenvalue) + 2 * count * jnp.log(spread)
        value, stretch, df = self._given_observed(count, distance, log_det, len(log_x))
        # The Jacobian from the latent vector to x, and the radial density 1 / xⱼ².
        value += jnp.sum(log_slopes - log_x, where=others) - 2 * log_x[j]
        if observed is None:
            return value

        # Given the observed components, the censored ones are equicorrelated and share one bound.
        variance = 1 - count * rho**2 / eigenvalue
        bound = (
            (standard[jnp.argmin(uncensored)] - rho * total / eigenvalue)
            / jnp.sqrt(variance)
            / stretch
        )
        n_censored = jnp.sum(~uncensored, dtype=bound.dtype)
        box = FactorBox(
            lower=None,
            upper=bound[None],
            counts=n_censored[None],
            correlation=rho / (1 + count * rho),
            df=df,
        )
        return value + log_factor_probability(box, _ROW_NODES)

    # For a general model: the log intensity of a row's observed components, and the box of the
    # censored ones given them. With the observed ones first, one Cholesky factor holds both.
    def split_row(self, log_x: Array, observed: Array | None) -> tuple[Array, Box]:
        size = len(log_x)
        uncensored = jnp.ones(size, bool) if observed is None else observed
        order = jnp.argsort(jnp.where(uncensored, -log_x, jnp.inf))
        j, rest = order[0], order[1:]
        mean, cov = self.matrix_law(j, size)
        cholesky, inverse = factorise(cov[rest][:, rest])
        latent, log_slopes = self.latent(clip_to_far_bound(log_x[rest] - log_x[j]))
        centred, others = latent - mean[rest], uncensored[rest]

        whitened = jnp.where(others, inverse @ jnp.where(others, centred, 0), 0)
        log_det = 2 * jnp.sum(jnp.log(jnp.diag(cholesky)), where=others)
        count = others.sum(dtype=log_det.dtype)
        value, stretch, df = self._given_observed(count, whitened @ whitened, log_det, size)
        value += jnp.sum(log_slopes - log_x[rest], where=others) - 2 * log_x[j]

        # The observed components stay in the box, as independent ones with no bound.
        upper = jnp.where(others, far_bound(mean), (centred - cholesky @ whitened) / stretch)
        identity = jnp.eye(size - 1, dtype=cholesky.dtype)
        factor = jnp.where(others | others[:, None], identity, cholesky)
        # The first coordinates of quasi-random points are the most even, so the censored components
        # are moved to the front.
        rotation = (jnp.arange(size - 1) + others.sum()) % (size - 1)
        return value, scaled_box(
            lower=None, upper=upper[rotation], cholesky=factor[rotation][:, rotation], df=df
        )

    def _given_observed(
        self, count: Array, distance: Array, log_det: Array, size: int
    ) -> tuple[Array, Array | float, Array | None]:
        """The log density of `count` latent components, and how they change the others' law.

        `distance` is their squared Mahalanobis distance, and `log_det` the log determinant of their
        scale matrix. `size` is the model's number of components. Returns the log density, the
        factor on the others' conditional spread, and the others' degrees of freedom, which are None
        for the normal law.
        """
        value = -count * LOG_SQRT_2PI - log_det / 2
        if self.face_df is None:
            return value - distance / 2, 1.0, None
        # The constant for every possible count is tabulated, and the one for `count` looked up.
        constants = log_chi_constant(self.face_df + jnp.arange(size, dtype=count.dtype))
        df = self.face_df + count
        value += constants[0] - constants[count.astype(int)] - df / 2 * jnp.log1p(distance)
        return value, jnp.sqrt(1 + distance), df
