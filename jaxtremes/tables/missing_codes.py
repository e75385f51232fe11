"""Numbers that stand for a missing value, such as 99.00 or -9999."""

import re

import numpy as np

from jaxtremes.errors import DataWarning, warn

# Runs of nines, of which agencies vary the last digit; runs of eights or sevens; integers' limits.
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9{3,}[5-8]|8{3,}(\.8+)?|7{3,}(\.7+)?|9\.99+|3276[6-8]|6553[45]|214748364[78])"
    r"|-9(\.9)?"
)
_HUGE = 1e15
_MOST_CODES = 4
# How far beyond the other values, in lengths of their range, a code and any other number must lie.
_FAR, _VERY_FAR = 1, 5
# At the end of the range, a code comes this many times as often as the values next to it.
_HEAPED, _NEIGHBOURS = 4, 5
_FEWEST_REPEATS, _FEWEST_OTHERS = 3, 10
_MOST_DECIMALS = 4


def warn_of_codes(values: np.ndarray, name: str, remedy: str = "") -> None:
    if message := describe_codes(values, name, remedy):
        warn(message, DataWarning)


def describe_codes(values: np.ndarray, name: str, remedy: str = "") -> str:
    """Sentences on any codes among the values, which begin with `name`. NaN is passed over."""
    ends = (np.fmin.reduce(values, None), np.fmax.reduce(values, None)) if values.size else ()
    if not any(_looks_like_code(end) or float(end).is_integer() for end in ends):
        return ""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low, high = _count_codes(distinct, counts), _count_codes(distinct[::-1], counts[::-1])
    if not (low or high) or len(others := distinct[low : len(distinct) - high]) == 0:
        return ""
    places = [*range(low), *range(len(distinct) - high, len(distinct))]
    found = " and ".join(
        f"{_spelled(distinct[k], others)} in {counts[k]:,} row{'s' * bool(counts[k] > 1)}"
        for k in places
    )
    remedy = remedy or "list it in `missing` when the file is read, or set it to NaN"
    return (
        f"{name} holds {found}, while its other values run from {others[0]:g} to {others[-1]:g}. "
        f"That is taken as a measurement. If it marks a missing value, {remedy}."
    )


def _looks_like_code(value: float) -> bool:
    """Seven digits, so that a code is known in single precision too."""
    spelled = f"{value:.0f}" if abs(value) >= 1e6 else f"{value:.7g}"
    return _HUGE <= abs(value) < np.inf or bool(_CODE.fullmatch(spelled))


def _count_codes(distinct: np.ndarray, counts: np.ndarray) -> int:
    """How many of the first values are codes. They are in order, rising or falling."""
    if len(distinct) < 2:
        return 0
    first, last = _leading_codes(distinct), len(distinct) - _leading_codes(distinct[::-1])
    for count in range(first, 0, -1):
        others = distinct[count : max(last, count + 1)]
        code, repeats = float(distinct[count - 1]), counts[count - 1]
        if abs(code) >= _HUGE:
            plain = abs(code) > 1e6 * np.abs(others).max()
        else:
            usual = counts[count : count + _NEIGHBOURS].max()
            plain = (
                _beyond(code, others) > _FAR
                or (code <= -99 and others.min() >= 0)
                or (repeats >= _FEWEST_REPEATS and repeats >= _HEAPED * usual)
            )
        if plain:
            return count
    end, others = float(distinct[0]), distinct[1:last]
    repeated = end.is_integer() and counts[0] >= _FEWEST_REPEATS and len(others) >= _FEWEST_OTHERS
    return int(repeated and _beyond(end, others) > _VERY_FAR)


def _leading_codes(distinct: np.ndarray) -> int:
    looks = [_looks_like_code(value) for value in distinct[:-1][:_MOST_CODES]]
    return [*looks, False].index(False)


def _beyond(value: float, others: np.ndarray) -> float:
    near, far = float(others[0]), float(others[-1])
    return abs(value - near) / (abs(far - near) or abs(near) or 1)


def _spelled(code: float, others: np.ndarray) -> str:
    """With as many decimals as the measurements have, as it stands in their file."""
    if abs(code) >= _HUGE:
        return f"{code:g}"
    sample = np.append(others[:100], code).astype(float)
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(sample, sample.round(decimals), rtol=2e-7, atol=0):
            return f"{code:.{decimals}f}"
    return f"{code:.10g}" if abs(code) >= 1e6 else f"{code:.7g}"
