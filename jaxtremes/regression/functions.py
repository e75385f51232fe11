"""Regression in which any JAX function of the covariates, such as a neural network, sets the law.

`jaxtremes.kernels` exports `fit_function`. For a family with parameters θ₁, ..., θₖ and a function
g with the parameters β, it sets

    (link(θ₁), ..., link(θₖ)) = g(β, x)

and minimises the weighted mean of `Family.loss` by `numerics/minibatches.py`. With a network for a
threshold and another for the GPD above it, this is neural extreme quantile regression.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, is_concrete, numeric, row_weights
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.minibatches import Descent, Schedule, descend
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.family import Family
from jaxtremes.regression.registry import read_family
from jaxtremes.status import Status


@pytree
class FunctionFit:
    """The result of `fit_function`, as a pytree. In the losses, epoch 0 is the start."""

    params: Any
    """The parameters with the least held-out loss, in the structure that was given."""
    status: Int[Array, ""]
    """A `Status`. It is `OK` if the held-out loss improved, and then stopped improving. It is
    `NOT_CONVERGED` if that loss never improved, if the epochs ran out first, or if the last epoch
    met a loss that was not finite; `params` are still the best that were found. They are NaN for
    `TOO_FEW`, when no row is left to train on or to hold out, and for `INVALID_DATA`, which
    includes a row that has no finite loss at the start."""
    best_epoch: Int[Array, ""]
    """The epoch that gave `params`."""
    training_loss: Float[Array, " epochs"]
    """The training rows' mean loss during each epoch; NaN after the last one that was run."""
    held_out_loss: Float[Array, " epochs"]
    """The held-out rows' mean loss after each epoch; NaN after the last one that was run."""
    rows_used: Int[Array, ""]
    """The number of rows, held out or not, that have weight and no missing value."""
    skipped_steps: Int[Array, ""]
    """The number of steps that were not taken, because the loss or its gradient was not finite."""
    family: Family = static()
    function: Callable[[Any, Any], Any] = static()

    @full_precision
    def predict(self, x: Any) -> dict[str, Array]:
        """The distribution's parameters at some covariates.

        Args:
            x: Rows of covariates, laid out as those that were fitted.

        Returns:
            Each parameter's value in every row, by its name.
        """
        predictors = _predictors(self.family, self.function, self.params, _read_covariates(x))
        return dict(zip(self.family.links, self.family.parameters(predictors), strict=True))

    def quantile(self, probability: ArrayLike, x: Any) -> Array:
        """The distribution's quantile at some covariates. For a GPD, that is of the excess.

        Args:
            probability: The probability of a lower value, which broadcasts with the rows.
            x: Rows of covariates, laid out as those that were fitted.

        Returns:
            The quantile in every row.
        """
        if self.family.isf is None:
            raise InputError(
                f"The family {self.family.name!r} has no `isf`, so it gives no quantiles. "
                "`predict` gives its parameters."
            )
        probability, *parameters = as_floats(probability, *self.predict(x).values())
        return self.family.isf(1 - probability, *parameters)


def fit_function(
    key: Array,
    family: Family | str,
    function: Callable[[Any, Any], Any],
    params: Any,
    x: Any,
    y: Float[ArrayLike, " n"],
    weights: Float[ArrayLike, " n"] | None = None,
    *,
    held_out: float | Bool[ArrayLike, " n"] = 0.2,
    optimiser: Any = None,
    batch_size: int = 128,
    max_epochs: int = 500,
    patience: int = 20,
    tolerance: float = 1e-4,
) -> FunctionFit:
    """Fit any function of the covariates to a distribution, by optax on minibatches.

    The loss is the family's `loss`, and training stops early, when that of the held-out rows no
    longer falls. Nothing is standardised, so give x and y sizes near one, or rescale them in the
    function. The fit works under `jit`, `vmap` and `jvp`, but not in reverse mode.

    Args:
        key: A JAX random key, for the held-out rows and the minibatches.
        family: A `Family` or its name. For "gpd", y holds excesses.
        function: Maps `params` and one row of x to the family's parameters on the scale of their
            links, such as (log scale, shape) for "gpd". It returns a vector or a tuple in the
            family's order, or a dict by name. For Equinox and Flax NNX, it is
            `lambda network, row: network(row)`; for Flax Linen, `network.apply`.
        params: Any pytree to start from. Its floats and floating arrays are trained, and its other
            leaves, such as activation functions, are kept.
        x: The covariates: an array with the rows along its first axis, or a dict or tuple of them.
        y: The response. A row with NaN in y or x is missing, and is left out.
        weights: The rows' weights; by default one each.
        held_out: The share of the rows to hold out at random, or a boolean mask of them. For a time
            series, hold out whole years.
        optimiser: An optax optimiser; by default `optax.adam(3e-3)`.
        batch_size: The most rows in a minibatch.
        max_epochs: The most passes through the training rows.
        patience: Stop after this many epochs in which the held-out loss has not improved.
        tolerance: The least fall in the mean held-out loss that counts as an improvement.

    Returns:
        A `FunctionFit`, with the best `params` and the history of the losses. A search that fails
        raises nothing: its `status` says so.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> key, x = jax.random.key(0), jnp.linspace(-1, 1, 5000)
        >>> excess = jx.gpd.sample(jax.random.key(1), 0.0, jnp.exp(2 * x**2), 0.1)
        >>> def parabola(params, x):
        ...     return params["curvature"] * x**2, params["shape"]
        >>> start = {"curvature": 0.0, "shape": 0.0}
        >>> fit = jx.kernels.fit_function(key, "gpd", parabola, start, x, excess)
        >>> jx.Status(int(fit.status)).name, round(float(fit.params["curvature"]))
        ('OK', 2)
    """
    family = read_family(family)
    if not callable(function):
        raise InputError("`function` must be callable as function(params, row).")
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise InputError("`optimiser` must be one of optax's, such as optax.adam(1e-3).")
    if checks.number(tolerance, "tolerance") < 0:
        raise InputError(f"`tolerance` cannot be negative, but is {tolerance!r}.")
    schedule = Schedule(
        batch_size=checks.whole_number(batch_size, "batch_size"),
        max_epochs=checks.whole_number(max_epochs, "max_epochs"),
        patience=checks.whole_number(patience, "patience"),
        tolerance=float(tolerance),
    )
    x, y, weights = _read_rows(x, y, weights)
    layout, trained, fixed = _take_apart(params)
    task = _Task(family, function, layout, schedule, optimiser)
    descent, status, rows_used = _fit(
        task, key, trained, fixed, (x, y), weights, _read_held_out(held_out, y)
    )
    return FunctionFit(
        params=layout.assemble(descent.params, fixed),
        status=status,
        best_epoch=descent.best_epoch,
        training_loss=descent.training_loss,
        held_out_loss=descent.held_out_loss,
        rows_used=rows_used,
        skipped_steps=descent.skipped_steps,
        family=family,
        function=function,
    )


@dataclass(frozen=True)
class _Layout:
    """The part of a user's parameters that holds no array, so that it can be static under `jit`."""

    structure: Any
    constants: tuple[Any, ...]
    """The leaves that are not arrays, with None in the places of the others."""

    def assemble(self, trained: Any, fixed: Any) -> Any:
        """The user's pytree, from the other results of `_take_apart`."""
        options = zip(self.structure.flatten_up_to(trained), fixed, self.constants, strict=True)
        leaves = [next(leaf for leaf in each if leaf is not None) for each in options]
        return self.structure.unflatten(leaves)


def _take_apart(params: Any) -> tuple[_Layout, Any, list[Any]]:
    """Separate a pytree's constants, its arrays to train, and its other arrays, such as indices.

    The arrays to train keep the user's structure, to which an optimiser's masks may refer. Each
    part has None in the places of the others.
    """
    leaves, structure = jax.tree.flatten(params)
    blank: list[Any] = [None] * len(leaves)
    trained, fixed, constants = blank.copy(), blank.copy(), blank.copy()
    for place, leaf in enumerate(leaves):
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic | float):
            constants[place] = leaf
        elif jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating):
            (trained[place],) = as_floats(leaf)
        else:
            fixed[place] = jnp.asarray(leaf)
    if all(leaf is None for leaf in trained):
        raise InputError("`params` holds no float to train. Write a starting value of 0 as 0.0.")
    return _Layout(structure, tuple(constants)), jax.tree.unflatten(structure, trained), fixed


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Task:
    """All that a fit is compiled for. A second fit of an equal task reuses the program."""

    family: Family
    function: Callable[[Any, Any], Any]
    layout: _Layout
    schedule: Schedule
    optimiser: Any


@on_any_device
@jax.jit
def _fit(
    task: _Task,
    key: Array,
    trained: Any,
    fixed: list[Any],
    rows: tuple[Any, Array],
    weights: Array,
    held_out: Array,
) -> tuple[Descent, Array, Array]:
    """Return the search's outcome, its status, and the number of rows that it used."""

    def row_losses(trained: Any, batch: tuple[Any, Array]) -> Array:
        x, y = batch
        predictors = _predictors(
            task.family, task.function, task.layout.assemble(trained, fixed), x
        )
        parameters = task.family.parameters([each.astype(y.dtype) for each in predictors])
        return task.family.loss(y, *parameters).astype(y.dtype)

    is_used = (weights > 0) & ~_any_in_row(jnp.isnan, rows)
    split_key, search_key = jax.random.split(key)
    if held_out.ndim == 0:
        held_out = _random_share(split_key, is_used, held_out)
    training, scoring = (jnp.where(is_used & part, weights, 0) for part in (~held_out, held_out))
    descent = descend(
        search_key, row_losses, trained, rows, training, scoring, task.schedule, task.optimiser
    )

    has_bad_weight = ~jnp.all(jnp.isfinite(weights) & (weights >= 0))
    has_infinity = jnp.any(is_used & _any_in_row(jnp.isinf, rows))
    too_few = ~(training.any() & scoring.any())
    has_no_start = ~jnp.isfinite(descent.training_loss[0] + descent.held_out_loss[0])
    # The first cause that applies is the one reported.
    causes = [
        (has_bad_weight | has_infinity, Status.INVALID_DATA),
        (too_few, Status.TOO_FEW),
        (has_no_start, Status.INVALID_DATA),
        (~descent.converged, Status.NOT_CONVERGED),
    ]
    status = jnp.select([applies for applies, _ in causes], [int(code) for _, code in causes])
    has_estimate = (status == Status.OK) | (status == Status.NOT_CONVERGED)
    params = jax.tree.map(lambda leaf: jnp.where(has_estimate, leaf, jnp.nan), descent.params)
    return descent._replace(params=params), status, jnp.count_nonzero(is_used)


def _predictors(family: Family, function: Callable, params: Any, x: Any) -> list[Array]:
    """Apply the user's function to each row of x. Returns a vector for each of the parameters."""
    names = list(family.links)

    def of_row(row: Any) -> list[Array]:
        outputs = function(params, row)
        if isinstance(outputs, Mapping):
            outputs = [outputs[name] for name in names] if set(outputs) == set(names) else []
        elif not isinstance(outputs, tuple | list):
            outputs = list(jnp.ravel(outputs))
        if len(outputs) != len(names) or any(jnp.size(each) != 1 for each in outputs):
            wanted = ", ".join(map(family.predictor_name, names))
            raise InputError(
                f"For one row, `function` must return one number for each of {wanted}: in that "
                f"order, or as a dict with the keys {checks.listing(names)}."
            )
        return [jnp.reshape(each, ()) for each in outputs]

    return jax.vmap(of_row)(x)


def _any_in_row(test: Callable[[Array], Array], rows: Any) -> Bool[Array, " n"]:
    """Whether an elementwise test holds for any value of each row, in a pytree of arrays."""
    found = (test(array).any(axis=range(1, array.ndim)) for array in jax.tree.leaves(rows))
    return functools.reduce(jnp.logical_or, found)


def _random_share(key: Array, is_used: Array, share: Array) -> Bool[Array, " n"]:
    """Mark this share of the rows in use, rounded up, at random."""
    ranks = jnp.where(is_used, jax.random.uniform(key, is_used.shape, jnp.float32), jnp.inf)
    count = jnp.ceil(share * jnp.count_nonzero(is_used).astype(share.dtype))
    is_chosen = jnp.arange(len(ranks)) < count.astype(int)
    return jnp.zeros_like(is_used).at[jnp.argsort(ranks)].set(is_chosen)


def _read_covariates(x: Any) -> Any:
    """Convert each array of x to JAX's. Integers stay integers, since they may be indices."""

    def read(values: Any) -> Array:
        is_whole = isinstance(values, np.ndarray) and values.dtype.kind in "iu"
        is_index = is_whole and not np.ma.is_masked(values)
        return jnp.asarray(np.asarray(values) if is_index else numeric(values, "`x`"))

    x = jax.tree.map(read, x, is_leaf=lambda part: isinstance(part, list))
    lengths = {array.shape[:1] for array in jax.tree.leaves(x)}
    if len(lengths) != 1 or () in lengths:
        raise InputError("`x` must be an array of rows, or several with the same number of rows.")
    return x


def _read_rows(x: Any, y: ArrayLike, weights: ArrayLike | None) -> tuple[Any, Array, Array]:
    """Check that the covariates, the response and the weights have the same rows."""
    x, (y,) = _read_covariates(x), as_floats(numeric(y, "`y`"))
    count = len(jax.tree.leaves(x)[0])
    if y.shape != (count,) or count == 0:
        raise InputError(
            f"`y` must be a vector with a value for each row of `x`, and at least one. It has the "
            f"shape {y.shape}, and `x` has {count:,} rows."
        )
    return x, y, row_weights(None if weights is None else numeric(weights, "`weights`"), y)


def _read_held_out(held_out: Any, y: Array) -> Array:
    """Return `held_out` as a scalar share of the rows, or as a mask of them."""
    if np.ndim(held_out) == 0:
        share = checks.probability(held_out, "held_out") if is_concrete(held_out) else held_out
        return jnp.asarray(share, y.dtype)
    mask = held_out if isinstance(held_out, jax.Array) else np.asarray(held_out)
    if mask.dtype != bool or mask.shape != y.shape:
        raise InputError(f"`held_out` must be a share, or a boolean mask of the {len(y):,} rows.")
    return jnp.asarray(mask)
