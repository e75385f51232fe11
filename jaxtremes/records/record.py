"""What a tail model must know of the record behind it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtremes import checks
from jaxtremes.records.chronology import Chronology, chronology_of
from jaxtremes.records.dating import Dating
from jaxtremes.records.pace import pace_of

TAILS = ("upper", "lower")


class Record(NamedTuple):
    sign: int = 1
    """-1 for a lower tail, whose model is of the negated response."""
    extremal_index: float = 1.0
    """Clusters for each exceedance."""
    declustered: bool = False
    note: str = ""
    doubt: str = ""
    """About the number of rows in a year, or why that is unknown."""
    findings: Sequence[str] = ()
    """What the fit's checks against its own data warned of."""

    def noting(self, *sentences: str) -> "Record":
        return self._replace(note=" ".join(filter(None, [self.note, *sentences])))

    @property
    def peak_share(self) -> float:
        """Of the exceedances, those that were fitted."""
        return self.extremal_index if self.declustered else 1.0

    @property
    def event_share(self) -> float:
        """Of the fitted exceedances, those that count towards a return period."""
        return self.extremal_index / self.peak_share


def read_record(
    record: Record, per_year: float | None, dating: Dating, kept: np.ndarray
) -> tuple[Chronology, Record]:
    """The `kept` rows in time, with `per_year` as given or else as the dates say.

    The record notes what was read.
    """
    pace = pace_of(dating.times, kept)
    chronology = chronology_of(dating.times, pace, kept, per_year)
    record = record.noting(dating.note, chronology.extent())
    if pace is None and per_year is None and dating.fault is not None:
        record = record._replace(doubt=dating.fault.message)
    elif pace is not None and per_year is None:
        rows = f"{pace.per_year:.6g} row{'s' * (pace.per_year != 1)}"
        listed = ", as a list of events: time without one was quiet" * pace.events
        record = record.noting(f"The dates give {rows} a year{listed}.")._replace(doubt=pace.doubt)
    elif pace is not None and pace.absent and (per_year or 0) > 1.05 * pace.per_year:
        doubt = (
            f"the record never covers {pace.absent}, which are taken to be like the other months"
        )
        record = record._replace(doubt=doubt)
    return chronology, record


def read_sign(tail: Any) -> int:
    return 1 if checks.choice(tail, TAILS, "tail") == "upper" else -1
