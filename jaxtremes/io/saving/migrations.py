"""For each earlier version of the format, what turns its document into the next version's."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]

# A fit of version 1 made no checks of itself, and `fit_tail` took its rows as independent.
_ADDED_IN_2: dict[str, dict[str, Any]] = {
    "Record": {"findings": []},
    "TailFit": {"_events_found": "", "_levels": None, "_conditional_index": 1.0, "_weights": None},
}


def _from_version_1(document: Document) -> Document:
    objects = [
        entry | {"fields": entry["fields"] | _ADDED_IN_2.get(entry["type"], {})}
        for entry in document["objects"]
    ]
    return document | {"version": 2, "objects": objects}


MIGRATIONS: dict[int, Callable[[Document], Document]] = {1: _from_version_1}
