"""A progress bar for long work, shown only in a terminal or a notebook."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 2


def progress(items: Sequence[Item], description: str) -> Iterable[Item]:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if len(items) < 2 or not watched:
        return items
    from tqdm import tqdm

    return tqdm(items, description, leave=False, delay=_QUIET_SECONDS)
