"""The base class of the four dependence models of `fit_mgp`.

A model is defined by a generator Y, a random vector with unit means and D components. On the unit
Pareto scale, the measure of a set is

    ∫ P(Y / t in the set) dt

Being homogeneous, the measure of a box is a signed sum over its faces (Euler's theorem). A face is
a side of the box, on which one component j equals its lower or upper level a. It has the weight

    Pⱼ(a Z in the box) / a

Here Z = Y / Yⱼ, so that Zⱼ = 1, and Pⱼ is the law of Y tilted by Yⱼ: its density is multiplied by
Yⱼ. A family supplies these face probabilities and draws from them; the measures and the sampler
here are built on those. The sampler is the composition sampling of Belzile, Hazra and Yadav (2023),
corrected for unequal thresholds.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics import loops
from jaxtremes.numerics.arrays import as_floats, is_concrete, numeric
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.orthant import LogEstimate
from jaxtremes.numerics.programs.program import Program

RISKS = ("max", "min", "sum")
# Samples are drawn in blocks of about this many values, which bounds the working memory.
_BLOCK_VALUES = 2**23

LogBound = Float[Array, " D"] | None
"""Logs of a box's lower or upper levels. None, or an infinite entry, is no bound."""


class Dependence(ABC):
    """A model of extremal dependence, as an immutable pytree.

    Levels are on the unit Pareto scale, with components on the last axis. Parameters are checked
    when they are concrete. Invalid traced ones give NaN.
    """

    name: ClassVar[str]
    # The names of the parameters, which are the leaves of the pytree.
    fields: ClassVar[tuple[str, ...]]
    # Whether the components are independent given a common factor, so that integrals have one or
    # two dimensions. Otherwise they need quasi-Monte Carlo.
    one_factor: bool = True

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls.unflatten)

    @property
    def dimension(self) -> int | None:
        """The number of components; None if exchangeable, when any number will do."""
        first = getattr(self, self.fields[0])
        return first.shape[-1] if first.ndim == 2 else None

    def exponent_measure(self, u: Float[ArrayLike, "*batch D"]) -> Float[Array, "*batch"]:
        """V(u) = E max Yⱼ / uⱼ: the measure of some component exceeding its level.

        Args:
            u: Positive levels on the unit Pareto scale, with components on the last axis.
        """
        return jnp.exp(self.log_exponent_measure(u))

    def joint_measure(self, u: Float[ArrayLike, "*batch D"]) -> Float[Array, "*batch"]:
        """Ξ(u) = E min Yⱼ / uⱼ: the measure of every component exceeding its level.

        Args:
            u: Positive levels on the unit Pareto scale, with components on the last axis.
        """
        return jnp.exp(self.log_joint_measure(u))

    def log_exponent_measure(self, u: Float[ArrayLike, "*batch D"]) -> Float[Array, "*batch"]:
        """The log of the exponent measure V(u).

        Args:
            u: Positive levels on the unit Pareto scale, with components on the last axis.
        """
        return _apply(type(self).log_union, *self._with_levels(u))

    def log_joint_measure(self, u: Float[ArrayLike, "*batch D"]) -> Float[Array, "*batch"]:
        """The log of the joint measure Ξ(u), which stays finite where Ξ underflows.

        Args:
            u: Positive levels on the unit Pareto scale, with components on the last axis.
        """
        return _apply(type(self).log_intersection, *self._with_levels(u))

    def log_measure(
        self, lower: Float[ArrayLike, "*batch D"], upper: Float[ArrayLike, "*batch D"]
    ) -> LogEstimate:
        """The log measure of the box lower < X <= upper.

        Args:
            lower: Levels on the unit Pareto scale. Zero is no bound, but some level must be
                positive, or the measure is infinite.
            upper: Levels on the same scale. Infinity is no bound.

        Returns:
            The log measure's `value`, and its Monte Carlo `error`.
        """
        model, *bounds = self._with_levels(lower, upper, zeros=True)
        return _apply(type(self).log_box, model, *bounds)

    def log_intensity(
        self, x: Float[ArrayLike, "*batch D"], censor: float | None = None
    ) -> Float[Array, "*batch"]:
        """The log of the measure's density λ(x).

        Args:
            x: Points on the unit Pareto scale, with components on the last axis.
            censor: Components at or below this level are integrated out; None censors nothing.
        """
        model, x = self._with_levels(x, zeros=True)
        if censor is None:
            # The None is `observed`, and means that no component is censored.
            return _apply(type(self).row_intensity, model, x, None)
        return _apply(_log_censored, model, x, jnp.full_like(x, censor))

    def chi(self, size: int = 2) -> Float[Array, "..."]:
        """The tail correlation χ: the limiting chance that all are extreme, given that one is.

        Args:
            size: The number of components. It must be two if the model has a matrix.

        Returns:
            One number, or for a model with a matrix, the matrix of each pair's χ.
        """
        if checks.whole_number(size, "size") == 2:
            return self.pair_chi()
        if self.dimension is not None:
            raise InputError(
                "In a model with a matrix, χ of more than two components depends on which they "
                "are. Choose them with `subset`, and use its `joint_measure`."
            )
        return self.joint_measure(np.ones(int(size)))

    def subset(self, components: Sequence[int] | Array) -> Self:
        """The model of some of the components.

        Args:
            components: Their distinct numbers, counted from zero.
        """
        index = jnp.asarray(components)
        if is_concrete(index) and self.dimension is not None:
            listed = index.tolist()
            if len(set(listed) & set(range(self.dimension))) < len(listed):
                raise InputError(
                    f"`components` must be distinct numbers from 0 to {self.dimension - 1}."
                )
        places = jnp.ix_(index, index)
        return jax.tree.map(lambda leaf: leaf[places] if leaf.ndim == 2 else leaf, self)

    def sample(
        self, key: Array, n: int, u: Float[ArrayLike, " D"], risk: str = "max"
    ) -> Float[Array, "n D"]:
        """Exact draws of X, given that a risk function of X / u exceeds one.

        Args:
            key: A JAX random key.
            n: The number of draws.
            u: A finite threshold for each component, on the unit Pareto scale.
            risk: The risk function: "max", "min" or "sum".

        Returns:
            A matrix with a row for each draw, on the unit Pareto scale.
        """
        n, risk = checks.whole_number(n, "n"), checks.choice(risk, RISKS, "risk")
        model, u = self._with_levels(u)
        if u.ndim != 1 or (is_concrete(u) and not np.isfinite(u).all()):
            raise InputError("`u` must be one finite threshold for each component.")
        return _sample(model, key, n, u, risk)

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            plain = isinstance(value, np.ndarray | jax.Array) and is_concrete(value)
            return np.array2string(np.asarray(value), precision=4) if plain else repr(value)

        fields = ", ".join(f"{name}={show(getattr(self, name))}" for name in self.fields)
        return f"{type(self).__name__}({fields})"

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")

    # Whether the parameters are in range. It works on traced ones, which the constructor cannot
    # check.
    @abstractmethod
    def is_valid(self) -> Bool[Array, ""]: ...

    # The log probability of one face, log Pⱼ(lower < log Z <= upper). The j-th bounds are ignored.
    @abstractmethod
    def log_face(self, j: Array, lower: LogBound, upper: LogBound) -> LogEstimate: ...

    # Draw `n` faces j in proportion to their weights, and log Z from each within its bounds.
    # `log_u` has the faces' log levels. Row j of `lower` and `upper` has the bounds for face j, and
    # None is no bound. Returns each draw's j, and its log Z.
    @abstractmethod
    def draw_faces(
        self, key: Array, n: int, log_u: Array, lower: Array | None, upper: Array | None
    ) -> tuple[Int[Array, " n"], Float[Array, "n D"]]: ...

    # The log intensity of one row. Components that are not `observed` are censored, and `log_x`
    # holds the censoring level for them. None means that all are observed.
    @abstractmethod
    def row_intensity(self, log_x: Array, observed: Array | None) -> Array: ...

    # The tail correlation of two components, or the matrix of those of all pairs.
    @abstractmethod
    def pair_chi(self) -> Array: ...

    # The size of the largest array that one face works on, which decides how many go in a batch.
    @abstractmethod
    def face_work(self, dimension: int) -> int: ...

    # The size of the largest array that one censored row works on.
    @abstractmethod
    def row_work(self, dimension: int) -> int: ...

    # Raise an error if the model cannot have `size` components.
    def check_dimension(self, size: int) -> None:
        if self.dimension not in (None, size):
            raise InputError(
                f"The model has {self.dimension} components, but {size} levels were given."
            )

    # The log of the exponent measure V, for one row of log levels.
    def log_union(self, log_u: Array) -> Array:
        return self.sum_faces(log_u[None], lower=None, upper=log_u).value

    # The log of the joint measure Ξ, for one row of log levels.
    def log_intersection(self, log_u: Array) -> Array:
        value = self.sum_faces(log_u[None], lower=log_u, upper=None).value
        return jnp.where(jnp.isposinf(log_u).any(), -jnp.inf, value)

    # The log measure of one box, from the logs of its levels. It is -inf for an empty box, and inf
    # for one with no lower level.
    def log_box(self, lower: Array, upper: Array) -> LogEstimate:
        value, error = self.sum_faces(jnp.stack([lower, upper]), lower, upper)
        value = jnp.where(jnp.isneginf(lower).all(), jnp.inf, value)
        return LogEstimate(jnp.where((lower >= upper).any(), -jnp.inf, value), error)

    # The log of a signed sum of face weights, for the box from `lower` to `upper`. The first row of
    # `places` has the log levels of the faces that are added, and any second row those of the faces
    # that are subtracted. An infinite level has no face.
    def sum_faces(self, places: Array, lower: LogBound, upper: LogBound) -> LogEstimate:
        size = places.shape[1]
        present = jnp.isfinite(places.ravel())
        places = jnp.where(present, places.ravel(), 0)

        def face(j: Array, place: Array) -> LogEstimate:
            if size == 1:
                # With no other component, the face has a log probability of zero, and no error. The
                # product gives each zero the type of `place`.
                return LogEstimate(0 * place, 0 * place)
            # The bounds on Z are the box's, divided by the face's level.
            return self.log_face(j, *jax.tree.map(lambda bound: bound - place, (lower, upper)))

        index = jnp.arange(len(places))
        # `places` has been flattened, so `index % size` is each face's component, and the first
        # `size` faces are those that are added.
        logs, errors = chunked_vmap(face, index % size, places, values_each=self.face_work(size))
        logs = jnp.where(present, logs - places, -jnp.inf)
        # A log-sum-exp with signs: the largest term is factored out, so that none overflows.
        top = jax.lax.stop_gradient(jnp.where(present.any(), logs.max(), 0))
        weights = jnp.exp(logs - top)
        total = jnp.sum(jnp.where(index < size, weights, -weights))
        error = jax.lax.stop_gradient(jnp.linalg.norm(weights * errors) / total)
        return LogEstimate(top + jnp.log(total), error)

    # Set attributes in a constructor, which `__setattr__` would refuse.
    def set_fields(self, **values: Any) -> None:
        self.__dict__.update(values)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], bool]:
        """The pytree's leaves with their names, and its static part, which is `one_factor`."""
        keyed = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self.fields]
        return keyed, self.one_factor

    # Build a model from its parameters with no checks, as JAX and the optimisers need to.
    @classmethod
    def unflatten(cls, one_factor: bool, leaves: Any) -> Self:
        model = object.__new__(cls)
        model.set_fields(one_factor=one_factor, **dict(zip(cls.fields, leaves, strict=True)))
        return model

    def _with_levels(self, *levels: Any, zeros: bool = False) -> tuple[Any, ...]:
        """The model and the checked levels, in one floating type. `zeros` allows levels of zero."""
        leaves, structure = jax.tree.flatten(self)
        converted = as_floats(*leaves, *(numeric(each, "Levels") for each in levels))
        arrays = converted[len(leaves) :]
        if len({array.shape for array in arrays}) > 1:
            arrays = tuple(jnp.broadcast_arrays(*arrays))
        if arrays[0].ndim == 0 or arrays[0].shape[-1] == 0:
            raise InputError("Give a level for each component, along the last axis.")
        self.check_dimension(arrays[0].shape[-1])
        for array in map(np.asarray, filter(is_concrete, arrays)):
            allowed = array >= 0 if zeros else array > 0
            if not allowed.all():
                raise InputError(
                    f"Levels on the unit Pareto scale, 1 / (1 - probability), must be positive, "
                    f"not {array.min():g}."
                )
        return jax.tree.unflatten(structure, converted[: len(leaves)]), *arrays


def scalar_parameter(value: Any, name: str, lowest: float, highest: float = math.inf) -> Array:
    """A parameter as a scalar array. If concrete, it must be above `lowest`, up to `highest`."""
    value = numeric(value, f"`{name}`")
    (array,) = as_floats(value)
    if array.ndim:
        raise InputError(f"`{name}` must be one number. For several models, use `jax.vmap`.")
    if is_concrete(value) and not lowest < checks.number(value, name) <= highest:
        limit = f" and at most {highest:g}" if highest < math.inf else ""
        raise InputError(f"`{name}` must be above {lowest:g}{limit}, not {float(value):g}.")
    return array


@functools.partial(Program, static_argnums=0)
def _apply(function: Callable[..., Any], model: Dependence, *levels: Array | None) -> Any:
    """Map a function of the model and one row of log levels over the levels' leading axes.

    The result is NaN for invalid parameters, and for a row with a NaN.
    """
    *batch, size = jax.tree.leaves(levels)[0].shape

    def logs(array: Array) -> Array:
        # Zero and infinity are kept out of the log, whose gradient there would not be finite.
        absent = (array == 0) | jnp.isposinf(array)
        logged = jnp.log(jnp.where(absent, 1, array))
        # The sign gives -inf for a level of zero, and inf for one of infinity.
        return jnp.where(absent, jnp.sign(array - 1) * jnp.inf, logged).reshape(-1, size)

    rows = jax.tree.map(logs, levels)
    results = chunked_vmap(
        functools.partial(function, model), *rows, values_each=model.face_work(size)
    )
    # The stack's axes are the sets of levels, the rows, and the components.
    valid = model.is_valid() & ~jnp.isnan(jnp.stack(jax.tree.leaves(rows))).any(axis=(0, 2))
    return jax.tree.map(lambda array: jnp.where(valid, array, jnp.nan).reshape(batch), results)


def _log_censored(model: Dependence, log_x: Array, log_censor: Array) -> Array:
    """The log intensity of one censored row, which is infinite if all of it is censored."""
    observed = log_x > log_censor
    value = model.row_intensity(jnp.maximum(log_x, log_censor), observed)
    return jnp.where(observed.any(), value, jnp.inf)


@functools.partial(Program, static_argnums=(2, 4))
def _sample(model: Dependence, key: Array, n: int, u: Array, risk: str) -> Array:
    """Draw in blocks that are written in place, which needs little memory beyond the result."""
    blocks = math.ceil(n * len(u) / _BLOCK_VALUES)
    if blocks == 1:
        return _sample_block(model, key, n, u, risk)
    size = math.ceil(n / blocks)

    def fill(index: Array, draws: Array) -> Array:
        """Write the block with this `index` into its rows of `draws`."""
        block = _sample_block(model, jax.random.fold_in(key, index), size, u, risk)
        return jax.lax.dynamic_update_slice_in_dim(draws, block, index * size, 0)

    return loops.fori_loop(0, blocks, fill, jnp.zeros((n, len(u)), u.dtype))


def _sample_block(model: Dependence, key: Array, n: int, u: Array, risk: str) -> Array:
    """Draw `n` rows by composition: a face, Z from that face, and a unit Pareto radius."""
    for_faces, for_radii = jax.random.split(key)
    log_u = jnp.log(u)
    log_radii = jax.random.exponential(for_radii, (n, 1), u.dtype)
    if len(u) == 1:
        return u * jnp.exp(log_radii)
    # On face j, component j is the least or the greatest of X / u, which bounds Zᵢ by uᵢ / uⱼ.
    ratios = log_u - log_u[:, None]
    lower = ratios if risk == "min" else None
    upper = ratios if risk == "max" else None
    faces, log_z = model.draw_faces(for_faces, n, log_u, lower, upper)
    log_z = jnp.where(jnp.arange(len(u), dtype=faces.dtype) == faces[:, None], 0, log_z)
    if risk == "sum":
        log_scale = -jax.nn.logsumexp(log_z - log_u, axis=1, keepdims=True)
    else:
        log_scale = log_u[faces, None]
    return jnp.where(model.is_valid(), jnp.exp(log_radii + log_scale + log_z), jnp.nan)
