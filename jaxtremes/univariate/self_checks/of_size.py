"""Checks of a fitted tail against the sizes of the largest values."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.records.screens.screening import SIGNIFICANCE, tail_of
from jaxtremes.records.screens.wild_values import count_wild_values
from jaxtremes.records.summary import RecordSummary

# Floods and even insurance losses stay near this or below. At one, the mean is infinite.
_HEAVIEST_SHAPE = 0.6
_EXPECTED_COUNTS = np.array([0.2, 1, 2, 5, 10, 20])
# A fit follows its data, so counts vary less than by the Poisson law that these are chances under.
_TOO_MANY, _TOO_FEW = 0.002, 0.007
_FAR = 2
_FEWEST_TIED = 3


def heavy_shape(shape: float, count: int, remedy: str) -> str:
    """The shape of `count` values may pass the limit by a standard error, but not reach one."""
    if shape <= np.clip(_HEAVIEST_SHAPE + (1 + shape) / np.sqrt(count), 0.75, 1):
        return ""
    return (
        f"The shape, {shape:.2f}, is implausibly heavy: real floods and losses seldom pass 0.7, "
        f"and from 1 the mean is infinite. Levels for long periods may be far too extreme. {remedy}"
    )


def rounded_excesses(excess: Float[np.ndarray, " n"], law: str) -> str:
    """Whether the smallest excesses are tied, which misleads a law that bends near zero."""
    if (tied := int(np.isclose(excess, excess.min(), rtol=1e-6, atol=0).sum())) < _FEWEST_TIED:
        return ""
    return (
        f"The {tied:,} smallest excesses are equal, as rounding leaves them. The {law} law "
        "follows that rounding, so its levels and its AIC may mislead. Add uniform noise as wide "
        "as one step, or use the GPD."
    )


def wild_residual(standardised: np.ndarray, observed: pd.Series, record: RecordSummary) -> str:
    """Whether a value is wild beside its own row's law, though not beside the whole record.

    `standardised` has the fitted values with the covariates' effects taken out, and `observed` has
    them in the data's units and sign.
    """
    falling = -np.sort(-standardised)
    if not np.isfinite(falling).all():
        return ""
    if not (count := count_wild_values(tail_of(falling[None]), SIGNIFICANCE, 1)[0]):
        return ""
    row = int(standardised.argmax())
    named = f"{observed.iloc[row]:.6g} in row {observed.index[row]}"
    if any(named in finding for finding in record.findings):
        return ""
    amount = "one value," if count == 1 else f"{count} values, above all"
    return (
        f"The shape rests on {amount} {named}, which is far beyond what its covariates lead one to "
        "expect. Check for an error, or a code for a missing value. Keep what is real."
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
