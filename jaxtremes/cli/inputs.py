"""A command's files, read as its options say."""

from pathlib import Path
from typing import Any

from jaxtremes.cli.groups import Reading
from jaxtremes.errors import InputError
from jaxtremes.io.tables import read_table


def read_inputs(file: Any, others: list[Path | None], reading: Reading) -> list[Any]:
    """The data, and then each of the other tables that was given, or None."""
    shared = reading._replace(missing=reading.missing or [])._asdict()
    del shared["sheet"]
    if [str(path) for path in (file, *others)].count("-") > 1:
        raise InputError("Only one of FILE and --new, or any other file, can be standard input.")
    data = read_table(file, sheet=reading.sheet, **shared)
    return [data, *(None if path is None else read_table(path, **shared) for path in others)]
