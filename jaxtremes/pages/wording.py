"""Phrases that the headings of reports, plots and the command share."""

import re


def of_column(phrase: str, column: str) -> str:
    """Say whose levels a phrase is about, without saying "level" twice.

    >>> [of_column("Return levels", name) for name in ("flow", "level", "sea_level")]
    ['Return levels of flow', 'Return levels', 'Return values of sea_level']
    """
    if "level" not in phrase or "level" not in column.lower():
        return f"{phrase} of {column}"
    if re.fullmatch("levels?", column.strip().lower()):
        return phrase
    return f"{phrase.replace('level', 'value')} of {column}"
