"""Whether a response has enough different values for a tail, and where its thresholds can start."""

import math

import numpy as np

from jaxtremes.errors import InputError
from jaxtremes.univariate.automatic.regressions import BASES, FEWEST_EXCEEDANCES

RATE_WITHOUT_COVARIATES = 0.3
FEWEST_ROWS = math.ceil(FEWEST_EXCEEDANCES / RATE_WITHOUT_COVARIATES)
# Rows that come only a few times a year are extremes already, and most of them are in the tail.
FEWEST_EXTREMES, FEW_A_YEAR, RATE_OF_EXTREMES = 15, 12.5, 0.7
# A value that this share of rows have, such as a dry day's zero, must stay below the thresholds.
_ATOM = 0.1
_ROOM_ABOVE_ATOM = 0.7


def require_rows(rows: int, per_year: float | None) -> None:
    few = per_year is not None and per_year <= FEW_A_YEAR
    if few and rows < FEWEST_EXTREMES:
        raise InputError(
            f"{rows:,} rows are too few: `fit_tail` needs {FEWEST_EXTREMES} maxima or events."
        )
    if not few and rows < FEWEST_ROWS:
        raise InputError(
            f"{rows:,} rows are too few: `fit_tail` needs {FEWEST_ROWS}. For annual maxima, "
            f"or a few events a year, {FEWEST_EXTREMES} will do: give their dates, or `per_year`."
        )


def room_above_ties(observed: np.ndarray, response: str) -> tuple[float, str]:
    """What the thresholds' exceedance rates must be multiplied by, and a note if it is not one."""
    rows, counts = len(observed), np.unique(observed, return_counts=True)[1]
    if rows < FEWEST_ROWS:
        rate, room, tied = RATE_OF_EXTREMES, 1.0, ""
    else:
        atoms = np.flatnonzero(counts > _ATOM * rows)
        beyond = counts[atoms[-1] + 1 :] if len(atoms) else counts
        room = min(1, _ROOM_ABOVE_ATOM * beyond.sum() / rows / BASES[0].rate)
        tied = f"{counts[atoms[-1]]:,} rows have the same {response}" if len(atoms) else ""
        rate = room * RATE_WITHOUT_COVARIATES
    if room * rows < min(rows, FEWEST_ROWS) or counts[-3:].sum() > rate * rows:
        raise InputError(
            f"{tied or f'{response} has few different values'}, and too few lie beyond to show a "
            "tail. Check that it is a measurement, and is not capped."
        )
    return room, f"{tied}, so the thresholds start beyond that value." if room < 1 else ""
