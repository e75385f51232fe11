"""Finding a column by its name."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from jaxtremes import checks
from jaxtremes.errors import InputError


def known_column(name: Hashable, columns: Sequence[str], where: str = "the table") -> str:
    """The name as the table has it, which may differ in case or spacing."""
    name = name if type(name) is str else str(checks.concrete(name, "column"))
    matches = columns_like(name, columns)
    if not matches:
        raise InputError(
            f"Column {name!r} is not in {where}.{checks.suggestion(name, columns)} "
            f"Its columns are {checks.listing(columns) or 'none'}."
        )
    if len(set(matches)) > 1:
        raise InputError(
            f"Column {name!r} may be any of {checks.listing(matches)}. Spell it as one does."
        )
    if len(matches) > 1:
        raise InputError(
            f"There are {len(matches)} columns named {matches[0]!r} in {where}. Rename them."
        )
    return matches[0]


def known_columns(asked: Any, columns: Sequence[str], where: str = "the table") -> list[str]:
    return [known_column(name, columns, where) for name in checks.names(asked)]


def columns_like(name: str, columns: Iterable[str]) -> list[str]:
    """Those with this very name, or else those that differ from it only in case or spacing."""
    columns = list(columns)
    if count := columns.count(name):
        return [name] * count
    folded = _folded(name)
    return [column for column in columns if folded and _folded(str(column)) == folded]


def _folded(name: str) -> str:
    """A header that stands in a comment may or may not have kept its mark."""
    words = unicodedata.normalize("NFKC", name).casefold().lstrip("#").replace("_", " ").split()
    return "".join(words)
