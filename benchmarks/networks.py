"""A small neural network in plain JAX, so that the benchmarks of `fit_function` need no library."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Layers = list[tuple[Any, Any]]


def new_layers(sizes: Sequence[int], rng: np.random.Generator) -> Layers:
    """Each layer's weights and biases. The last are zero, so that the network starts constant.

    NumPy draws them, so that they are the same in either precision.
    """
    layers = [
        (rng.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs))
        for inputs, outputs in itertools.pairwise(sizes)
    ]
    weights, biases = layers.pop()
    return jax.device_put([*layers, (0 * weights, biases)])


def network(layers: Layers, row: jax.Array) -> jax.Array:
    *hidden, (last_weights, last_biases) = layers
    for weights, biases in hidden:
        row = jnp.tanh(row @ weights + biases)
    return row @ last_weights + last_biases
