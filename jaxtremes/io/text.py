"""From delimited text to rows of cells."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from jaxtremes.errors import InputError
from jaxtremes.io.rows import NUMBER, Row, is_comment

# A tie goes to the earlier: commas beside semicolons or tabs are decimal marks.
_DELIMITERS = ("\t", ";", "|", ",")
_SNIFFED_LINES, _SNIFFED_BYTES = 1000, 1_000_000
_END = "\0"


def find_delimiter(content: bytes, delimiter: str | None) -> tuple[bytes, str]:
    """The content without a line that declares its delimiter, and that delimiter."""
    if declared := re.match(rb'"?sep=([\t -~])"?(?=[\r\n])', content):
        content, delimiter = content[declared.end() :], delimiter or declared[1].decode()
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is None:
        return content, _detect_delimiter(content[:_SNIFFED_BYTES].decode(errors="ignore"))
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(f"`delimiter` must be one character between cells, not {delimiter!r}.")
    return content, delimiter


def split_rows(text: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Every row, then an `InputError` if a quote has swallowed the end of the file."""
    done = 0

    def lines() -> Iterator[str]:
        for number, line in enumerate(io.StringIO(text, newline="")):
            # A quote that a comment leaves open ends with its line.
            if line[0] == "#" and number == done and line.count('"') % 2:
                line = line.replace('"', "")
            yield line.replace("\t", " ") if delimiter == " " else line
        yield _END

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END] and reader.line_num == done + 1:
                    return
                break
            cells = list(map(str.strip, cells))
            yield (
                first_line + done,
                cells[:-1] if delimiter == " " and cells[-1:] == [""] else cells,
            )
            done = reader.line_num
    raise InputError(
        f"A quote opened on line {first_line + done} is never closed, or a cell there is huge."
    )


def _detect_delimiter(text: str) -> str:
    samples = {delimiter: _first_rows(text, delimiter) for delimiter in (*_DELIMITERS, " ")}
    # A long preamble can outnumber the rows under it.
    for skipped in (0, 0.5, 0.8):
        scores = {each: _agreement(rows, each, skipped) for each, rows in samples.items()}
        best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter])
        if scores[best] >= (0.7 if skipped else 0.3):
            return best
        if scores[" "]:
            return " "
    return "\t"


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(InputError):
        filled = (cells for _, cells in split_rows(text, delimiter) if any(cells))
        rows.extend(
            itertools.islice(filled, 10 * _SNIFFED_LINES if text[:1] == "#" else _SNIFFED_LINES)
        )
    return [cells for cells in rows if not is_comment(cells)][:_SNIFFED_LINES] or rows


def _agreement(rows: list[list[str]], delimiter: str, skipped: float) -> float:
    """The share of the later rows that split into one number of cells, if that is several."""
    words = [cells for cells in rows if not NUMBER.fullmatch(delimiter.join(cells))]
    if words and all(len(cells) == 1 for cells in words):
        return 0
    rows = rows[int(skipped * len(rows)) :]
    if not (widths := Counter(len(cells) for cells in rows if len(cells) > 1)):
        return 0
    count, numeric = max(widths.values()), sum(any(map(NUMBER.fullmatch, c)) for c in rows)
    if skipped and min(count, numeric) < 3:
        return 0
    return (
        0 if delimiter == " " and min(count, 2 * numeric) < 0.7 * len(rows) else count / len(rows)
    )
