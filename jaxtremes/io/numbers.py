"""Numbers as people write them. Entries are indexed by the line on which each first stands."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.records.names import means_site
from jaxtremes.records.peak_codes import CODE_COLUMN
from jaxtremes.tables.names import columns_like

# These could be labels, so they count as missing only among numbers and dates.
MISSING_AMONG_NUMBERS = r"(?i)-+|[.?–—]|n\.?/?a\.?|nan|null|none|nil|missing|#[a-z/0]+[!?]?"

_GROUPING = " '’\u00a0\u202f"
_IDENTIFIER = re.compile(r"\d+([eE]\d+)?")
_DOTTED = re.compile(r"\d+(\.\d+)?")
# With a leading zero, so many digits make an identifier; fewer do if its name says so.
_LONG, _LONG_IF_NAMED = 7, 5
_MOST_EXPONENT = 30


def _pattern(decimal: str) -> re.Pattern[str]:
    grouping = f"[{_GROUPING}{',' if decimal == '.' else '.'}]"
    whole, mark = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)", re.escape(decimal)
    return re.compile(
        rf"[-+−]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+−]?\d+)?|(?ai:inf|infinity))"
    )


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def cite(entries: pd.Series) -> str:
    return f"Column {entries.name!r} has {entries.iloc[0]!r} on line {entries.index[0]}"


def is_number(text: str, marks: str = ".,") -> bool:
    return any(_PATTERNS[mark].fullmatch(text) for mark in marks)


def possible_marks(entries: pd.Series) -> str:
    """The decimal marks under which every entry is a number."""
    texts = entries.to_numpy()
    return "".join(mark for mark in ".," if all(map(_PATTERNS[mark].fullmatch, texts)))


def usual_mark(possible: Iterable[str]) -> str | None:
    """Columns that can be read only one way say what a file's decimal mark is."""
    certain = {marks for marks in possible if len(marks) == 1}
    return certain.pop() if len(certain) == 1 else None


def are_identifiers(entries: pd.Series, *, grouped: bool = False) -> bool:
    """Whether they would lose something as numbers, as 01048000 would, or 1E5 beside 10E4.

    `grouped` says that the column has each entry in one long run, as it has a station's code.
    """
    if not all(map(_IDENTIFIER.fullmatch, entries.to_numpy())):
        return _are_dotted_codes(entries, named=grouped or means_site(entries.name))
    texts, named = set(entries.to_numpy()), means_site(entries.name)
    if powers := [text for text in texts if not text.isdecimal()]:
        huge = any(float(text.lower().partition("e")[2]) > _MOST_EXPONENT for text in powers)
        if named or huge:
            return True
    padded = max((len(text) for text in texts if text[0] == "0"), default=0)
    if padded >= (_LONG_IF_NAMED if named else _LONG):
        return True
    if powers:
        # A program writes 100000 or 1e5 for a measurement, but never 10e4.
        odd = any(len(text.lower().partition("e")[0]) > 1 for text in powers)
        return odd and len(set(map(float, texts))) < len(texts)
    if max(map(len, texts), default=0) > 18:
        return named or len(set(map(float, texts))) < len(texts)
    return padded > 1 and len(set(map(int, texts))) < len(texts)


def _are_dotted_codes(entries: pd.Series, *, named: bool) -> bool:
    """Whether they are lists of codes, as 2,7, or names of stations, as 12.10 beside 12.1."""
    texts = set(entries.to_numpy())
    if columns_like(CODE_COLUMN, [str(entries.name)]):
        return any("," in text for text in texts)
    if not all(map(_DOTTED.fullmatch, texts)):
        return False
    # Measurements from two sources may be written both ways too, so that alone is not enough.
    return named and len({float(text) for text in texts}) < len(texts)


def choose_mark(
    entries: pd.Series, possible: str, decimal: str | None, usual: str | None, delimiter: str
) -> str:
    if decimal is not None and decimal not in possible:
        odd = entries[[not is_number(text, decimal) for text in entries]]
        raise InputError(f"{cite(odd)}, which is no number with `decimal` {decimal!r}.")
    if decimal or len(possible) == 1 or usual:
        return decimal or (possible if len(possible) == 1 else str(usual))
    # Where semicolons separate cells, a point may well separate thousands.
    marked = entries[entries.str.contains("[.,]" if delimiter == ";" else ",").astype(bool)]
    if len(marked):
        raise InputError(
            f"{cite(marked)}, where the mark may be for decimals or for thousands. "
            "Set `decimal` to ',' or '.'."
        )
    return "."


def read_numbers(entries: pd.Series, decimal: str) -> np.ndarray:
    table = str.maketrans(f"−{decimal}", "-.", _GROUPING + ("," if decimal == "." else "."))
    plain = "\n".join(entries.to_numpy()).translate(table)
    whole = len(entries) > 0 and not re.search(r"[^-+\d\n]|\d{19}", plain)
    return np.array(plain.split(), dtype=object).astype(int if whole else float)
