"""Fixed tables of numbers, kept beside the programs if they are slow to work out."""

import contextlib
import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxtremes import cache
from jaxtremes.numerics.programs.keys import Unnameable, key_of

_IN_MEMORY = 32


def stored(build: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """`functools.lru_cache`, but on disk too after `use_cache`. Not for users' data."""

    @functools.lru_cache(_IN_MEMORY)
    @functools.wraps(build)
    def table(*args: Any) -> np.ndarray:
        store, key = cache.store(), None
        with contextlib.suppress(Unnameable, OSError):
            key = store and key_of(build, args)
        if store is None or key is None:
            return build(*args)
        if (content := store.read(key)) is not None:
            return np.load(io.BytesIO(content), allow_pickle=False)
        found, file = build(*args), io.BytesIO()
        np.save(file, found, allow_pickle=False)
        store.write(key, file.getvalue())
        return found

    return table
