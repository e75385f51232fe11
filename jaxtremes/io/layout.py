"""Where among a file's rows the table is."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.headers import Header, find_header
from jaxtremes.io.rows import Form, Row, is_comment, is_value, is_word
from jaxtremes.tables.names import known_column

_MOST_FOOTER_LINES = 200
# A column's sum would pass for its largest value.
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_SUMMARY = re.compile(
    r"(?i)((grand )?totals?|sum|mean|average|median|count|(min|max)(imum)?):?|.*:"
)


class Layout(NamedTuple):
    names: list[str]
    places: list[int]
    """Those of the named columns among a row's cells."""
    body: list[Row]
    notes: list[str]
    """What was skipped or guessed."""
    header_lines: list[list[str]]

    def cells(self) -> pd.DataFrame:
        """Indexed by line number."""
        lines = pd.Index([line for line, _ in self.body])
        columns = {
            name: pd.Series(
                np.array([cells[place] for _, cells in self.body], object), lines, object
            )
            for name, place in zip(self.names, self.places, strict=True)
        }
        return pd.DataFrame(columns, copy=False)


def find_table(rows: list[Row]) -> Layout:
    """Without titles, units, comments, totals, footers and empty rows."""
    filled = [row for row in rows if any(row[1])]
    if not filled:
        raise InputError("It is empty.")
    form = Form(filled)
    header = find_header(filled, form)
    notes, last_above = list(header.notes), filled[header.body - 1][0]
    body = _without_repeats(filled[header.body :], header, notes)
    if header.ragged:
        width = len(header.names)
        body = [(line, cells + [""] * (width - len(cells))) for line, cells in body]
        form = Form(body or filled)
    body = _without_footer(_without_comments(body, form, notes), form, notes)
    if not body:
        raise InputError("It has a header but no rows.")
    if len(header.names) == 1:
        # With one column, an empty line is a missing value.
        empty = [(n, [""]) for n, cells in rows if last_above < n < body[-1][0] and not any(cells)]
        body = sorted(body + empty)
    return Layout(*_align(header.names, body), body, notes, header.lines)


def _without_repeats(body: list[Row], header: Header, notes: list[str]) -> list[Row]:
    kept = [row for row in body if row[1] not in header.lines]
    if len(kept) < len(body):
        notes.append(f"Skipped {len(body) - len(kept)} repeat(s) of the header.")
    return kept


def _without_comments(body: list[Row], form: Form, notes: list[str]) -> list[Row]:
    """A label may start with the mark of a comment, but then the rest of its row is in order."""
    lines = {
        line
        for line, cells in body
        if is_comment(cells) and (not form.fits(cells) or form.has_words(cells) or _is_lone(cells))
    }
    if not lines:
        return body
    notes.append(f"Skipped {len(lines):,} line(s) of comment, the first on line {min(lines)}.")
    return [row for row in body if row[0] not in lines]


def _is_lone(cells: list[str]) -> bool:
    return len(cells) > 1 and not any(cells[1:]) and " " in cells[0]


def _without_footer(body: list[Row], form: Form, notes: list[str]) -> list[Row]:
    end = len(body)
    for place in reversed(range(max(end - _MOST_FOOTER_LINES, 1), end)):
        if form.is_data(cells := body[place][1]) and cells[0][-1:] != ":":
            break
        if _opens_footer(cells, form, apart=body[place][0] > body[place - 1][0] + 1):
            end = place
    if end == len(body) - 1 and _TOTAL.fullmatch(body[end][1][0]):
        end += 1
    if end < len(body):
        line, cells = body[end]
        notes.append(
            f"Skipped {len(body) - end} line(s) under the table, from line {line}: "
            f"{checks.listing(filter(None, cells))}."
        )
    if _ends_in_total(body := body[:end]):
        notes.append(f"Skipped the row of totals on line {body[-1][0]}.")
        return body[:-1]
    return body


def _opens_footer(cells: list[str], form: Form, apart: bool) -> bool:
    """A row that was cut short, or has a stray word, does not."""
    if not form.valued or form.has_labels(cells[:1] if form.fits(cells) else cells):
        return False
    if not is_word(cells[0]) and not set(cells[0]) <= set("-=_*"):
        return False
    if _SUMMARY.fullmatch(cells[0]):
        return 0 in form.valued or cells[0].endswith(":")
    if not form.fits(cells):
        return 0 in form.valued or not form.has_values(cells)
    if 0 not in form.valued:
        return not any(cells[1:]) and (apart or cells[0].count(" ") > 1)
    notice = is_word(cells[0]) and (apart or " " in cells[0] or form.filled > 1)
    return notice and not any(map(is_value, cells))


def _ends_in_total(body: list[Row]) -> bool:
    """Whether the last row alone says "Total", which is then no level of a factor."""
    words = [cell for cell in body[-1][1] if _TOTAL.fullmatch(cell)] if len(body) > 1 else []
    return bool(words) and all(words[0] not in cells for _, cells in body[:-1])


def _align(header: list[str], body: list[Row]) -> tuple[list[str], list[int]]:
    width = len(header)
    while width > 1 and not header[width - 1] and not any(any(c[width - 1 :]) for _, c in body):
        width -= 1
    for line, cells in body:
        if len(cells) != width and (len(cells) < width or any(cells[width:])):
            raise InputError(
                f"Line {line} has {len(cells)} cell(s) but the header has {width}: "
                f"{checks.listing(cells)}. Mend or remove it, or set `delimiter`."
            )
    used = [i for i in range(width) if header[i] or any(cells[i] for _, cells in body)]
    names = [str(header[i]) or f"column{i + 1}" for i in used]
    if len(set(names)) < len(names):
        known_column(names[pd.Index(names).duplicated().argmax()], names, "the header")
    return names, used
