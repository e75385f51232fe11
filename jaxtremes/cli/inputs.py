"""A command's files, read as its options say."""

import functools
from pathlib import Path
from typing import Any

from jaxtremes.errors import InputError
from jaxtremes.io.tables import read_table


def read_inputs(
    file: Any,
    others: list[Path | None],
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    dayfirst: bool | None,
    missing: list[str] | None,
    sheet: str | None,
) -> list[Any]:
    """The data, and then each of the other tables that was given, or None."""
    read = functools.partial(
        read_table,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        missing=missing or (),
    )
    if [str(path) for path in (file, *others)].count("-") > 1:
        raise InputError("Only one of FILE and --new, or any other file, can be standard input.")
    return [read(file, sheet=sheet), *(None if path is None else read(path) for path in others)]
