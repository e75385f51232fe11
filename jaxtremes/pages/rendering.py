"""From blocks to HTML."""

import functools
from collections.abc import Sequence
from typing import Any

from jaxtremes.pages.blocks import Block, Part


def page(title: str, opening: Sequence[Block], parts: Sequence[Part]) -> str:
    """A whole document, with its style and a list of its sections."""
    return _templates().get_template("page.html").render(title=title, opening=opening, parts=parts)


def fragment(blocks: Sequence[Block]) -> str:
    """For a notebook, which has a style of its own."""
    return _templates().get_template("fragment.html").render(blocks=blocks)


@functools.cache
def _templates() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxtremes.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates
