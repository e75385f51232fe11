"""Files of bytes by key, in a folder of bounded size that several processes may use at once."""

import contextlib
import hashlib
import os
import re
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

# Ours, whole or half written, and JAX's. The folder may hold a user's other files.
_ENTRY = re.compile(r"[0-9a-f]{64}\.(program|\w+\.partial)|.+-[0-9a-f]{64}-cache")
_ABANDONED_SECONDS = 3600
_CHECKSUM_BYTES = 32


class Store(NamedTuple):
    """A full or read-only disk costs time, and is no error."""

    folder: Path
    most_bytes: float

    def read(self, key: str) -> bytes | None:
        """None if there is no entry, or if it is not exactly what was written under this key."""
        try:
            stored = (path := self.folder / f"{key}.program").read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(key, content):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return content

    def write(self, key: str, content: bytes) -> None:
        """A reader sees the old entry or the new one, and never a part."""
        with contextlib.suppress(OSError):
            handle, partial = tempfile.mkstemp(".partial", f"{key}.", self.folder)
            try:
                with open(handle, "wb") as file:
                    file.write(_checksum(key, content) + content)
                os.replace(partial, self.folder / f"{key}.program")
            finally:
                Path(partial).unlink(missing_ok=True)
        self.trim()

    def trim(self) -> None:
        """Delete the entries that were used longest ago, and any that a killed process left."""
        entries, total = [], 0
        with contextlib.suppress(OSError), os.scandir(self.folder) as listing:
            for entry in listing:
                with contextlib.suppress(OSError):
                    if _ENTRY.fullmatch(entry.name):
                        status = entry.stat()
                        entries.append((status.st_mtime, status.st_size, entry.path))
        for used, size, path in sorted(entries, reverse=True):
            total += size
            abandoned = path.endswith(".partial") and used < time.time() - _ABANDONED_SECONDS
            if abandoned or total > self.most_bytes:
                with contextlib.suppress(OSError):
                    os.unlink(path)


def _checksum(key: str, content: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()
