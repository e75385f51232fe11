"""The text that `summary()` returns, and the columns of an interval."""

import textwrap
from collections.abc import Sequence
from typing import Any, Self

import pandas as pd

from jaxtremes.pages.blocks import Block, Paragraph, table_of
from jaxtremes.pages.rendering import fragment


class Summary(str):
    """Text that shows as itself at a prompt, and with its tables as tables in a notebook."""

    parts: Sequence[Block | pd.DataFrame]

    def __new__(cls, text: str, *parts: Block | pd.DataFrame) -> Self:
        """`parts` say the same as the text, for a page."""
        summary = super().__new__(cls, text)
        summary.parts = parts or (Paragraph(str(text), "lines"),)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def blocks(self) -> list[Block]:
        return [table_of(x) if isinstance(x, pd.DataFrame) else x for x in self.parts]

    def _repr_html_(self) -> str:
        return fragment(self.blocks())


class Summarised:
    # A result that a notebook shows by its summary.
    def _repr_html_(self: Any) -> str:
        return fragment(self.summary().blocks())

    # A line each for the record and the model, which the command prints.
    def outline(self: Any) -> list[str]:
        return [self.record.note, self.summary().splitlines()[0]]


def paragraphs(*parts: str | pd.DataFrame) -> Summary:
    """Join text and tables, leaving out those that are empty."""
    each = [_as_summary(part) for part in parts if len(part)]
    return Summary("\n\n".join(each), *(part for own in each for part in own.parts))


def wrapped(text: str) -> Summary:
    return Summary(textwrap.fill(text, 100), Paragraph(text))


def headed(heading: str, summary: Summary) -> Summary:
    return Summary(f"{heading} {summary}", Paragraph(heading), *summary.parts)


def _as_summary(part: str | pd.DataFrame) -> Summary:
    if isinstance(part, pd.DataFrame):
        return Summary(part.to_string(float_format="{:.4g}".format), part)
    return part if isinstance(part, Summary) else Summary(part)


INTERVAL_COLUMNS = ("estimate", "lower", "upper")
