"""The Python code that repeats a report, written so that it runs as printed.

The code reads the data from the user's file, if that holds the very table. Otherwise a small table
is written out in the code, and a large one goes to a CSV file beside the page. A fit whose call
cannot be written out, such as one that was loaded, is saved beside the page. Only the user's own
functions cannot be kept, and the page then names what the reader must define.

The user did not name the files beside the page, so they must not replace the user's own. The page
gives their checksums, by which the next report to the same page knows the ones that it may replace.
"""

import hashlib
import itertools
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import attempt
from jaxtremes.io.saving.archive import save
from jaxtremes.io.writing import replacing, same_file
from jaxtremes.origin import Origin, is_small, origin_of
from jaxtremes.reporting.inputs import kept_table
from jaxtremes.reporting.literals import NoLiteralError, bracketed, csv_reader, flattened, literal

_IMPORTS = {"np": "import numpy as np", "pd": "import pandas as pd"}
# An argument with longer source than this gets a variable, which keeps the call readable.
_LONGEST_INLINE = 60


class Script:
    """The lines of code that repeat a report, and the files that they need beside its `page`."""

    def __init__(self, page: Path, file: Any) -> None:
        self._page, self._file = page, file
        self._lines: list[str] = []
        self._undefined: list[str] = []
        # The contents of the files to write, by their paths.
        self._companions: dict[Path, bytes] = {}

    @property
    def code(self) -> str:
        """The code, with its imports."""
        body = "\n".join(self._lines)
        imports = [line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.", body)]
        return "\n".join([*imports, "import jaxtremes as jx", "", body])

    @property
    def needs(self) -> str:
        """Sentences on what the code needs besides itself; empty if it needs nothing."""
        sentences = []
        files = [] if self._file is None else [Path(self._file).name]
        files += [path.name for path in self._companions]
        if files:
            sentences.append(f"Run this code in a folder that has {checks.listing(files)}.")
        if self._undefined:
            sentences.append(
                f"First define {checks.listing(self._undefined)}, which the page cannot hold, as "
                "the author did."
            )
        return " ".join(sentences)

    def read_file(self) -> None:
        """Add the line that reads `data` from the user's file."""
        self._lines.append(f"data = jx.read_table({Path(self._file).name!r})")

    def define(self, name: str, value: Any) -> None:
        """Add the line that gives a variable its value."""
        if isinstance(value, pd.DataFrame) and not is_small(value):
            content = flattened(value).to_csv(index=False).encode(errors="backslashreplace")
            source = csv_reader(value, self._beside(name, ".csv", content).name)
        else:
            try:
                source = literal(value)
            except NoLiteralError:
                self._undefined.append(name)
                return
        self._lines.append(f"{name} = {source}")

    def define_fit(self, fit: Any, data: pd.DataFrame | None) -> None:
        """Add the lines that make `fit`. `data` is the variable of that name, if it is defined."""
        origin = origin_of(fit)
        if origin is not None and data is not None:
            # A dict can be recognised as `data` only once it is a table too.
            table = kept_table(origin.data) if isinstance(origin.data, dict) else None
            origin = origin if table is None else origin._replace(data=table)
        uses_data = origin is not None and data is not None and origin.was_given(data)
        if origin is not None and _is_writable(origin, uses_data):
            self._call_fit(origin, uses_data, has_data=data is not None)
            return
        # Saving is the only test of whether a fit can be saved.
        content = attempt(_saved, fit, True) or attempt(_saved, fit, False)
        if content:
            self._lines.append(f"fit = jx.load({self._beside('fit', '.jxm', content).name!r})")
        elif origin is None:
            self._undefined.append("fit")
        else:
            self._call_fit(origin, uses_data, has_data=data is not None)

    def call(self, function: str, first: str, keywords: Mapping[str, Any], into: str = "") -> None:
        """Add a call of a public function on the variable `first`, assigned to any `into`."""
        words = [first]
        for name, value in keywords.items():
            source = _short_literal(value)
            if isinstance(value, Variable):
                source = value
            elif source is None:
                self.define(name, value)
            words.append(f"{name}={source or name}")
        assignment = f"{into} = " if into else ""
        self._lines.append(bracketed(f"{assignment}jx.{function}(", words, ")"))

    def write_files(self) -> list[tuple[str, str]]:
        """Write the files that the code reads, and return (label, text) pairs that say so."""
        for path, content in self._companions.items():
            with replacing(path) as file:
                file.write(content)
        return [
            ("Also written", f"{path.name}, {_checksum_words(content)}")
            for path, content in self._companions.items()
        ]

    def _call_fit(self, origin: Origin, uses_data: bool, has_data: bool) -> None:
        name = "fitted_data" if has_data and not uses_data else "data"
        if not uses_data:
            self.define(name, origin.data)
        self.call(origin.function, name, origin.keywords, into="fit")

    def _beside(self, name: str, suffix: str, content: bytes) -> Path:
        """Choose a path for the `content` beside the page, such as report.data.csv, and note it."""
        numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
        names = (f"{self._page.stem}.{name}{number}{suffix}" for number in numbers)
        paths = map(self._page.with_name, names)
        path = next(each for each in paths if self._may_write(each, content))
        self._companions[path] = content
        return path

    def _may_write(self, path: Path, content: bytes) -> bool:
        """Whether a path is free, holds this `content`, or is as the old page's report wrote it."""
        if not path.exists():
            return not path.is_symlink()
        if not path.is_file() or (self._file is not None and same_file(path, Path(self._file))):
            return False
        try:
            old = path.read_bytes()
            old_page = self._page.read_bytes() if self._page.is_file() else b""
        except OSError:
            return False
        return old == content or _checksum_words(old).encode() in old_page


class Variable(str):
    """The name of a variable that the code has defined, as the value of a keyword."""


def _is_writable(origin: Origin, uses_data: bool) -> bool:
    """Whether every argument of a call has source. With `uses_data`, its table needs none."""
    try:
        literal([origin.keywords, None if uses_data else origin.data])
    except NoLiteralError:
        return False
    return True


def _short_literal(value: Any) -> str | None:
    """Return the source of a value, if it has any that is short enough to stand in a call."""
    if isinstance(value, pd.DataFrame):
        return None
    try:
        source = literal(value)
    except NoLiteralError:
        return None
    return source if len(source) <= _LONGEST_INLINE else None


def _checksum_words(content: bytes) -> str:
    """The words in which a page gives the checksum of a file that it wrote."""
    return f"whose SHA-256 is {hashlib.sha256(content).hexdigest()}"


def _saved(fit: Any, rows: bool) -> bytes:
    """Return the contents of a fit's saved file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.jxm")
        save(fit, path, rows=rows)
        return path.read_bytes()
