"""What every writer of a file shares: a file is written whole, or not at all."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from jaxtremes import checks
from jaxtremes.errors import InputError


def same_file(first: Path, second: Path) -> bool:
    """Hard links, and names that a file system does not tell apart, are one file too."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


@contextlib.contextmanager
def replacing(
    path: str | os.PathLike[str], verify: Callable[[Path], None] | None = None
) -> Iterator[BinaryIO]:
    """Open a draft, which takes the place of the file at `path` once it is whole.

    Any failure leaves an old file as it was, and the system's refusal becomes an `InputError`.
    `verify` may raise an error at the finished draft. A pipe or a device is written to directly.
    """
    given = checks.path(path)
    try:
        if given.exists() and not given.is_file():
            with given.open("wb") as file:
                yield file
            return
        # A link stays one, and the file that it points to is replaced.
        target = given.resolve()
        draft = target.with_name(f".{secrets.token_hex(8)}.part")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    # A file that may not be written to must not be replaced either.
                    os.close(os.open(target, os.O_WRONLY))
                    draft.chmod(target.stat().st_mode & 0o777)
                yield file
                file.flush()
                os.fsync(file.fileno())
            if verify is not None:
                verify(draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write UTF-8, with the line endings as they are."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))
