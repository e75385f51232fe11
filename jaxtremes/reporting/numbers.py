"""Write estimates and intervals as text, to as many digits as the intervals justify.

The tables of a report use these. Negative numbers get a true minus sign.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.regression.summary import INTERVAL_COLUMNS

Style = Callable[[float], str]
"""A function that writes one number as text."""

# Numbers that are rounded further than this from the decimal point get scientific notation.
_MOST_DECIMALS = 8


def style_for(estimates: pd.DataFrame) -> Style:
    """Choose one number format for a table with the columns `estimate`, `lower` and `upper`.

    The width of a narrow interval (the 10th percentile of the widths) gets two significant digits.
    Up to two more decimals are added if the median estimate would otherwise have fewer than three
    significant digits. If no interval has a finite, positive width, every number gets three
    significant digits.
    """
    widths = (estimates["upper"] - estimates["lower"]).to_numpy(float)
    widths = widths[np.isfinite(widths) & (widths > 0)]
    if not len(widths):
        return significant
    decimals = 1 - math.floor(math.log10(np.quantile(widths, 0.1, method="lower")))
    typical = estimates["estimate"].abs().median()
    if 0 < typical < np.inf:
        decimals = max(decimals, min(2 - math.floor(math.log10(typical)), decimals + 2))
    return functools.partial(_fixed if abs(decimals) <= _MOST_DECIMALS else _scientific, decimals)


def significant(value: float) -> str:
    """Write a number to three significant digits, in scientific notation if it is tiny or huge.

    NaN is written as "?", and infinity as "∞".
    """
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return _special(value) or f"{value:.3g}".replace("-", "−")
    return _fixed(2 - math.floor(math.log10(abs(value))), value)


def with_intervals(estimates: pd.DataFrame, style: Style | None = None) -> pd.Series:
    """Write each row as in "120 (104 to 151)". A missing estimate gets a dash."""
    style = style or style_for(estimates)
    texts = [
        "–" if np.isnan(estimate) else f"{style(estimate)} ({between(style, lower, upper)})"
        for estimate, lower, upper in estimates[list(INTERVAL_COLUMNS)].to_numpy(float)
    ]
    return pd.Series(texts, estimates.index, object)


def between(style: Style, lower: float, upper: float) -> str:
    """Write an interval as in "104 to 151", with spaces at which a line cannot break."""
    return "\xa0".join([style(lower), "to", style(upper)])


def years(period: float) -> str:
    """Write a return period as in "100 years"."""
    return f"{period:,g} year{'' if period == 1 else 's'}"


def as_recorded(value: float) -> str:
    """Write a value of the data to six significant digits, or in full if it is a large number."""
    text = f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"
    return text.replace("-", "−")


def runs_of(numbers: np.ndarray) -> list[tuple[Any, Any]]:
    """Return the first and the last of each run of consecutive whole numbers, in rising order."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [(run[0], run[-1]) for run in runs if len(run)]


def runs_text(calendar_years: np.ndarray) -> str:
    """Write rising years as in "1859–1863, 1865"."""
    return ", ".join(
        f"{first:.0f}" if first == last else f"{first:.0f}–{last:.0f}"
        for first, last in runs_of(calendar_years)
    )


def _fixed(decimals: int, value: float) -> str:
    """Write a number to `decimals` places. A negative count rounds to tens, hundreds and so on."""
    # Adding zero turns -0.0 into 0.0.
    text = _special(value) or f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
    return text.replace("-", "−")


def _scientific(decimals: int, value: float) -> str:
    """Write a number in scientific notation, as precisely as `decimals` places would."""
    if value == 0 or not math.isfinite(value):
        return _special(value) or "0"
    digits = max(decimals + math.floor(math.log10(abs(value))), 0)
    return f"{value:.{digits}e}".replace("-", "−")


def _special(value: float) -> str:
    """Return the symbol for a value that is not finite, or an empty string for one that is."""
    if math.isnan(value):
        return "?"
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    return ""
