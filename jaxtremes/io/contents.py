"""A file's bytes, unpacked if they are compressed, and within a limit."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from collections.abc import Callable
from typing import Any

from jaxtremes import checks
from jaxtremes.errors import InputError

ZIP = b"PK\x03\x04"
MOST_CELLS = 50_000_000

_MOST_BYTES = 200_000_000
_PIECE = 2**24
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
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


def name_of(source: Any) -> str:
    if hasattr(source, "read"):
        return str(getattr(source, "name", "the open file"))
    return "standard input" if str(checks.path(source)) == "-" else str(source)


def read_bytes(source: Any) -> bytes:
    """Of a path, of an open file, or of standard input for "-"."""
    if hasattr(source, "read"):
        content = _within_limit(source)
    elif str(path := checks.path(source)) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to it. Name a file.")
        content = _within_limit(getattr(sys.stdin, "buffer", sys.stdin))
    else:
        refuse_if_large(path.stat().st_size)
        with path.open("rb") as file:
            content = _within_limit(file)
    if content.startswith(_ZSTANDARD):
        raise InputError("It is compressed with Zstandard. Unpack it, or pipe it from `zstdcat`.")
    try:
        for signature, unpack in _UNPACKERS.items():
            if content.startswith(signature):
                return _within_limit(unpack(io.BytesIO(content)))
        return _only_member(content) if content.startswith(ZIP) else content
    except InputError:
        raise
    except Exception as error:
        kind = "a spreadsheet or an archive" if content.startswith(ZIP) else "compressed"
        raise InputError(f"It is {kind}, but damaged or cut short ({error}).") from None


def _only_member(content: bytes) -> bytes:
    """Of a zip archive. A workbook is one too, and is left as it is."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" in (names := archive.namelist()):
        return content
    files = [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]
    if len(files) != 1:
        raise InputError(
            f"It is a zip archive of {checks.listing(files) or 'nothing'}, but no xlsx workbook. "
            "Unpack the table, or save it as CSV."
        )
    refuse_if_large(archive.getinfo(files[0]).file_size)
    return _within_limit(archive.open(files[0]))


def _within_limit(file: Any) -> bytes:
    """A pipe or a compressed stream has no size to ask for."""
    content = io.BytesIO()
    while piece := file.read(_PIECE):
        content.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        refuse_if_large(content.tell())
    return content.getvalue()
