"""Years whose extreme is zero, as of a dry river or of a policy without a claim.

They are a point mass. Every model fits its law to the other years, and weights that by their share:
the conditional probability adjustment of Jennings and Benson (1969).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.records.findings import Finding, Kind
from jaxtremes.tables.columns import rows_at

# A rounded temperature may be exactly zero once or twice, by chance.
_MOST_CHANCE_ZEROS = 2


def zero_years(extremes: Float[np.ndarray, "*records years"]) -> Bool[np.ndarray, "*records years"]:
    """Mark the zeros of each record that is never negative. The values have the data's own sign."""
    return (extremes == 0) & ~(extremes < 0).any(axis=-1, keepdims=True)


def find_doubtful_floors(
    names: Sequence[str], values: Float[np.ndarray, "columns n"]
) -> list[Finding]:
    """Findings for a lower tail, on the columns whose zeros are too few to show a floor."""
    findings = []
    for name, count in zip(names, zero_years(values).sum(axis=1), strict=True):
        if 0 < count <= _MOST_CHANCE_ZEROS:
            message = (
                f"{name} is zero in {count} row(s) and never negative, so a model of its annual "
                "minima takes zero for a floor, as of a flow. If it can be negative, as a "
                "temperature can, add a constant to it, or set `zeros` to False where a fit has it."
            )
            findings.append(Finding(Kind.YEARS_OF_ZERO, message, name))
    return findings


def count_zero_years(extremes: pd.Series, asked: bool | None) -> int:
    """How many of the extremes are a point mass, given what the user `asked` in `zeros`."""
    values = extremes.to_numpy()
    if asked is not None and not checks.flag(asked, "zeros"):
        return 0
    if asked and (negative := values < 0).any():
        raise InputError(
            f"`zeros` is for flows, but {extremes.name} is negative in "
            f"{rows_at(extremes.index, negative)}: {values[negative][0]:g}. Correct it, or leave "
            "`zeros` out."
        )
    return int(zero_years(values).sum())


def require_other_years(extremes: Float[np.ndarray, " years"], name: str, fewest: int = 5) -> None:
    """Refuse extremes that leave too few years, beside those of zero, for a law of their own."""
    if (others := np.count_nonzero(extremes)) < fewest:
        raise InputError(
            f"{name} is zero in all but {others} of {len(extremes):,} years, and a law for the "
            f"other years needs {fewest}. Use a longer record, or pool sites with `fit_sites`."
        )


def describe_zeros(zeros: int, years: int) -> str:
    return f"{zeros:,} of {years:,} years are zero, and are taken by conditional probability."


def zero_share_draws(zeros: int, years: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the chance that a year is zero, from its posterior under Jeffreys' prior."""
    return rng.beta(zeros + 0.5, years - zeros + 0.5, size)
