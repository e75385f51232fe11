"""Minimisation of a mean loss over rows, by optax on minibatches, with early stopping.

This serves fits with too many parameters for Newton's method. It minimises

    Σᵢ wᵢ loss(θ, rowᵢ) / Σᵢ wᵢ

over the training rows. An *epoch* takes them all once, in a new random order. Its estimate is the
mean of θ over its steps, which removes most of the minibatches' noise without a schedule for the
learning rate. The search ends when the same mean over the held-out rows has stopped falling, and
returns the estimate for which that was least.

A set of rows is a vector of weights. Rows without weight are never visited, so they cost no steps
and may hold NaN. optax is imported only when a search is traced.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.pytrees import item, tree_where

RowLosses = Callable[[Any, Any], Float[Array, " batch"]]
"""Maps the parameters, and a pytree with some rows along its first axis, to each row's loss."""

# Adam's learning rate, if no optimiser is given. It suits inputs and outputs of a size near one.
_LEARNING_RATE = 3e-3


class Schedule(NamedTuple):
    """The size of a search's steps, and when it ends. These are Python numbers, and not traced."""

    batch_size: int
    max_epochs: int
    patience: int
    """The search ends after this many epochs in which the held-out loss has not improved."""
    tolerance: float
    """The least fall in the held-out loss that counts as an improvement."""


class Descent(NamedTuple):
    """The outcome of `descend`. Epoch 0 is the start, and epochs that were not run have NaN."""

    params: Any
    """The estimate of the epoch with the least held-out loss."""
    best_epoch: Int[Array, ""]
    training_loss: Float[Array, " epochs"]
    """The mean loss of the training rows, each taken as its minibatch came up."""
    held_out_loss: Float[Array, " epochs"]
    skipped_steps: Int[Array, ""]
    """The number of steps that were not taken, because the loss or its gradient was not finite."""
    converged: Bool[Array, ""]
    """Whether the held-out loss improved and then stopped, and the last epoch was all finite."""


class _Search(NamedTuple):
    """The state between epochs."""

    outcome: Descent
    params: Any
    optimiser_state: Any
    epoch: Int[Array, ""]
    last_improved: Int[Array, ""]
    """The last epoch that improved the held-out loss by the tolerance."""


class _Batches(NamedTuple):
    """A set of rows, divided into minibatches whose sizes differ by at most one."""

    order: Int[Array, " n"]
    """The indices of all the rows, beginning with those that have weight."""
    weights: Float[Array, " n"]
    """Each row's share of the whole set's weight."""
    rows_used: Int[Array, ""]
    size: int

    @property
    def number(self) -> Int[Array, ""]:
        return (self.rows_used + self.size - 1) // self.size

    def loss(self, row_losses: RowLosses, params: Any, rows: Any, batch: Array) -> Array:
        """The part of the set's mean loss that comes from one minibatch."""
        places = batch + self.number * jnp.arange(self.size, dtype=batch.dtype)
        # A batch is filled up with copies of its first row, which are given no weight.
        is_filler = places >= self.rows_used
        indices = self.order[jnp.where(is_filler, batch, places)]
        losses = row_losses(params, item(rows, indices))
        return jnp.sum(jnp.where(is_filler, 0, self.weights[indices] * losses))


def descend(
    key: Array,
    row_losses: RowLosses,
    start: Any,
    rows: Any,
    training_weights: Float[Array, " n"],
    held_out_weights: Float[Array, " n"],
    schedule: Schedule,
    optimiser: Any = None,
) -> Descent:
    """Minimise the training rows' mean loss from `start`, until the held-out rows' stops falling.

    `start` is a pytree of floating arrays, and `rows` one whose arrays have the rows along their
    first axis. The losses must have the type of the weights. `optimiser` is any of optax's, and by
    default Adam. If the loss is not finite at the start, no step is taken.
    """
    import optax

    optimiser = optax.adam(_LEARNING_RATE) if optimiser is None else optimiser
    optimiser = optax.with_extra_args_support(optimiser)
    held_out = _in_batches(held_out_weights, schedule.batch_size)

    def unfinished(search: _Search) -> Array:
        outcome = search.outcome
        has_start = jnp.isfinite(outcome.training_loss[0] + outcome.held_out_loss[0])
        is_patient = search.epoch - search.last_improved < schedule.patience
        return has_start & is_patient & (search.epoch < schedule.max_epochs)

    def advance(search: _Search) -> _Search:
        """Run an epoch, score its estimate on the held-out rows, and keep it if it is the best."""
        epoch, outcome = search.epoch + 1, search.outcome
        training = _in_batches(
            training_weights, schedule.batch_size, jax.random.fold_in(key, epoch)
        )
        ended = _run_epoch(row_losses, rows, training, optimiser, search)
        score = _mean_loss(row_losses, ended.estimate, rows, held_out)
        is_best = score < outcome.held_out_loss[outcome.best_epoch]
        improved = score < outcome.held_out_loss[search.last_improved] - schedule.tolerance
        last_improved = jnp.where(improved, epoch, search.last_improved)
        has_stalled = epoch - last_improved >= schedule.patience
        is_finite = jnp.isfinite(score) & (ended.skipped_steps == 0)
        outcome = Descent(
            params=tree_where(is_best, ended.estimate, outcome.params),
            best_epoch=jnp.where(is_best, epoch, outcome.best_epoch),
            training_loss=outcome.training_loss.at[epoch].set(ended.loss),
            held_out_loss=outcome.held_out_loss.at[epoch].set(score),
            skipped_steps=outcome.skipped_steps + ended.skipped_steps,
            converged=has_stalled & (last_improved > 0) & is_finite,
        )
        return _Search(outcome, ended.params, ended.optimiser_state, epoch, last_improved)

    def history_from(batches: _Batches) -> Array:
        first = _mean_loss(row_losses, start, rows, batches)
        return jnp.full(schedule.max_epochs + 1, jnp.nan, first.dtype).at[0].set(first)

    zero = jnp.zeros((), jnp.int32)
    unmoved = Descent(
        params=start,
        best_epoch=zero,
        training_loss=history_from(_in_batches(training_weights, schedule.batch_size)),
        held_out_loss=history_from(held_out),
        skipped_steps=zero,
        converged=jnp.array(False),
    )
    first = _Search(unmoved, start, optimiser.init(start), epoch=zero, last_improved=zero)
    return loops.while_loop(unfinished, advance, first).outcome


class _Epoch(NamedTuple):
    """The state between the steps of an epoch."""

    params: Any
    optimiser_state: Any
    estimate: Any
    """The mean of the parameters over the steps so far."""
    loss: Float[Array, ""]
    skipped_steps: Int[Array, ""]


def _run_epoch(
    row_losses: RowLosses, rows: Any, batches: _Batches, optimiser: Any, search: _Search
) -> _Epoch:
    """Take a step for each minibatch, from where the search stands."""
    import optax

    number = batches.number.astype(batches.weights.dtype)

    def step(batch: Array, epoch: _Epoch) -> _Epoch:
        """Update the parameters by one minibatch, unless that would make anything not finite."""

        def objective(params: Any) -> Array:
            return number * batches.loss(row_losses, params, rows, batch)

        value, gradient = jax.value_and_grad(objective)(epoch.params)
        # optax mixes its integer count of steps with floats, which strict promotion would refuse.
        with jax.numpy_dtype_promotion("standard"):
            # Line searches and schedules that watch the loss need the keywords.
            updates, state = optimiser.update(
                gradient,
                epoch.optimiser_state,
                epoch.params,
                value=value,
                grad=gradient,
                value_fn=objective,
            )
            moved = optax.apply_updates(epoch.params, updates)
        arrays = jax.tree.leaves((value, gradient, moved))
        is_finite = jnp.all(jnp.stack([jnp.isfinite(array).all() for array in arrays]))
        params, state = tree_where(is_finite, (moved, state), (epoch.params, epoch.optimiser_state))

        def running_mean(mean: Array, newest: Array) -> Array:
            return mean + (newest - mean) / (batch + 1).astype(mean.dtype)

        return _Epoch(
            params=params,
            optimiser_state=state,
            estimate=jax.tree.map(running_mean, epoch.estimate, params),
            loss=epoch.loss + value / number,
            skipped_steps=jnp.where(is_finite, epoch.skipped_steps, epoch.skipped_steps + 1),
        )

    zero = jnp.zeros_like(batches.number)
    first = _Epoch(search.params, search.optimiser_state, search.params, 0 * number, zero)
    return loops.fori_loop(zero, batches.number, step, first)


def _in_batches(weights: Array, size: int, key: Array | None = None) -> _Batches:
    """Divide the rows that have weight into minibatches, at random if there is a `key`."""
    is_used = weights > 0
    if key is None:
        (order,) = jnp.nonzero(is_used, size=len(weights))
    else:
        ranks = jax.random.uniform(key, weights.shape, jnp.float32)
        order = jnp.argsort(jnp.where(is_used, ranks, jnp.inf))
    rows_used = jnp.count_nonzero(is_used).astype(jnp.int32)
    return _Batches(order, weights / weights.sum(), rows_used, min(size, len(weights)))


def _mean_loss(row_losses: RowLosses, params: Any, rows: Any, batches: _Batches) -> Array:
    """The weighted mean loss of a set of rows. Only one minibatch is in memory at a time."""

    def add(batch: Array, total: Array) -> Array:
        return total + batches.loss(row_losses, params, rows, batch)

    # Without any row that has weight, the mean is NaN.
    nothing = jnp.where(batches.rows_used > 0, 0, jnp.nan).astype(batches.weights.dtype)
    return loops.fori_loop(jnp.zeros_like(batches.number), batches.number, add, nothing)
