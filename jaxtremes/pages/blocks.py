"""The blocks that a page is made of: paragraphs, lists, tables and pictures, as plain data.

Reports and notebook summaries build these, and `rendering.py` turns them into HTML. Each kind of
block is drawn by the macro of the same name in `templates/blocks.html`.
"""

import base64
import io
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from jaxtremes.pages.ticks import separate_tick_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The characters of a table that fit across a printed page, and those that a cell's padding takes.
_PAGE_WIDTH = 104
_PADDING = 3


class Paragraph(NamedTuple):
    text: str
    style: str = "note"
    """One of "note", "banner", "caption", "correction", "failure", "warning", "code" and "lines",
    which keeps the text's line breaks."""


class Items(NamedTuple):
    """A bulleted list."""

    texts: Sequence[str]


class Facts(NamedTuple):
    """A list of (name, value) pairs, set in two columns."""

    pairs: Sequence[tuple[str, str]]


class Cell(NamedTuple):
    """One cell of a `Table`."""

    text: str
    style: str = ""
    """A class of `style.css`, such as "words", which aligns the text to the left."""
    span: int = 1
    """The number of columns that the cell covers."""
    mark: str = ""
    """A footnote mark, which is set as a superscript."""


class Table(NamedTuple):
    caption: str
    head: Sequence[Sequence[Cell]]
    """The rows of column headings."""
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    """How many cells at the start of each row are headings."""


class Picture(NamedTuple):
    """A figure, which is embedded in the page."""

    png: str
    """The PNG file, encoded in base 64."""
    caption: str


class Gallery(NamedTuple):
    """Pictures that stand side by side if the page is wide enough."""

    pictures: Sequence[Picture]


Block = Paragraph | Items | Facts | Table | Picture | Gallery


class Section(NamedTuple):
    """Blocks under one heading, with a link in the page's list of contents."""

    anchor: str
    """The HTML id that links point to."""
    title: str
    blocks: Sequence[Block]
    label: str = ""
    """A short reference that follows the title, set as code."""


class Chapter(NamedTuple):
    """Sections under one title. On a page of a single part, the title may be empty."""

    title: str
    sections: Sequence[Section]


def picture_of(figure: "Figure", caption: str, dpi: int = 130) -> Picture:
    """Render a matplotlib figure as a `Picture`, and close the figure."""
    import matplotlib.pyplot as plt

    separate_tick_labels(figure)
    png = io.BytesIO()
    # Without this `metadata`, the file would name the version of matplotlib that drew it.
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    plt.close(figure)
    return Picture(base64.b64encode(png.getvalue()).decode(), caption)


def table_of(
    frame: pd.DataFrame,
    caption: str = "",
    number: Callable[[float], str] = "{:.4g}".format,
    index: bool = True,
) -> Table:
    """Turn a DataFrame into a `Table`, with a row of headings for each level of its columns.

    `number` formats the floats. With `index`, each level of the index is a column of row headings.
    """

    def cell(value: Any) -> Cell:
        if isinstance(value, str):
            return Cell(value, style="words" if value[:1].isalpha() else "")
        if isinstance(value, float):
            return Cell("–" if math.isnan(value) else number(value).replace("-", "−"))
        return Cell(str(value))

    def headings(level: int) -> list[Cell]:
        """The headings for one level of the columns' names.

        Neighbouring columns share a cell if their names agree at this level and at all above it.
        """
        keys = (key[: level + 1] if isinstance(key, tuple) else (key,) for key in frame.columns)
        return [Cell(str(key[-1]), span=len(list(run))) for key, run in itertools.groupby(keys)]

    index_levels = range(frame.index.nlevels if index else 0)
    head = []
    for level in range(frame.columns.nlevels):
        corner = [Cell("") for _ in index_levels]
        head.append(corner + headings(level))
    # The names of the index go in the corner cells of the lowest row of headings.
    for level in index_levels:
        name = frame.index.names[level] or frame.columns.names[-1] or ""
        head[-1][level] = Cell(str(name), style="label")

    labels_by_level = [frame.index.get_level_values(level) for level in index_levels]
    rows = []
    for position, values in enumerate(frame.itertuples(index=False, name=None)):
        row_headings = [Cell(str(labels[position])) for labels in labels_by_level]
        rows.append(row_headings + [cell(value) for value in values])
    if frame.columns.nlevels == 1 and len(head[0]) == len(index_levels) + frame.shape[1]:
        # A heading over words is aligned as they are.
        for column in range(len(index_levels), len(head[0])):
            if rows and all(row[column].style == "words" for row in rows):
                head[0][column] = head[0][column]._replace(style="label")
    return Table(caption, head, rows, labels=len(index_levels))


def narrowed(blocks: Sequence[Block]) -> list[Block]:
    """Return the blocks, with each table that is too wide for a page divided into several."""
    return [
        part
        for block in blocks
        for part in (_parts(block) if isinstance(block, Table) else [block])
    ]


def _parts(table: Table) -> list[Table]:
    """Divide a table's columns among tables that fit the page. Each repeats the rows' headings."""
    all_rows = [*table.head, *table.rows]
    if any(cell.span > 1 for row in all_rows for cell in row):
        return [table]
    # A cell can break at any ordinary space, so it needs the width of its longest word.
    widths = [
        _PADDING + max(len(word) for cell in column for word in cell.text.split(" "))
        for column in zip(*all_rows, strict=True)
    ]
    headings = list(range(table.labels))
    groups = [headings.copy()]
    for column in range(table.labels, len(widths)):
        is_full = sum(widths[each] for each in [*groups[-1], column]) > _PAGE_WIDTH
        if is_full and groups[-1] != headings:
            groups.append(headings.copy())
        groups[-1].append(column)
    return [
        table._replace(
            caption="The same table, continued." if number else table.caption,
            head=[[row[column] for column in group] for row in table.head],
            rows=[[row[column] for column in group] for row in table.rows],
        )
        for number, group in enumerate(groups)
    ]
