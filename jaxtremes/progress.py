"""Signs of life during long work, shown only in a terminal or a notebook."""

import contextlib
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 2.0


def progress(items: Sequence[Item], description: str) -> Iterable[Item]:
    if len(items) < 2 or not _is_watched():
        return items
    from tqdm import tqdm

    return tqdm(items, description, leave=False, delay=_QUIET_SECONDS)


@contextlib.contextmanager
def clock(description: str) -> Iterator[None]:
    """The time so far, for one compiled call, whose steps cannot be counted from outside."""
    if not _is_watched():
        yield
        return
    from tqdm import tqdm

    done, layout = threading.Event(), "{desc}: {elapsed}"
    bar = tqdm(None, description, leave=False, delay=_QUIET_SECONDS, bar_format=layout)

    def tick() -> None:
        while not done.wait(_QUIET_SECONDS / 4):
            bar.update()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
        bar.close()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
