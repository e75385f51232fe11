"""A stretch of a record whose values are a multiple of the rest, as after a change of units."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# Knots and metres a second, the nearest of the usual pairs of units, differ by a factor of 1.94.
_LEAST_FACTOR = 1.7
# Two or three wet years in a row can reach that, so a stretch that short must differ by more.
_SHORT_STRETCH, _LEAST_FACTOR_IF_SHORT = 3, 2.3
# The two parts' log sizes must be so many of their own standard deviations apart.
_LEAST_SEPARATION = 3.0
# The share of each part's blocks that must lie on their own side of the midpoint between them.
_AGREEING = 0.85
# The share of the difference that must come at once, which a trend does not do.
_ABRUPT = 0.6
# A lone block can show a change only if it has this many rows.
_ROWS_OF_A_LONE_BLOCK = 12
_FEWEST_BLOCKS, _BLOCKS_WITHOUT_YEARS, _MOST_SINGLE_ROWS = 8, 40, 500
# In a shorter record, a change of season looks like one of units.
_FEWEST_YEARS = 2


class UnitChanges(NamedTuple):
    """For each record, the stretch of rows that differs from the others."""

    factor: Float[np.ndarray, " records"]
    """The size of its values over that of the others; one where there is no change."""
    start: Int[np.ndarray, " records"]
    stop: Int[np.ndarray, " records"]
    rows_in_block: int
    """The precision of `start` and `stop`."""


def find_unit_changes(
    values: Float[np.ndarray, "records n"], per_year: float | None, significance: float
) -> UnitChanges:
    """Look for one stretch, at either end or within, by the sizes of blocks of the rows.

    The values are in order of time. Blocks are years where there are enough of them, so that
    seasons make no difference.
    """
    from scipy.special import stdtr

    records, rows = values.shape
    size = _rows_in_block(rows, per_year)
    factors, (starts, stops) = np.ones(records), np.zeros((2, records), int)
    if rows // size < _FEWEST_BLOCKS or (per_year is not None and rows < _FEWEST_YEARS * per_year):
        return UnitChanges(factors, starts, stops, size)

    logs = _log_sizes(values, size)
    highest, lowest = np.fmax.reduce(logs, axis=1), np.fmin.reduce(logs, axis=1)
    wide = np.flatnonzero(highest - lowest > np.log(_LEAST_FACTOR))
    logs = logs[wide]
    centred = np.nan_to_num(logs - (highest + lowest)[wide, None] / 2)
    for side in (1, -1):
        inside = _heaviest_stretch(side * centred)
        difference, separation, counts = _compare(logs, inside)
        apart = (separation > _LEAST_SEPARATION) & (np.abs(difference) > np.log(_LEAST_FACTOR))
        for k in np.flatnonzero(apart & (counts.sum(axis=0) >= _FEWEST_BLOCKS)):
            seen = np.flatnonzero(~np.isnan(logs[k]))
            odd, count = inside[k, seen], len(seen)
            at_an_end = odd[0] or odd[-1]
            if at_an_end and 2 * odd.sum() > count:
                odd = ~odd if odd[0] != odd[-1] else odd
            fewest = (1 if size >= _ROWS_OF_A_LONE_BLOCK else 2) if at_an_end else 3
            # The t test is made for every stretch that there might have been.
            stretches = 2 * count if at_an_end else count**2 / 2
            t = separation[k] * np.sqrt(counts[:, k].prod() / count)
            likely = 2 * stdtr(count - 2, -t) * stretches >= significance
            slight = odd.sum() <= _SHORT_STRETCH and abs(difference[k]) < np.log(
                _LEAST_FACTOR_IF_SHORT
            )
            if odd.sum() < fewest or likely or slight or not _is_a_step(logs[k, seen], odd):
                continue
            record, blocks = wide[k], seen[odd]
            factors[record] = np.exp(logs[k, blocks].mean() - logs[k, seen[~odd]].mean())
            starts[record] = 0 if odd[0] else rows % size + size * blocks[0]
            stops[record] = rows if odd[-1] else rows % size + size * (blocks[-1] + 1)
    return UnitChanges(factors, starts, stops, size)


def _rows_in_block(rows: int, per_year: float | None) -> int:
    if per_year is not None and rows >= _FEWEST_BLOCKS * per_year:
        return max(round(per_year), 1)
    return 1 if rows <= _MOST_SINGLE_ROWS else rows // _BLOCKS_WITHOUT_YEARS


def _log_sizes(values: Float[np.ndarray, "records n"], size: int) -> np.ndarray:
    """The log of each block's typical value, or NaN if the block is half empty or all zero.

    Blocks count back from the end, where a change is most often. The typical value is the square
    of the mean root, which neither one wild value nor a change in the smallest ones moves far.
    """
    sizes = np.abs(values[:, values.shape[1] % size :])
    if size > 1:
        roots = np.sqrt(sizes).reshape(len(values), -1, size)
        seen = size - np.count_nonzero(np.isnan(roots), axis=2)
        totals = np.fmax(roots, 0).sum(axis=2)
        sizes = np.where(2 * seen >= size, totals / np.maximum(seen, 1), 0) ** 2
    return np.log(np.where(sizes > 0, sizes, np.nan))


def _heaviest_stretch(scores: Float[np.ndarray, "records k"]) -> Bool[np.ndarray, "records k"]:
    """Mark the run of each record's scores that has the greatest sum (Kadane's algorithm)."""
    sums = np.cumsum(np.pad(scores, [(0, 0), (1, 0)]), axis=1)
    least = np.minimum.accumulate(sums, axis=1)
    stops = np.argmax(sums - least, axis=1)[:, None]
    starts = np.argmax(sums == np.take_along_axis(least, stops, axis=1), axis=1)[:, None]
    places = np.arange(scores.shape[1])
    return (starts <= places) & (places < stops)


def _compare(logs: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean inside less that outside, the same in pooled deviations, and the two counts."""
    seen, filled = ~np.isnan(logs), np.nan_to_num(logs)
    parts = inside & seen, ~inside & seen
    counts = np.array([np.count_nonzero(part, axis=1) for part in parts])
    with np.errstate(all="ignore"):
        means = np.array([np.einsum("ij,ij->i", filled, part) for part in parts]) / counts
        squares = np.einsum("ij,ij->i", filled, filled) - np.sum(counts * means**2, axis=0)
        deviation = np.sqrt(np.maximum(squares, 0) / (counts.sum(axis=0) - 2))
        return means[0] - means[1], np.abs(means[0] - means[1]) / deviation, counts


def _is_a_step(logs: np.ndarray, odd: np.ndarray) -> bool:
    """Whether the `odd` blocks nearly all differ from the others, and do so from the first."""
    own, usual = logs[odd].mean(), logs[~odd].mean()
    heights = (logs - usual) / (own - usual)
    if min(np.mean(heights[odd] > 0.5), np.mean(heights[~odd] < 0.5)) < _AGREEING:
        return False
    # Two blocks on each side, since the change may come in the middle of one.
    edges = np.flatnonzero(np.diff(odd)) + 1
    jumps = [heights[k : k + 2].mean() - heights[max(k - 2, 0) : k].mean() for k in edges]
    return bool(np.min(np.abs(jumps)) > _ABRUPT)
