"""Durations by their names, and the most extreme moving mean of each year."""

import datetime
import re
import unicodedata
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

_UNITS = {
    1 / 3600: "s sec secs second seconds",
    1 / 60: "m min mins minute minutes mn",
    1.0: "h hr hrs hour hours",
    24.0: "d day days",
    168.0: "w week weeks",
}
_HOURS = {word: hours for hours, words in _UNITS.items() for word in words.split()}
_NUMBER = r"(?:\d+ )?\d+ ?/ ?[1-9]\d*|\d+(?:[.,]\d+)?|\.\d+"
# A number and its unit, and then any bare count of the next smaller unit, as in 1h30.
_REMAINDER = r"(?:(?<=h) (?=[0-5]\d))?(\d\d?)(?![\d.,]|[ _-]?[a-z])"
_AMOUNT = re.compile(rf"(?<![\d.,-])(?<!\d/)({_NUMBER})[ _-]?([a-z]+)(?:{_REMAINDER})?")
_SMALLER = {1 / 60: 1 / 3600, 1.0: 1 / 60, 24.0: 1.0, 168.0: 24.0}
_CLOCK = re.compile(r"(?:\d+ days? )?\d+:\d\d:\d\d")
_SLACK = 0.01


def hours_of(name: Any) -> float | None:
    """From a time span, or from a name that holds one.

    >>> [hours_of(name) for name in ("30min", "i_2 h (mm/h)", "1h30min", "7D", "Year", "mm/h")]
    [0.5, 2.0, 1.5, 168.0, None, None]
    >>> [hours_of(name) for name in ("1/2 h", "1 1/2 h", "½h", "1h30", "1 h 30", ".5h", "mm/6h")]
    [0.5, 1.5, 0.5, 1.5, 1.5, 0.5, 6.0]
    """
    if isinstance(name, datetime.timedelta | np.timedelta64) or _CLOCK.fullmatch(str(name)):
        return pd.Timedelta(name) / pd.Timedelta(hours=1) or None
    # Brackets hold units, which may have numbers of their own.
    for text in (re.sub(r"[(\[].*?[)\]]", " ", str(name)), str(name)):
        # This spells ½ as 1/2, apart from any whole number before it.
        spaced = re.sub(r"(?<=\d)(?=[¼½¾⅓⅔])", " ", text)
        plain = unicodedata.normalize("NFKC", spaced).replace("\u2044", "/").casefold()
        if parts := [_hours(*found) for found in _AMOUNT.findall(plain) if found[1] in _HOURS]:
            return sum(parts) or None
    return None


def _hours(number: str, unit: str, remainder: str) -> float:
    pieces = re.sub(" ?/ ?", "/", number.replace(",", ".")).split()
    hours = float(sum(map(Fraction, pieces))) * _HOURS[unit]
    return hours + int(remainder or 0) * _SMALLER.get(_HOURS[unit], 0)


def name_of(hours: float) -> str:
    """In the largest unit of which it is a whole number.

    >>> [name_of(hours) for hours in (1 / 12, 1.5, 6, 168)]
    ['5min', '90min', '6h', '7D']
    """
    for unit, size in (("D", 24), ("h", 1), ("min", 1 / 60)):
        if (count := round(hours / size)) and abs(hours / size - count) < 1e-6:
            return f"{count}{unit}"
    return f"{3600 * hours:g}s"


def steps_in(hours: float, step: float) -> int | None:
    """None unless it is a whole number of steps, each of so many days."""
    count = round(steps := hours / 24 / step)
    return count if count and abs(steps - count) < _SLACK * min(count, 10) else None


def yearly_extremes(
    places: Float[np.ndarray, " n"],
    values: Float[np.ndarray, " n"],
    years: Int[np.ndarray, " n"],
    steps: int,
) -> pd.Series:
    """By year, the largest mean of so many `steps`. None spans a gap, and each ends in its year.

    >>> places, values = np.array([0, 1, 2, 9]), np.array([1.0, 3, 2, 9])
    >>> yearly_extremes(places, values, np.full(4, 2000), 2).to_dict()
    {2000: 2.5}
    """
    count = max(len(values) - steps + 1, 0)
    sums = np.cumsum(np.append(0, values))
    means = values if steps == 1 else (sums[steps:] - sums[:count]) / steps
    whole = places[steps - 1 :] - places[:count] < steps - 0.5
    return pd.Series(means[whole]).groupby(years[steps - 1 :][whole]).max()
