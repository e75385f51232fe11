"""The design point: the state, on or inside a contour, at which a user's response is largest.

A response may have several peaks, as near a resonance, and one may lie inside the contour. So it is
first evaluated at the vertices and at quasi-random points all through the region. SciPy's SLSQP
then climbs from the best few, with JAX's gradient and the region's faces as linear constraints.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxtremes.errors import InputError
from jaxtremes.multivariate.contour.polytope import Polytope, Whitening
from jaxtremes.numerics.resampling import sobol_normals

# The response is tried along this many rays from the record's mean, at these shares of the way to
# the boundary. In two dimensions, that is a point for about every sixth of a degree.
_RAYS = 2048
_SHARES = np.linspace(1 / 8, 1, 8)
# The climb starts from this many of the best points, in case the response is nearly level between
# two peaks.
_STARTS = 4
# A climb ends when a step gains less than this share of the response's range over the region.
_TOLERANCE = 1e-10


class ResponseSearch:
    """A user's response, compiled once, to be maximised over one region after another.

    Args:
        response: A JAX function from a dict of the columns' values to one number.
        columns: The columns' names.
        whitening: The map from the regions' coordinates to the data's units.
        bounds: Each column's lower and upper physical bound, which may be infinite.
    """

    def __init__(
        self,
        response: Callable[[dict[str, Any]], Any],
        columns: Sequence[str],
        whitening: Whitening,
        bounds: Float[np.ndarray, "d 2"],
    ) -> None:
        def of_state(state: jax.Array) -> jax.Array:
            return jnp.asarray(response(dict(zip(columns, state, strict=True))), float)

        _check_response(response, of_state, columns)
        self._columns, self._whitening, self._bounds = columns, whitening, bounds
        self._values = jax.jit(jax.vmap(of_state))
        self._value_and_gradient = jax.jit(jax.value_and_grad(of_state))

    def maximise(self, region: Polytope) -> Float[np.ndarray, " d+1"]:
        """The worst state in the region, in the data's units, followed by its response."""
        points = _trial_points(region)
        values = np.asarray(self._values(self._states(points)))
        if not np.isfinite(values).all():
            state = self._states(points[np.argmin(np.isfinite(values))])
            where = ", ".join(f"{x} = {y:.4g}" for x, y in zip(self._columns, state, strict=True))
            raise InputError(
                f"The response is not finite at {where}, which is within the contour or its band. "
                "Define it there, or give `fit_contour` `bounds` that leave that state out."
            )
        starts = points[np.argsort(values)[-_STARTS:]]
        unit = float(np.ptp(values)) or 1.0
        # The starts stay among the candidates, since a climb fails where there is no gradient.
        states = self._states(np.array([*starts, *(self._climb(x, region, unit) for x in starts)]))
        responses = [float(self._value_and_gradient(state)[0]) for state in states]
        best = np.nanargmax(responses)
        return np.append(states[best], responses[best])

    def _states(self, points: np.ndarray) -> np.ndarray:
        """Whitened points in the data's units, which rounding must not take past a bound."""
        return np.clip(self._whitening.restore(points), *self._bounds.T)

    def _climb(self, start: np.ndarray, region: Polytope, unit: float) -> np.ndarray:
        """A local maximum of the response in the region. `unit` is the response's range."""
        from scipy.optimize import LinearConstraint, minimize

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._value_and_gradient(self._states(point))
            return -float(value) / unit, -self._whitening.root @ np.asarray(gradient, float) / unit

        faces = LinearConstraint(region.normals, ub=region.levels)
        end = minimize(loss, start, jac=True, method="SLSQP", constraints=faces, tol=_TOLERANCE).x
        if not np.isfinite(end).all():
            return start
        # SLSQP may end slightly outside its constraints.
        return end / max(region.gauge(end[None])[0], 1)


def _trial_points(region: Polytope) -> Float[np.ndarray, "n d"]:
    """Points all through the region. Their number is fixed, so the response is compiled once."""
    vertices = region.vertices[: _RAYS // 2]
    rays = np.vstack([vertices, sobol_normals(vertices.shape[1], _RAYS)[len(vertices) :]])
    on_boundary = rays / region.gauge(rays)[:, None]
    return np.concatenate([share * on_boundary for share in _SHARES])


def _check_response(response: Any, of_state: Callable[..., Any], columns: Sequence[str]) -> None:
    """Raise an `InputError` unless JAX can trace the response, and it gives one number."""
    usage = (
        "`response` must be a JAX function from a dict of the columns' values to one number, such "
        f"as lambda state: state[{columns[0]!r}] * jnp.sqrt(state[{columns[1]!r}])."
    )
    if not callable(response):
        raise InputError(usage)
    try:
        shape = jax.eval_shape(of_state, jnp.ones(len(columns))).shape
    except (KeyError, TypeError, AttributeError) as error:
        # JAX's errors for NumPy functions and Python branches are `TypeError`s.
        cause = str(error).partition("\n")[0]
        raise InputError(f"{usage} It raised {type(error).__name__}: {cause}") from error
    if shape != ():
        raise InputError(f"{usage} It gave an array of shape {shape}.")
