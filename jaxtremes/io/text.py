"""From a file's bytes to a header and rows of text."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.io.cells import MISSING_AMONG_NUMBERS

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# A tie goes to the earlier: commas beside semicolons or tabs are decimal marks.
_DELIMITERS = ("\t", ";", "|", ",")
_SNIFFED_LINES = 200
_FEWEST_UNDER_UNITS = 4
_END = "\0"
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+([T ].*)?")
# A column's sum would pass for its largest value.
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")

Row = tuple[int, list[str]]
"""A line number and the trimmed cells that start on it."""


def decode(content: bytes, encoding: str | None) -> str:
    if content.startswith(_OLD_WORKBOOK):
        raise InputError("It is an old or encrypted spreadsheet, not text. Save the table as CSV.")
    encoding = encoding or _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"It cannot be read as {encoding} ({error}). Set `encoding`.") from None
    if "\0" in text:
        raise InputError("It holds binary data, not text. Save the table as CSV.")
    return text


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2], content[1:2000:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if b"\0" in content or _decodes(content, "utf-8"):
        return "utf-8"
    # A few accents among digits are too little to detect; a run of them is another script.
    guess = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", content) or not _decodes(content, guess):
        from charset_normalizer import from_bytes

        match = from_bytes(content).best()
        guess = "latin-1" if match is None else match.encoding
    warn(f"The file is not UTF-8 and was read as {guess}. Set `encoding` if not.", DataWarning)
    return guess


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def split_table(text: str, delimiter: str | None) -> tuple[list[str], list[Row], str]:
    """The column names, rows of as many cells, and the delimiter."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if declared:
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"`delimiter` must be one character, not {delimiter!r}.")
    delimiter = delimiter or _detect_delimiter(text)
    return *find_table(list(_rows(text, delimiter))), delimiter


def find_table(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The column names and the rows of values, without titles, totals and empty rows."""
    filled = [row for row in rows if any(row[1])]
    if not filled:
        raise InputError("It is empty.")

    start = _header_position(filled)
    (header_line, header), body = filled[start], filled[start + 1 :]
    if start:
        warn(f"Skipped {start} line(s) above the header on line {header_line}.", DataWarning)
    header, body = _with_second_line(header, body)
    if not body:
        raise InputError("It has a header but no rows.")
    if len(header) == 1:
        # With one column, an empty line is a missing value.
        body = [(n, cells or [""]) for n, cells in rows if header_line < n <= body[-1][0]]
    elif _ends_in_total(body):
        warn(f"Skipped the row of totals on line {body[-1][0]}.", DataWarning)
        body = body[:-1]
    return _align(header, _without_repeats(header, body))


def _with_second_line(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Words above every column of numbers are units, or the names under a line of group titles."""
    if (
        len(header) < 2
        or len(body) < _FEWEST_UNDER_UNITS
        or any(map(_is_value, (second := body[0])[1]))
    ):
        return header, body
    columns = zip(second[1], *(cells for _, cells in body[1:_FEWEST_UNDER_UNITS]), strict=False)
    above_values = [first for first, *rest in columns if all(map(_is_value, rest))]
    if all(re.fullmatch(MISSING_AMONG_NUMBERS, cell) or not cell for cell in above_values):
        return header, body
    if all(second[1]) and (not all(header) or len(set(header)) < len(header)):
        warn(f"Line {second[0]} was taken as the header, under a line of titles.", DataWarning)
        return second[1], body[1:]
    warn(f"Skipped line {second[0]} as units: {checks.listing(second[1])}.", DataWarning)
    return header, body[1:]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _DATE.fullmatch(cell))


def _ends_in_total(body: list[Row]) -> bool:
    """Whether the last row alone says "Total", which is then no level of a factor."""
    words = [cell for cell in body[-1][1] if _TOTAL.fullmatch(cell)]
    return len(body) > 1 and bool(words) and all(words[0] not in cells for _, cells in body[:-1])


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Every row, then an `InputError` if a quote has swallowed the end of the file."""
    lines = itertools.chain(io.StringIO(text, newline=""), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            cells = [cell.strip() for cell in cells]
            yield line, cells[:-1] if delimiter == " " and cells[-1:] == [""] else cells
            line = reader.line_num + 1
    raise InputError(f"A quote opened on line {line} is never closed, or a cell there is huge.")


def _detect_delimiter(text: str) -> str:
    def agreement(delimiter: str) -> float:
        """The share of the first lines that split into one number of cells, if that is several."""
        rows: list[list[str]] = []
        with contextlib.suppress(InputError):
            first = itertools.islice(_rows(text[:1_000_000], delimiter), _SNIFFED_LINES)
            rows.extend(cells for _, cells in first if any(cells))
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return 0
        count = max(widths.values())
        lone_column = len(rows[0]) == 1 and all(
            _NUMBER.fullmatch(delimiter.join(r)) for r in rows[1:]
        )
        numeric = sum(any(map(_NUMBER.fullmatch, cells)) for cells in rows)
        if lone_column or (delimiter == " " and min(count, 2 * numeric) < 0.7 * len(rows)):
            return 0
        return count / len(rows)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if scores[best] >= 0.3:
        return best
    return " " if agreement(" ") else "\t"


def _header_position(rows: list[Row]) -> int:
    """The first row that fills most of the table's width; titles and comments come before it."""
    filled = [sum(map(bool, cells)) for _, cells in rows[:_SNIFFED_LINES]]
    usual = max(Counter(filled).most_common(), key=lambda pair: pair[::-1])[0]
    for position, (line, cells) in enumerate(rows[:_SNIFFED_LINES]):
        is_last = position + 1 == len(rows)
        comment = cells[0].startswith("#") and not is_last and not _has_number(rows[position + 1])
        narrow = filled[position] < usual and not is_last and not _has_number(rows[position + 1])
        lone = filled[position] == 1 and (bool(cells[0]) or usual > 2)
        if comment or (narrow and (lone or len(cells) < usual - 1)):
            continue
        _check_names(cells, line)
        return position
    raise InputError(f"No header was found in the first {_SNIFFED_LINES} lines.")


def _check_names(cells: list[str], line: int) -> None:
    """Whole numbers can name columns, as years or as a count; a row of values cannot."""
    values = [cell for cell in cells if _is_value(cell)]
    counted = all(map(str.isdecimal, cells)) and all(
        int(b) - int(a) == 1 for a, b in itertools.pairwise(cells)
    )
    if len(values) == len(cells) and not (counted and (len(cells) > 1 or cells == ["0"])):
        raise InputError(
            f"Line {line} holds values where the column names should be. Add a header."
        )
    if not all(map(str.isdecimal, values)):
        warn(
            f"Line {line} was taken as the header, but has values: {checks.listing(values)}.",
            DataWarning,
        )


def _has_number(row: Row) -> bool:
    return not row[1][0].startswith("#") and any(_NUMBER.fullmatch(cell) for cell in row[1])


def _without_repeats(header: list[str], body: list[Row]) -> list[Row]:
    kept = [row for row in body if row[1] != header]
    if len(kept) < len(body):
        warn(f"Skipped {len(body) - len(kept)} repeat(s) of the header.", DataWarning)
    return kept


def _align(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    while not header[-1] and not any(any(cells[len(header) - 1 :]) for _, cells in body):
        header = header[:-1]
    width = len(header)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {line} has {len(cells)} cell(s) but the header has {width}: "
                f"{checks.listing(cells)}. Mend or remove it, or set `delimiter`."
            )
    used = [i for i, name in enumerate(header) if name or any(cells[i] for _, cells in body)]
    names = [header[i] or f"column{i + 1}" for i in used]
    for name in names:
        checks.known_column(name, names, "the header")
    if len(used) == width:
        return names, [(line, cells[:width]) for line, cells in body]
    return names, [(line, [cells[i] for i in used]) for line, cells in body]
