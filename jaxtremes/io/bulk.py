"""A long, plain file: its form is found on its two ends, and pandas parses all between them."""

import functools
import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.io import numbers
from jaxtremes.io.cells import Entries, Spelling, plain_dates
from jaxtremes.io.layout import Layout, find_table
from jaxtremes.io.text import split_rows
from jaxtremes.records.names import means_site
from jaxtremes.records.peak_codes import CODE_COLUMN
from jaxtremes.records.spellings import is_date
from jaxtremes.tables.names import columns_like

_END_BYTES, _FEWEST_ROWS = 50_000, 20
# Up to this length, the quick parser of pandas finds the nearest float.
_EXACT_LENGTH = 15


def read_in_bulk(
    content: bytes, delimiter: str, spelling: Spelling
) -> tuple[pd.DataFrame, list[str]] | None:
    """Columns of numbers, dates or text, indexed by line number, and notes on what was skipped.

    None unless every row is shown to be in order. The file must then be read line by line.
    """
    if not delimiter.isascii() or (found := _sample(content, delimiter)) is None:
        return None
    layout, first, last, start, stop = found
    width, count = len(layout.body[0][1]), last - first + 1
    sample = {name: Entries(each, spelling.missing_words) for name, each in layout.cells().items()}
    mark = spelling.decimal or numbers.usual_mark(each.marks for each in sample.values())
    mark = mark or ("" if delimiter == ";" else ".")
    numeric = {
        place: entries
        for place, entries in zip(layout.places, sample.values(), strict=True)
        if mark != delimiter and _is_plain(entries, mark, len(layout.body))
    }
    # As bytes, dates need no Python object each. The spare byte shows a cell that was cut.
    dated = {
        place: f"S{entries.given.str.len().max() + 1}"
        for place, entries in zip(layout.places, sample.values(), strict=True)
        if len(entries.given) and all(is_date(x) and delimiter not in x for x in entries.given)
    }
    kinds = {k: dated.get(k, object) for k in range(width) if k not in numeric}
    parse = functools.partial(_parse, content, start, count, delimiter, mark, spelling)
    try:
        table = parse(numeric, kinds)
        odd = [k for k, entries in numeric.items() if not _is_as_sampled(table[k], entries)]
        for place in dated:
            if (stamps := plain_dates(table[place].to_numpy(dated[place]), spelling)) is None:
                odd.append(place)
            else:
                table[place] = stamps
        if odd:
            table[sorted(odd)] = parse({}, dict.fromkeys(odd, object), odd)
    except (ValueError, OverflowError):
        return None
    unnamed = [k for k in range(width) if k not in layout.places]
    if len(table) != count or any(table[k].str.strip().ne("").any() for k in unnamed):
        return None
    if not _is_whole(table, content, start, stop, delimiter) or _has_other_rows(table, layout):
        return None
    table = table[layout.places].set_axis(layout.names, axis=1)
    return table.set_axis(pd.RangeIndex(first, last + 1)), layout.notes


def _sample(content: bytes, delimiter: str) -> tuple[Layout, int, int, int, int] | None:
    """The layout of the two ends, the table's first and last lines, and their span in bytes."""
    comments = re.match(rb"(?:#[^\n]*+\n)*+", content)
    assert comments is not None
    size = max(
        _END_BYTES, 4 * _FEWEST_ROWS * (content.find(b"\n", comments.end()) - comments.end())
    )
    cut, resume = content.find(b"\n", comments.end() + size) + 1, content.rfind(b"\n", 0, -size) + 1
    if not 0 < cut < resume:
        return None
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        return None
    head, tail, later = content[:cut], content[resume:], content.count(b"\n", 0, resume) + 1
    try:
        rows = [*split_rows(head.decode(), delimiter)]
        # The ends are numbered as one, so that their seam is not taken for an empty line.
        seam = head.count(b"\n") + 1
        layout = find_table([*rows, *split_rows(tail.decode(), delimiter, seam)])
    except InputError:
        return None
    first, last = layout.body[0][0], layout.body[-1][0]
    if len(layout.body) != last - first + 1 or not first + _FEWEST_ROWS < seam < last:
        return None
    # A note on a footer would give the wrong line.
    shift = later - seam
    notes = [_renumbered(note, seam, shift) for note in layout.notes]
    start = sum(map(len, head.splitlines(keepends=True)[: first - 1]))
    stop = resume + sum(map(len, tail.splitlines(keepends=True)[: last - seam + 1]))
    return layout._replace(notes=notes), first, last + shift, start, stop


def _renumbered(note: str, seam: int, shift: int) -> str:
    def moved(found: re.Match[str]) -> str:
        return str(int(found[0]) + shift * (int(found[0]) >= seam))

    return re.sub(r"(?<=line )\d+", moved, note, count=1)


def _is_plain(entries: Entries, mark: str, rows: int) -> bool:
    """Whether they are numbers that pandas can read, and no identifiers with a zero to lose."""
    if not mark or mark not in entries.marks:
        return False
    text = "".join(entries.given)
    if re.search(rf"[^-+0-9eE{mark}]", text):
        return False
    name = str(entries.given.name)
    if entries.grouped or means_site(name) or columns_like(CODE_COLUMN, [name]):
        return False
    return mark in text or 2 * len(entries.given) > rows


def _is_as_sampled(column: pd.Series, entries: Entries) -> bool:
    fractions = not all(text.lstrip("+-").isdecimal() for text in entries.given)
    return bool(column.dtype == (np.float64 if fractions else np.int64))


def _parse(
    content: bytes,
    start: int,
    count: int,
    delimiter: str,
    mark: str,
    spelling: Spelling,
    numeric: dict[int, Entries],
    kinds: dict[int, Any],
    only: list[int] | None = None,
) -> pd.DataFrame:
    texts = [text for entries in numeric.values() for text in entries.given]
    exact = all(len(text) <= _EXACT_LENGTH and "e" not in text.lower() for text in texts)
    words = spelling.missing_words - set(map(str, spelling.missing))
    gaps: dict[Any, Any] = {k: list(words | entries.gaps) for k, entries in numeric.items()}
    (file := io.BytesIO(content)).seek(start)
    # It warns of columns of mixed types, which are read again as text.
    with warnings.catch_warnings(action="ignore"):
        return pd.read_csv(
            file,
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            nrows=count,
            usecols=only,
            dtype=kinds,
            decimal=mark if numeric else ".",
            float_precision="high" if exact else "round_trip",
            keep_default_na=False,
            na_values=gaps,
            skip_blank_lines=False,
            skipinitialspace=True,
        )


def _is_whole(table: pd.DataFrame, content: bytes, start: int, stop: int, delimiter: str) -> bool:
    """pandas refuses a row that is too long, so the count of cells shows if one is too short."""
    inside = 0
    if content.find(b'"', start, stop) >= 0:
        for _, column in table.select_dtypes(object).items():
            if "\n" in (text := "".join(column.fillna("").to_numpy())):
                return False
            inside += text.count(delimiter)
    if delimiter != " ":
        between = content.count(delimiter.encode(), start, stop) - inside
        return bool(between == table.size - len(table))
    blank = np.frombuffer(content, np.uint8, stop - start, start) <= ord(" ")
    return bool(np.count_nonzero(blank[:-1] > blank[1:]) + (not blank[0]) - inside == table.size)


def _has_other_rows(table: pd.DataFrame, layout: Layout) -> bool:
    """Whether any may be empty, a comment, a total or the header again."""
    first = table[layout.places[0]]
    if first.dtype != object:
        doubtful = first.isna()
    elif "\n#" in (text := "\n" + "\n".join(first.to_numpy()) + "\n") or any(
        f"\n{cells[layout.places[0]]}\n" in text for cells in layout.header_lines if any(cells)
    ):
        return True
    else:
        doubtful = first.str.strip().eq("") if "\n\n" in text or "\n " in text else first.isna()
    rows = table[doubtful.to_numpy(bool)]
    return table.shape[1] > 1 and bool((rows.isna() | rows.eq("")).all(axis=1).any())
