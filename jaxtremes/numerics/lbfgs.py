"""Limited-memory BFGS, for objectives with too many parameters for a Hessian at each step."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxtremes.progress import progress

_MOST_STEPS = 300
_MEMORY = 30
_MOST_HALVINGS = 20
_LONGEST_STEP = 1.0


def minimise_many(
    value_and_gradient: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: Float[np.ndarray, " p"],
    curvature: Float[np.ndarray, "p p"],
    tolerance: float,
) -> tuple[Float[np.ndarray, " p"], bool]:
    """The nearest minimum, and whether a further step would gain less than `tolerance`.

    The search runs where `curvature`, a rough Hessian, is the identity. Its loop is in Python, so
    that a costly objective is compiled once and can be interrupted.
    """
    import jax
    import optax

    values, vectors = np.linalg.eigh(curvature)
    basis = vectors / np.sqrt(np.maximum(values, 1e-8 * values.max()))
    method = optax.scale_by_lbfgs(_MEMORY)
    precondition = jax.jit(method.update)

    point = np.zeros_like(start)
    state, (value, gradient) = method.init(point), value_and_gradient(start)
    for _ in progress(range(_MOST_STEPS), "Fitting"):
        slope = gradient @ basis
        uphill, state = precondition(slope, state, point)
        step = -np.asarray(uphill)
        if not slope @ step < 0:
            state, step = method.init(point), -slope
        if -slope @ step < 2 * tolerance and slope @ slope < 200 * tolerance:
            return start + basis @ point, True
        step = step * min(1, _LONGEST_STEP / np.abs(basis @ step).max())
        for _ in range(_MOST_HALVINGS):
            trial, gradient = value_and_gradient(start + basis @ (point + step))
            if trial <= value + 1e-4 * slope @ step and np.isfinite(gradient).all():
                break
            step = step / 2
        else:
            break
        point, value = point + step, trial
    return start + basis @ point, False
