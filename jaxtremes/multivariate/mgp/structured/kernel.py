"""The searches for the maximum of a structured model's likelihood, and its derivatives there.

Newton's method needs a pass over the data for each parameter in each step, so it serves few
parameters. Many go to the L-BFGS of optax, which needs only gradients. Both minimise the mean
negative log likelihood of a value, which is of a size near one for any number of sites.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.multivariate.mgp.structured.likelihoods import Terms
from jaxtremes.multivariate.mgp.structured.structures import FunctionModel, Structure
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.minibatches import Schedule, descend
from jaxtremes.numerics.newton import Expansion, on_bounds
from jaxtremes.numerics.optimum import Optimum, maximise
from jaxtremes.numerics.runtime import HostProgram

# A user's function of up to this many parameters is differentiated in forward mode. That costs the
# square of their number, but it allows (h / range) ** smoothness where h is zero.
MOST_FORWARD = 20
_MOST_NEWTON_STEPS = 100
# Newton's last step gains this much log likelihood, so it is a twentieth of a standard error, and
# leaves a far smaller error.
_NEWTON_TOLERANCE = 1e-3
# L-BFGS ends when `patience` steps together gain less than `tolerance` for each value. For a
# hundred thousand values, that is a hundredth in the log likelihood.
_LBFGS = Schedule(batch_size=0, max_epochs=3000, patience=20, tolerance=1e-7)


class Problem(NamedTuple):
    """A structure, and the terms of its likelihood. Terms that only pad have a weight of zero."""

    structure: Structure
    terms: Terms
    weights: Float[Any, " n"]

    @property
    def value_count(self) -> Array:
        """The number of values in the likelihood."""
        return self.weights.sum() * self.terms.values_each

    def loss(self, model: Any) -> Array:
        """The mean negative log likelihood of a value, under this dependence model."""
        return -self.weights @ self.terms.log_densities(model) / self.value_count

    def along_each_axis(self, derivative: Callable[[Array], Array], point: Array) -> Array:
        """Apply a linear map to each unit vector, as many at once as suit the device."""
        model = jax.eval_shape(self.structure.model, point)
        work = model.dimension**2 + len(self.weights) * self.terms.values_each
        return chunked_vmap(derivative, jnp.eye(len(point), dtype=point.dtype), values_each=work)


@HostProgram
def newton_search(problem: Problem, start: Array) -> Optimum:
    """Maximise the likelihood from `start`, within the structure's bounds."""
    return maximise(
        functools.partial(_expand, problem),
        start,
        problem.structure.bounds(),
        problem.value_count,
        longest=problem.structure.longest_step,
        max_steps=_MOST_NEWTON_STEPS,
        gain_tolerance=_NEWTON_TOLERANCE,
    )


@HostProgram
def lbfgs_search(problem: Problem, start: Array) -> Optimum:
    """Maximise the likelihood by optax. Only the final information needs second derivatives."""
    import optax

    structure, terms, weights = problem
    lower, upper = jnp.asarray(structure.bounds(), start.dtype)

    def losses(point: Array, terms: Terms) -> Array:
        model = structure.model(jnp.clip(point, lower, upper))
        return -terms.log_densities(model) / terms.values_each

    # The sandwich needs the maximum itself. So each step takes every term, which leaves nothing to
    # chance, and the same terms judge when to stop.
    schedule = _LBFGS._replace(batch_size=len(weights))
    key = jax.random.key(0)
    descent = descend(key, losses, start, terms, weights, weights, schedule, optax.lbfgs())
    point = jnp.clip(descent.params, lower, upper)
    value, gradient, hessian, *_ = _expand(problem, point)
    # A search that starts at the maximum cannot improve, so the test is only that it has stalled.
    has_stalled = jnp.isnan(descent.training_loss[-1]) & (descent.skipped_steps == 0)
    return Optimum(
        point=point,
        loglik=-problem.value_count * value,
        information=problem.value_count * hessian,
        converged=has_stalled & jnp.isfinite(value + gradient.sum() + hessian.sum()),
        held=jnp.logical_or(*on_bounds(point, (lower, upper))),
    )


@HostProgram
def term_scores(problem: Problem, point: Array) -> Float[Array, "p n"]:
    """The gradient of each term's log likelihood."""
    structure, terms, _ = problem
    _, derivative = jax.linearize(lambda x: terms.log_densities(structure.model(x)), point)
    return problem.along_each_axis(derivative, point)


@HostProgram
def linearised_parameters(structure: Structure, point: Array) -> tuple[Array, Array]:
    """The parameters that a user sees at a point of the search, and their Jacobian."""
    values, derivative = jax.linearize(structure.parameters, point)
    # A graph's parameters need its whole matrix, so the axes are taken one at a time.
    return values, jax.lax.map(derivative, jnp.eye(len(point), dtype=point.dtype)).T


@HostProgram
def model_at(structure: Structure, point: Array) -> Any:
    """The dependence model at a point of the search, with NumPy arrays."""
    return structure.model(point)


def _expand(problem: Problem, point: Array) -> Expansion:
    """The loss at a point, with its gradient and Hessian."""
    structure = problem.structure

    def gradient_and_value(point: Array) -> tuple[Array, Array]:
        if not isinstance(structure, FunctionModel) or len(point) > MOST_FORWARD:
            value, gradient = jax.value_and_grad(lambda x: problem.loss(structure.model(x)))(point)
            return gradient, value
        # The chain rule, with the likelihood in reverse mode and the function in forward mode.
        value, slopes = jax.value_and_grad(problem.loss)(structure.model(point))
        jacobians = jax.jacfwd(structure.model)(point)
        parts = jax.tree.map(lambda a, b: jnp.tensordot(a, b, a.ndim), slopes, jacobians)
        return jax.tree.reduce(jnp.add, parts), value

    gradient, hessian_times, value = jax.linearize(gradient_and_value, point, has_aux=True)
    hessian = problem.along_each_axis(hessian_times, point)
    metric = jnp.abs(jnp.diag(hessian)) + jnp.finfo(point.dtype).eps
    return Expansion(value, gradient, (hessian + hessian.T) / 2, metric)
