"""Estimates and intervals as text, to as many digits as the intervals justify."""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxtremes.regression.summary import INTERVAL_COLUMNS

Style = Callable[[float], str]

_MOST_DECIMALS = 8


def style_for(found: pd.DataFrame) -> Style:
    """The narrowest intervals get two digits of their own, and a usual estimate gets three."""
    widths = (found["upper"] - found["lower"]).to_numpy(float)
    widths = widths[np.isfinite(widths) & (widths > 0)]
    if not len(widths):
        return significant
    decimals = 1 - math.floor(math.log10(np.quantile(widths, 0.1, method="lower")))
    if 0 < (usual := found["estimate"].abs().median()) < np.inf:
        decimals = max(decimals, min(2 - math.floor(math.log10(usual)), decimals + 2))
    return functools.partial(_fixed if abs(decimals) <= _MOST_DECIMALS else _scientific, decimals)


def significant(value: float) -> str:
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return _special(value) or f"{value:.3g}".replace("-", "−")
    return _fixed(2 - math.floor(math.log10(abs(value))), value)


def with_intervals(found: pd.DataFrame, style: Style | None = None) -> pd.Series:
    """As "120 (104 to 151)"."""
    style = style or style_for(found)
    texts = [
        "–" if np.isnan(estimate) else f"{style(estimate)} ({between(style, lower, upper)})"
        for estimate, lower, upper in found[list(INTERVAL_COLUMNS)].to_numpy(float)
    ]
    return pd.Series(texts, found.index, object)


def between(style: Style, lower: float, upper: float) -> str:
    """No line breaks inside it."""
    return "\xa0".join([style(lower), "to", style(upper)])


def years(period: float) -> str:
    return f"{period:,g} year{'' if period == 1 else 's'}"


def _fixed(decimals: int, value: float) -> str:
    text = _special(value) or f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
    return text.replace("-", "−")


def _scientific(decimals: int, value: float) -> str:
    if value == 0 or not math.isfinite(value):
        return _special(value) or "0"
    digits = max(decimals + math.floor(math.log10(abs(value))), 0)
    return f"{value:.{digits}e}".replace("-", "−")


def _special(value: float) -> str:
    return "?" if math.isnan(value) else "−" * bool(value < 0) + "∞" if math.isinf(value) else ""
