"""What every writer of a file shares."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from jaxtremes import checks
from jaxtremes.errors import InputError


def same_file(first: Path, second: Path) -> bool:
    """Hard links, and names that a file system does not tell apart, are one file too."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """The system's refusal becomes an `InputError` that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_page(html: str, path: str | os.PathLike[str]) -> None:
    with writing(path):
        checks.path(path).write_text(html, encoding="utf-8", errors="backslashreplace")
