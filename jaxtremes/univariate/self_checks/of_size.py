"""Checks of a fitted tail against the sizes of the largest values."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.errors import attempt
from jaxtremes.univariate.bayesian.kernel import SMOOTH_NODES, sample_posterior
from jaxtremes.univariate.bayesian.shape_prior import ShapePrior
from jaxtremes.univariate.tails.rarity import rarity_of

# Floods and even insurance losses stay near this or below. At one, the mean is infinite.
_HEAVIEST_SHAPE = 0.6
_VAGUE = ShapePrior(0.1, 0.3)
_FEWEST, _MOST, _RUNNERS_UP = 6, 200, 10
_STRAY_CHANCE, _STRAY_SHIFT = 0.004, 0.05
_DRAWS = 1000
_EXPECTED_COUNTS = np.array([0.2, 1, 2, 5, 10, 20])
# A fit follows its data, so counts vary less than by the Poisson law that these are chances under.
_TOO_MANY, _TOO_FEW = 0.002, 0.007
_FAR = 2


def heavy_shape(shape: float, count: int, remedy: str) -> str:
    """The shape of `count` values may pass the limit by a standard error, but not reach one."""
    if shape <= np.clip(_HEAVIEST_SHAPE + (1 + shape) / np.sqrt(count), 0.75, 1):
        return ""
    return (
        f"The shape, {shape:.2f}, is implausibly heavy: real floods and losses seldom pass 0.7, "
        f"and from 1 the mean is infinite. Levels for long periods may be far too extreme. {remedy}"
    )


def stray_value(standardised: np.ndarray, observed: pd.Series, most: int = _MOST) -> str:
    """Whether the shape rests on one value, which the `most` next ones give no reason to expect.

    `observed` has the same values in the data's units and sign.
    """
    order = np.argsort(-standardised, kind="stable")[: min(most, _MOST) + 1]
    top = standardised[order]
    if len(top) <= _FEWEST or not np.isfinite(top).all():
        return ""
    if top[0] - top[1] <= top[1] - top[: _RUNNERS_UP + 1][-1]:
        return ""
    excess, rng = top[top > top[-1]] - top[-1], np.random.default_rng(0)
    if len(np.unique(excess)) < _FEWEST:
        return ""
    others, whole = (
        attempt(sample_posterior, part, _VAGUE, _DRAWS, rng, SMOOTH_NODES)
        for part in (excess[1:], excess)
    )
    if others is None or whole is None:
        return ""
    scale, shape = others.T
    first, second = rarity_of(excess[:2, None] / scale, shape)
    # A tail that stays bounded with the value is little the worse for it.
    shift = np.median(whole[:, 1]) - max(np.median(shape), -_STRAY_SHIFT)
    if np.mean(np.exp(np.minimum(second, 700) - first)) > _STRAY_CHANCE or shift < _STRAY_SHIFT:
        return ""
    return (
        f"The shape rests on one value, {observed.iloc[order[0]]:.6g} in row "
        f"{observed.index[order[0]]}, where the next is {observed.iloc[order[1]]:.6g}. Check that "
        "it is no error or code for a missing value. If it is real, keep it."
    )


def miscount(
    expected: Float[np.ndarray, " k"], count: float, years: float, remedy: str, share: float = 1.0
) -> str:
    """Whether the record exceeded some level far more or far less often than the fit says.

    For each of the largest of `count` fitted values, `expected` says how many should be as large.
    Only a `share` of them are independent.
    """
    from scipy.special import gammainc, gammaincc

    due = _EXPECTED_COUNTS[count * share >= 3 * _EXPECTED_COUNTS]
    seen = np.searchsorted(np.sort(expected), due / share) * share
    many = np.where(seen >= _FAR * due, gammainc(np.maximum(seen, 1e-9), due) / _TOO_MANY, 1)
    few = np.where(_FAR * seen <= due, gammaincc(seen + 1, due) / _TOO_FEW, 1)
    surprise = np.minimum(many, few)
    if surprise.min(initial=1) >= 1:
        return ""
    worst = surprise.argmin()
    level = f"the {years / due[worst]:.3g}-year level" if years > 0 else "a high quantile"
    return (
        f"The record exceeded {level} {seen[worst]:.0f} times, where the fit expects "
        f"{due[worst]:g}, so the model does not follow its largest values. {remedy}"
    )
