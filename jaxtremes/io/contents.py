"""A file's bytes, unpacked if they are compressed, and within a limit."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxtremes.errors import InputError

_MOST_BYTES = 200_000_000
_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


def refuse_if_large(size: int) -> None:
    if size > _MOST_BYTES:
        raise InputError(
            f"It holds over {_MOST_BYTES // 10**6} MB, too much to check cell by cell. Read "
            "it with pandas, and pass the DataFrame."
        )


def read_bytes(path: Path) -> bytes:
    refuse_if_large(path.stat().st_size)
    with path.open("rb") as file:
        content = _within_limit(file)
    for signature, unpack in _UNPACKERS.items():
        if content.startswith(signature):
            try:
                return _within_limit(unpack(io.BytesIO(content)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"It is compressed, but damaged or cut short ({error}).") from None
    return content


def _within_limit(file: Any) -> bytes:
    """A pipe or a compressed stream has no size to ask for."""
    refuse_if_large(len(content := file.read(_MOST_BYTES + 1)))
    return content
