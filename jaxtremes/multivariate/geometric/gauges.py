"""Gauge functions g, whose limit set is {x: g(x) <= 1}, and the coordinates they are fitted in."""

import copyreg
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.linalg import factorise
from jaxtremes.numerics.pickling import by_fields
from jaxtremes.numerics.runtime import untraced
from jaxtremes.tables.names import known_column

NAMES = ("gaussian", "logistic", "inverted_logistic", "asymmetric_logistic")

_ALPHA_RANGE = (0.02, 1.0)
_MOST_GROUPS = 8
# Minima over components are softened by this share of the radius, so that they have a Hessian.
_SOFTNESS = 1e-3

Groups = tuple[tuple[int, ...], ...]


class GaugeSearch(NamedTuple):
    name: str
    labels: tuple[tuple[str, tuple[int, ...]], ...]
    """Each parameter's name, and the columns it belongs to."""
    value: Callable[[Float[Array, " D"], Float[Array, " p"]], Float[Array, ""]]
    starts: tuple[tuple[float, ...], ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    parameters: Callable[[Array], Array] = jnp.asarray
    recipe: tuple = ()
    """The arguments of `named_gauge`; none for a user's own."""
    natural: Callable[[Array, Array], Array] | None = None
    """`value` from the parameters, if they are not the coordinates."""


class Gauge:
    """A gauge of your own: a JAX `function(x, **parameters)` of one point, with g(t x) = t g(x).

    `start` gives each parameter's first value, and `bounds` any (lowest, highest).

    >>> Gauge(lambda x, p: (x**p).sum() ** (1 / p), start={"p": 2.0}, bounds={"p": (1, 20)})
    Gauge(p)
    """

    def __init__(
        self,
        function: Callable[..., Any],
        start: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        start, bounds = start or {}, bounds or {}
        if not (callable(function) and isinstance(start, Mapping) and isinstance(bounds, Mapping)):
            raise InputError("A `Gauge` takes a function, and dicts by parameter name.")
        first = {name: checks.number(value, f"start[{name!r}]") for name, value in start.items()}
        ranges = dict.fromkeys(first, (-math.inf, math.inf))
        for name, ends in bounds.items():
            value = first[checks.choice(name, first, "parameter")]
            if np.shape(ends) != (2,) or not ends[0] <= value <= ends[1]:
                raise InputError(f"The `bounds` of {name!r} must be a pair around its `start`.")
            ranges[name] = float(ends[0]), float(ends[1])
        self.search = GaugeSearch(
            "custom",
            tuple((name, ()) for name in first),
            lambda x, point: function(x, **dict(zip(first, point, strict=True))),
            (tuple(first.values()),),
            tuple(low for low, _ in ranges.values()),
            tuple(high for _, high in ranges.values()),
        )

    def __repr__(self) -> str:
        return f"Gauge({', '.join(name for name, _ in self.search.labels)})"


def read_gauge(gauge: Any, groups: Any, columns: Sequence[str], exchangeable: bool) -> GaugeSearch:
    size = len(columns)
    if groups is not None and gauge != "asymmetric_logistic":
        raise InputError('Only the "asymmetric_logistic" `gauge` takes `groups`.')
    if callable(gauge):
        gauge = Gauge(gauge)
    if isinstance(gauge, Gauge):
        untraced(_check_custom, gauge.search, size)
        return gauge.search
    if checks.choice(gauge, NAMES, "gauge") != "asymmetric_logistic":
        return named_gauge(gauge, size, exchangeable, ())
    if exchangeable and groups is not None:
        raise InputError("Columns in different `groups` are not `exchangeable`.")
    return named_gauge(gauge, size, exchangeable, _read_groups(groups, columns))


def named_gauge(gauge: str, size: int, exchangeable: bool, groups: Groups) -> GaugeSearch:
    return _search(gauge, size, exchangeable, groups)._replace(
        recipe=(gauge, size, exchangeable, groups)
    )


def _search(gauge: str, size: int, exchangeable: bool, groups: Groups) -> GaugeSearch:
    if gauge == "gaussian":
        return _equicorrelated(size) if exchangeable else _gaussian(size)
    if gauge == "asymmetric_logistic":
        return _asymmetric_logistic(groups, size)
    value = _logistic if gauge == "logistic" else _inverted_logistic
    lower, upper = zip(_ALPHA_RANGE)
    return GaugeSearch(gauge, (("alpha", ()),), value, ((0.3,), (0.8,)), lower, upper)


def _logistic(x: Array, point: Array) -> Array:
    return x.min() + jnp.sum(x - x.min()) / point[0]


def _inverted_logistic(x: Array, point: Array) -> Array:
    return jnp.exp(point[0] * jax.nn.logsumexp(jnp.log(x) / point[0]))


@functools.cache
def _equicorrelated(size: int) -> GaugeSearch:
    def value(x: Array, point: Array) -> Array:
        shared = point[0]
        return (x.sum() - shared * jnp.sqrt(x).sum() ** 2 / (1 + (size - 1) * shared)) / (
            1 - shared
        )

    labels = (("correlation", ()),)
    return GaugeSearch("gaussian", labels, value, ((0.2,), (0.8,)), (-0.99 / (size - 1),), (0.999,))


@functools.cache
def _gaussian(size: int) -> GaugeSearch:
    """A point is the strict lower triangle of a factor whose rows are then scaled to length one."""
    below = np.tril_indices(size, -1)

    def correlation(point: Array) -> Array:
        raw = jnp.eye(size, dtype=point.dtype).at[below].set(point)
        factor = raw / jnp.linalg.norm(raw, axis=1, keepdims=True)
        return factor @ factor.T

    def value(x: Array, matrix: Array) -> Array:
        return jnp.sum((factorise(matrix)[1] @ jnp.sqrt(x)) ** 2)

    def natural(x: Array, entries: Array) -> Array:
        half = (jnp.eye(size, dtype=x.dtype) / 2).at[np.triu_indices(size, 1)].set(entries)
        return value(x, half + half.T)

    def start(shared: float) -> tuple[float, ...]:
        factor = np.linalg.cholesky(shared + (1 - shared) * np.eye(size))
        return tuple((factor / np.diag(factor)[:, None])[below])

    return GaugeSearch(
        "gaussian",
        tuple(("correlation", pair) for pair in itertools.combinations(range(size), 2)),
        lambda x, point: value(x, correlation(point)),
        (start(0.2), start(0.7)),
        (-30.0,) * len(below[0]),
        (30.0,) * len(below[0]),
        lambda point: correlation(point)[np.triu_indices(size, 1)],
        natural=natural,
    )


@functools.cache
def _asymmetric_logistic(groups: Groups, size: int) -> GaugeSearch:
    """The cheapest way to explain x by groups that are extreme together.

    Each group in use costs its least component, and each component its rise above that, over α.
    """
    shared = [group for group in groups if len(group) > 1]
    member = np.array([np.isin(range(size), group) for group in shared])
    alone = np.array([(j,) in groups for j in range(size)])
    uses = np.array(list(itertools.product([False, True], repeat=len(shared))))
    uses = uses[((uses @ member) | alone).all(axis=1)]
    offered = np.concatenate([uses[:, :, None] & member, np.tile(alone, (len(uses), 1, 1))], 1)

    def value(x: Array, point: Array) -> Array:
        soft, least = _SOFTNESS * x.sum(), jnp.where(member, x, jnp.inf).min(axis=1)
        costs = jnp.vstack([(x - least[:, None]) / point[:, None], x])
        cheapest = -soft * jax.nn.logsumexp(jnp.where(offered, -costs / soft, -jnp.inf), axis=1)
        return -soft * jax.nn.logsumexp(-(uses @ least + cheapest.sum(axis=1)) / soft)

    starts = ((0.3,) * len(shared), (0.7,) * len(shared))
    lower, upper = ((end,) * len(shared) for end in _ALPHA_RANGE)
    labels = tuple(("alpha", group) for group in shared)
    return GaugeSearch("asymmetric_logistic", labels, value, starts, lower, upper)


def _read_groups(groups: Any, columns: Sequence[str]) -> Groups:
    every = range(len(columns))
    if groups is None:
        return (*((j,) for j in every), tuple(every))
    if not isinstance(groups, list | tuple):
        raise InputError("`groups` is a list of lists of columns that are extreme together.")
    found = {
        tuple(sorted({columns.index(known_column(name, columns, "the model")) for name in g}))
        for g in (checks.several(group, "groups") for group in groups)
    }
    found |= {(j,) for j in set(every).difference(*found)}
    if not 1 <= (count := sum(len(group) > 1 for group in found)) <= _MOST_GROUPS:
        raise InputError(
            f"`groups` needs from 1 to {_MOST_GROUPS} groups of several columns, not {count}."
        )
    return tuple(sorted(found))


def _check_custom(search: GaugeSearch, size: int) -> None:
    points = np.random.default_rng(0).dirichlet(np.ones(size), 16)
    try:
        gauge = jax.vmap(lambda x: search.value(x, jnp.array(search.starts[0])))
        near, far = np.asarray(gauge(points)), np.asarray(gauge(3 * points))
    except TypeError as error:
        raise InputError(
            "The `gauge` must be written with jax.numpy, and its parameters named in a `Gauge`: "
            f"{str(error).splitlines()[0]}"
        ) from error
    if near.shape != (16,) or not (near > 0).all():
        raise InputError("At its `start`, the `gauge` must give one positive number for a point.")
    if not np.allclose(far, 3 * near, rtol=1e-4):
        raise InputError("The `gauge` must be homogeneous: g(t x) = t g(x).")


def _reduce(search: GaugeSearch) -> tuple[Any, ...]:
    """Pickle one of our gauges as the call that makes it, and a user's by its functions."""
    return (named_gauge, search.recipe) if search.recipe else by_fields(search)


copyreg.pickle(GaugeSearch, _reduce)
