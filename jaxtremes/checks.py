"""Checks of the arguments that verbs are given. Each failure names its cause."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxtremes.errors import InputError

_LISTED = 12
_MOST_DRAWS, _MOST_VALUES = 2 * 10**7, 10**9


def listing(names: Iterable[Any]) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [repr(str(name)) for name in names]
    extra = len(quoted) - _LISTED
    return ", ".join(quoted[:_LISTED]) + (f" and {extra:,} more" if extra > 0 else "")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def choice(value: Any, options: Iterable[str], name: str) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        concrete(value, name)
        raise InputError(
            f"Unknown {name} {value!r}.{suggestion(str(value), options)} "
            f"Choose from {listing(options)}."
        )
    return value


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"`path` must be a file's path, not {type(value).__name__}.")
    return Path(value).expanduser()


def concrete(value: Any, name: str) -> Any:
    """A verb or a result works on the host, where a traced value would lose its derivative."""
    listed = list(value.values()) if isinstance(value, dict) else value
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(listed)):
        raise InputError(
            f"`{name}` is traced by JAX, but verbs and their results take only concrete values. "
            "Under `jit`, `vmap` or `grad`, ask the result's `.model`, or use `jaxtremes.kernels`."
        )
    return value


def number(value: Any, name: str) -> float:
    """A finite real number."""
    if getattr(value, "ndim", None) == 0:
        value = concrete(value, name).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {value!r}.")
    return float(value)


def several(values: Any, name: str) -> list[Any]:
    """One value or a flat sequence of them, as a list."""
    concrete(values, name)
    try:
        listed = np.atleast_1d(values)
    except ValueError:
        listed = np.empty(0)
    if listed.ndim > 1 or len(listed) == 0:
        raise InputError(f"`{name}` must be a number or a list of numbers, not {values!r}.")
    return listed.tolist()


def names(values: Any) -> list[Any]:
    """One name or several, as a list."""
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def positive(value: Any, name: str) -> float:
    if number(value, name) <= 0:
        raise InputError(f"`{name}` must be positive, not {value!r}.")
    return float(value)


def probability(value: Any, name: str) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < number(value, name) < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"`{name}` must lie strictly between 0 and 1, not {value}.{hint}")
    return float(value)


def reach(level: Any) -> float:
    """The standard errors on each side of a normal interval with the probability `level`."""
    return NormalDist().inv_cdf((1 + probability(level, "level")) / 2)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if number(value, name) % 1 or value < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def draw_count(value: Any, name: str = "size", least: int = 1, each: int = 1) -> int:
    """A number of draws that memory can hold, if every one has `each` values."""
    count, most = whole_number(value, name, least), min(_MOST_DRAWS, _MOST_VALUES // max(each, 1))
    if count > most:
        raise InputError(f"{count:,} draws are too many to hold; the limit here is {most:,}.")
    return count


def flag(value: Any, name: str) -> bool:
    if not isinstance(concrete(value, name), bool | np.bool_):
        raise InputError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def rng(seed: Any) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "seed", least=0))


def unmasked(values: Any) -> Any:
    """A masked array with NaN where it is masked. Anything else is left as it is."""
    if not isinstance(values, np.ma.MaskedArray) or values.dtype.kind not in "biuf":
        return values
    return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
