"""Which of the lines above a table's values names its columns."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.rows import NUMBER, Form, Row, is_comment, is_value
from jaxtremes.records import names

_MOST_TITLES = 1000
_FEWEST_UNDER_UNITS = 3
# The line under the header of a USGS RDB file gives each column's width and type.
_FORMAT = re.compile(r"\d*[sdn]", re.IGNORECASE)
_RULE = re.compile(r"[-=_–—+ ]*")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[%°‰].{0,2}|[-–—]*|1|(y+|m+|d+|h+|s+)([-/.: t](y+|m+|d+|h+|s+|mon|mi))+|"
    r"([kcmµ]?m|ft|in|[mk]?g|[mk]?l|[khm]?pa|mb(ar)?|kts?|knots|mph|cfs|cms|cumecs|deg\w*|"
    r"degrees?_\w+|[km]?wh?|s|sec|h|hr|mn|yr|mo|dy|utc|gmt|ts|rn|units?|met(er|re)s|feet|inches|"
    r"celsius|kelvin|percent|masl|usd|eur)(\^?-?[1-3²³])?([/ .*]\w{1,3}(\^?-?[1-3²³])?)*"
)
_TITLE = re.compile(r"(?i).*[:=]|title|source|units?|(\S+ ){5}.*")
_COMMENT_MARK = re.compile(r"(?i)#+(?! of )\s*((columns|fields|format)\s*:\s*)?")


class Header(NamedTuple):
    names: list[str]
    body: int
    """The position of the first row under it."""
    lines: list[list[str]]
    """All of its own, which may stand again where files were joined."""
    notes: list[str]
    ragged: bool = False
    """Whether rows may leave out their last cells."""


def find_header(rows: list[Row], form: Form) -> Header:
    """Among rows that are not empty."""
    top = _top(rows, form)
    if (place := _above_format_line(rows[: top + 1])) is not None:
        lines = [cells for _, cells in rows[place : place + 2]]
        return Header(lines[0], place + 2, lines, _skipped_above(rows, place), ragged=True)

    found = {k: cells for k in range(top) if (cells := _as_names(rows[k][1], form))}
    if found:
        scores = {k: _score(found[k], rows[k : k + 2], form, k == max(found)) for k in found}
        # Comments lead up to their header, while a header comes before its units.
        place = max(found, key=lambda k: (scores[k], k if is_comment(rows[k][1]) else -k))
    else:
        place = _first_wide_row(rows)
        found = {place: _uncommented(rows[place][1], form)}
        _check_names(found[place], rows[place][0])
    header, first, last = found[place], place, place
    if len(set(filter(None, header))) < sum(map(bool, header)):
        first, last = (place - 1, place) if place - 1 in found else (place, place + 1)
        if last in found:
            header = _joined(found[first], found[last])
        else:
            last = place

    notes, body = _skipped_above(rows, first), last + 1
    if values := [cell for cell in header if is_value(cell) and not cell.isdecimal()]:
        listed = checks.listing(values)
        notes.append(f"Line {rows[place][0]} was taken as the header, but has values: {listed}.")
    while body < top and _is_under_header(rows[body][1], form, len(rows) - top):
        line, cells = rows[body]
        if not all(map(_RULE.fullmatch, cells)) or "-" in cells:
            notes.append(f"Skipped line {line} as units: {checks.listing(cells)}.")
        body += 1
    return Header(header, body, [cells for _, cells in rows[first:body]], notes)


def _top(rows: list[Row], form: Form) -> int:
    """How many rows come before the first that is plainly one of values."""
    titles = 0
    for place, (_, cells) in enumerate(rows):
        if is_comment(cells) and not (cells[0][1:].isalnum() and form.is_data(cells)):
            continue
        full = sum(map(bool, cells)) > 1 or form.filled == 1
        titles += 1
        if titles > _MOST_TITLES or (full and form.is_data(cells) and cells[0][-1:] != ":"):
            return place
    return len(rows)


def _above_format_line(rows: list[Row]) -> int | None:
    for place, ((_, above), (_, cells)) in enumerate(itertools.pairwise(rows)):
        formats = all(map(_FORMAT.fullmatch, cells)) and any(len(cell) > 1 for cell in cells)
        if formats and len(cells) == len(above) > 1 and not is_comment(above):
            return place
    return None


def _uncommented(cells: list[str], form: Form) -> list[str]:
    if (mark := _COMMENT_MARK.match(cells[0])) is None:
        return cells
    first = cells[0][mark.end() :]
    if not first:
        return cells[1:] if len(cells) > form.width else cells
    return first.split() if len(cells) == 1 < form.filled else [first, *cells[1:]]


def _as_names(cells: list[str], form: Form) -> list[str] | None:
    """The names, if a row has words across the columns of values."""
    cells = _uncommented(cells, form)
    if not cells or not form.fits(cells) or not form.has_words(cells):
        return None
    if any(is_value(cell) and cell != "1" for cell in form.at_values(cells)):
        return None
    across = 2 * sum(map(bool, form.at_values(cells))) > len(form.valued) or not cells[0]
    return cells if across and not all(map(_RULE.fullmatch, cells)) else None


def _score(cells: list[str], rows: list[Row], form: Form, is_lowest: bool) -> int:
    """How much the first of two rows looks like a header."""
    (line, written), (next_line, below) = rows[0], rows[-1]
    named = cells[: form.filled]
    return (
        2 * (all(named[1:]) and len(set(named)) == len(named))
        + any(names.means_time(cell) or names.means_year(cell) for cell in named)
        - 3 * _are_units(form.at_values(cells))
        - 2 * bool(_TITLE.fullmatch(cells[0]))
        - 2 * is_comment(written)
        - (not is_lowest and (next_line > line + 1 or form.has_values(below)))
        - (not is_lowest and form.has_labels(cells))
        - 4 * (is_lowest and form.has_labels(cells))
    )


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell[:100])) for cell in cells) > len(cells)


def _is_under_header(cells: list[str], form: Form, rows_below: int) -> bool:
    """Whether it has units, or is ruled, and is no row of values with a stray word."""
    if all(map(_RULE.fullmatch, cells)):
        return len(cells) > 1 or len(cells[0]) > 1
    if is_comment(cells):
        return _as_names(cells, form) is not None and _are_units(_uncommented(cells, form))
    if form.has_labels(cells) or not form.has_words(cells):
        return False
    if _are_units(form.at_values(cells)):
        return all(cell == "1" or not is_value(cell) for cell in cells)
    return not any(map(is_value, cells)) and form.filled > 1 and rows_below >= _FEWEST_UNDER_UNITS


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A title that spans several columns is written over the first."""
    titles: Iterable[str] = itertools.accumulate(upper, lambda last, title: title or last)
    return [" ".join(pair).strip() for pair in itertools.zip_longest(titles, lower, fillvalue="")]


def _skipped_above(rows: list[Row], place: int) -> list[str]:
    if all(is_comment(cells) for _, cells in rows[:place]):
        return []
    return [f"Skipped {place} line(s) above the header on line {rows[place][0]}."]


def _first_wide_row(rows: list[Row]) -> int:
    """The first that fills most of the table's width; titles and comments come before it."""
    plain = [cells for _, cells in rows if not is_comment(cells)][:_MOST_TITLES] or [rows[0][1]]
    counts = Counter(sum(map(bool, cells)) for cells in plain)
    usual = max(counts, key=lambda filled: (counts[filled], filled))
    for place, ((_, cells), (_, below)) in enumerate(itertools.pairwise(rows)):
        above_numbers = not is_comment(below) and any(map(NUMBER.fullmatch, below))
        if is_comment(cells):
            if above_numbers and len(cells) >= len(below) > 1:
                return place
            continue
        filled = sum(map(bool, cells))
        lone = filled == 1 and (bool(cells[0]) or usual > 2)
        if above_numbers or filled >= usual or not (lone or len(cells) < usual - 1):
            return place
    return len(rows) - 1


def _check_names(cells: list[str], line: int) -> None:
    """Whole numbers can name columns, as years or as a count; a row of values cannot."""
    counted = all(cell.isdecimal() and len(cell) < 20 for cell in cells) and all(
        int(b) - int(a) == 1 for a, b in itertools.pairwise(cells)
    )
    if all(map(is_value, cells)) and not (counted and (len(cells) > 1 or cells == ["0"])):
        raise InputError(
            f"Line {line} holds values where the column names should be. Add a header."
        )
