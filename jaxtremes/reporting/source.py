"""A file that is read for a report, with the checksum of the very bytes that were read."""

import contextlib
import hashlib
import sys
from collections.abc import Iterator
from typing import IO, Any

from jaxtremes import checks
from jaxtremes.errors import InputError


class Source:
    """It can stand for the open file in `read_table`."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name, self._file, self._digest = name, file, hashlib.sha256()

    def read(self, size: int = -1) -> bytes:
        self._digest.update(piece := self._file.read(size))
        return piece

    def facts(self) -> list[tuple[str, str]]:
        while self.read(2**20):
            pass
        return [("File", self.name), ("SHA-256", self._digest.hexdigest())]


@contextlib.contextmanager
def opened(file: Any) -> Iterator[Source]:
    """A path, or "-" for standard input. The page names no folder."""
    if str(path := checks.path(file)) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Name a file.")
        yield Source(sys.stdin.buffer, "standard input")
        return
    try:
        with path.open("rb") as handle:
            yield Source(handle, path.name)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
