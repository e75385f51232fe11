"""The Python code that repeats a report, written so that it runs as printed.

The code reads the data from the user's file, if that holds the very table. Otherwise a small table
is written out in the code, and a large one goes to a CSV file beside the page. A fit whose call
cannot be written out, such as one that was loaded, is saved beside the page. Only the user's own
functions cannot be kept, and the page then names what the reader must define.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt
from jaxtremes.io.saving.archive import save
from jaxtremes.io.writing import same_file, write_text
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
        # The tables and the fit to write, by their paths.
        self._companions: dict[Path, Any] = {}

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
            source = csv_reader(value, self._beside(f"{name}.csv", value).name)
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
        path = self._beside("fit.jxm", fit)
        # Saving is the only test of whether a fit can be saved.
        if any(attempt(_saved, fit, path, rows) for rows in (True, False)):
            self._lines.append(f"fit = jx.load({path.name!r})")
            return
        del self._companions[path]
        if origin is None:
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

    def write_tables(self) -> None:
        """Write the CSV files that the code reads."""
        for path, value in self._companions.items():
            if isinstance(value, pd.DataFrame):
                write_text(flattened(value).to_csv(index=False), path)

    def _call_fit(self, origin: Origin, uses_data: bool, has_data: bool) -> None:
        name = "fitted_data" if has_data and not uses_data else "data"
        if not uses_data:
            self.define(name, origin.data)
        self.call(origin.function, name, origin.keywords, into="fit")

    def _beside(self, ending: str, value: Any) -> Path:
        """Return the path of a file beside the page, such as report.data.csv, and note it."""
        path = self._page.with_name(f"{self._page.stem}.{ending}")
        if self._file is not None and path.exists() and same_file(path, Path(self._file)):
            raise InputError(
                f"Writing {path} would overwrite the data. Give the page another name."
            )
        self._companions[path] = value
        return path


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


def _saved(fit: Any, path: Path, rows: bool) -> bool:
    """Save a fit and return True, which `attempt` tells from a refusal."""
    save(fit, path, rows=rows)
    return True
