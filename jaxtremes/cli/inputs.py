"""A command's files, read as its options say."""

import functools
from pathlib import Path

import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.io.tables import read_table


def read_inputs(
    file: Path,
    new: Path | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    dayfirst: bool | None,
    missing: list[str] | None,
    sheet: str | None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The data, and the new rows if there are any."""
    read = functools.partial(
        read_table,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        missing=missing or (),
    )
    if str(file) == str(new) == "-":
        raise InputError("Only one of FILE and --new can be standard input.")
    return read(file, sheet=sheet), None if new is None else read(new)
