"""What a tail model must know of the record behind it."""

from typing import Any, NamedTuple

from jaxtremes import checks

TAILS = ("upper", "lower")


class Record(NamedTuple):
    sign: int = 1
    """-1 for a lower tail, whose model is of the negated response."""
    extremal_index: float = 1.0
    """Clusters for each exceedance."""
    declustered: bool = False
    note: str = ""
    doubt: str = ""
    """About a number of rows in a year that was inferred."""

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
