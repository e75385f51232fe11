"""What a page is made of. Each kind of block has the macro of its name in `blocks.html`."""

import base64
import io
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Paragraph(NamedTuple):
    text: str
    style: str = "note"
    """Or "banner", "caption", "correction", "failure", "warning", "lines" or "code"."""


class Items(NamedTuple):
    texts: Sequence[str]


class Facts(NamedTuple):
    pairs: Sequence[tuple[str, str]]


class Cell(NamedTuple):
    text: str
    style: str = ""
    span: int = 1
    mark: str = ""


class Table(NamedTuple):
    caption: str
    head: Sequence[Sequence[Cell]]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    """How many cells of each row are its heading."""


class Picture(NamedTuple):
    png: str
    """In base 64."""
    caption: str


class Gallery(NamedTuple):
    """Pictures that stand side by side where there is room."""

    pictures: Sequence[Picture]


Block = Paragraph | Items | Facts | Table | Picture | Gallery


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: Sequence[Block]
    label: str = ""


class Part(NamedTuple):
    """Sections under one title. A page of a single part needs none."""

    title: str
    sections: Sequence[Section]


def picture_of(figure: "Figure", caption: str, dpi: int = 130) -> Picture:
    """The figure is closed."""
    import matplotlib.pyplot as plt

    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    plt.close(figure)
    return Picture(base64.b64encode(png.getvalue()).decode(), caption)


def table_of(
    frame: pd.DataFrame,
    caption: str = "",
    number: Callable[[float], str] = "{:.4g}".format,
    index: bool = True,
) -> Table:
    """With a heading for each level of the columns, and of the index unless that is left out."""

    def cell(value: Any) -> Cell:
        if isinstance(value, str):
            return Cell(value, "words" if value[:1].isalpha() else "")
        return Cell(number(value).replace("-", "−") if isinstance(value, float) else str(value))

    def headings(level: int) -> list[Cell]:
        keys = (key[: level + 1] if isinstance(key, tuple) else (key,) for key in frame.columns)
        return [Cell(str(key[-1]), span=len([*run])) for key, run in itertools.groupby(keys)]

    levels = range(frame.index.nlevels if index else 0)
    head = [[Cell("") for _ in levels] + headings(k) for k in range(frame.columns.nlevels)]
    names = [frame.index.names[k] or frame.columns.names[-1] or "" for k in levels]
    head[-1][: len(levels)] = [Cell(str(name), "label") for name in names]
    labels = [frame.index.get_level_values(k) for k in levels]
    rows = [
        [Cell(str(own[place])) for own in labels] + list(map(cell, values))
        for place, values in enumerate(frame.itertuples(index=False, name=None))
    ]
    return Table(caption, head, rows, len(levels))
