"""Rows of text, and how to tell a table's own from the lines around them."""

import re
from collections import Counter
from collections.abc import Sequence

from jaxtremes.io.numbers import MISSING_AMONG_NUMBERS
from jaxtremes.records.spellings import is_clock, is_date

NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+([T ].*)?")
_MISSING = re.compile(rf"{MISSING_AMONG_NUMBERS}|nat|<na>|[-+]?inf(inity)?|")
_SAMPLED = 200

Row = tuple[int, list[str]]
"""A line number and the trimmed cells that start on it."""


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _DATE.fullmatch(cell)) or is_date(cell) or is_clock(cell)


def is_word(cell: str) -> bool:
    return not (_MISSING.fullmatch(cell) or is_value(cell))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not _MISSING.fullmatch(cells[0])


class Form:
    """How many cells a table's rows have, and which of them hold numbers or dates."""

    def __init__(self, rows: Sequence[Row]) -> None:
        spread = [cells for _, cells in rows[:: len(rows) // _SAMPLED + 1]]
        sample = [cells for cells in spread if not is_comment(cells) and any(map(is_value, cells))]
        widths: Counter[int] = Counter()
        for cells in sample or spread:
            widths[len(cells)] += sum(map(is_value, cells)) or 1
        self.width = max(widths, key=lambda width: (widths[width], width))
        columns = list(zip(*(cells for cells in sample if len(cells) == self.width), strict=True))
        self.valued = [
            place
            for place, cells in enumerate(columns)
            if sum(map(is_value, cells)) > sum(map(is_word, cells))
        ]
        self.filled = max((k + 1 for k, cells in enumerate(columns) if any(cells)), default=1)
        self._labels = {
            (place, cell)
            for place, cells in enumerate(columns)
            for cell in cells
            if cell and place not in self.valued
        }

    def fits(self, cells: list[str]) -> bool:
        """Empty cells at the end make no difference."""
        return len(cells) >= self.filled and not any(cells[self.width :])

    def at_values(self, cells: list[str]) -> list[str]:
        return [cells[place] for place in self.valued if place < len(cells)]

    def has_values(self, cells: list[str]) -> bool:
        return any(map(is_value, self.at_values(cells)))

    def has_words(self, cells: list[str]) -> bool:
        """Where values should be."""
        return any(map(is_word, self.at_values(cells)))

    def has_labels(self, cells: list[str]) -> bool:
        """Whether it has a label that rows of values have in the same place."""
        return not self._labels.isdisjoint(enumerate(cells))

    def is_data(self, cells: list[str]) -> bool:
        return self.fits(cells) and self.has_values(cells) and not self.has_words(cells)
