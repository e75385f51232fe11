"""What a fitted model keeps of the record behind it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxtremes import checks

TAILS = ("upper", "lower")


class RecordSummary(NamedTuple):
    """The facts about a record that a fit's answers and its summary need, without its rows."""

    sign: int = 1
    """-1 for a lower tail, whose model is of the negated response."""
    extremal_index: float = 1.0
    """Clusters for each exceedance."""
    declustered: bool = False
    note: str = ""
    doubt: str = ""
    """About the number of rows in a year, or why that is unknown."""
    findings: Sequence[str] = ()
    """The warnings about the record, and then those of the fit's checks against it."""
    years: float | None = None
    """The length of the record without its gaps, if that is known."""
    rows_a_year: float | None = None
    """The fit's `per_year` as the user would give it, whatever a model of its events counts."""
    resolution: float = 0.0
    """The step of any coarse rounding. The fitted values were spread within half of it."""

    def noting(self, *sentences: str) -> "RecordSummary":
        return self._replace(note=" ".join(filter(None, [self.note, *sentences])))

    @property
    def peak_share(self) -> float:
        """Of the exceedances, those that were fitted."""
        return self.extremal_index if self.declustered else 1.0

    @property
    def event_share(self) -> float:
        """Of the fitted exceedances, those that count towards a return period."""
        return self.extremal_index / self.peak_share


def read_sign(tail: Any) -> int:
    return 1 if checks.choice(tail, TAILS, "tail") == "upper" else -1
