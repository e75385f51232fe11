"""Between return periods, probabilities, and the tail probability of one row."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.pytrees import pytree, static

DEFINITIONS = ("recurrence", "annual_maximum")


def log_tail_probability(period: Any, per_year: Any, definition: str, xp: Any = jnp) -> Any:
    """The log probability that one observation exceeds the return level."""
    if checks.choice(definition, DEFINITIONS, "definition") == "recurrence":
        return -xp.log(period * per_year)
    return xp.log(-xp.expm1(xp.log1p(-1 / period) / per_year))


@pytree
class Periods:
    """A tail here is the log probability that one row is beyond a level."""

    per_year: Any
    """The rows in a year, counting only those whose exceedances are events. None if unknown."""
    rate: Any = 1.0
    """The largest probability whose level the model describes."""
    peak_share: Any = 1.0
    """Of the exceedances, those that were fitted."""
    sign: int = static(default=1)
    kind: str = static(default="rows")
    """Events are "rows", come as a "poisson" process, or come at random within "blocks"."""
    default: str = static(default="recurrence")

    @property
    def log_rate(self) -> Any:
        return namespace(self.rate).log(self.rate)

    def of_period(self, period: Any, definition: str) -> Any:
        xp = namespace(period, self.per_year)
        yearly = checks.choice(definition, DEFINITIONS, "definition") == "annual_maximum"
        if self.kind == "poisson" and yearly:
            return xp.log(-xp.log1p(-1 / period) / self.per_year)
        log_tail = log_tail_probability(period, self.per_year, definition, xp)
        return (
            xp.log(-xp.expm1(-xp.exp(log_tail)))
            if self.kind == "blocks" and not yearly
            else log_tail
        )

    def of_quantile(self, probability: Any) -> Any:
        xp = namespace(probability, self.peak_share)
        log_tail = xp.log1p(-probability) if self.sign > 0 else xp.log(probability)
        return log_tail + xp.log(self.peak_share)

    def describes(self, log_tail: Any) -> Any:
        return log_tail <= self.log_rate + 1e-9

    def lengths(self, tails: Any, definition: str) -> Any:
        """The periods of levels that one row exceeds with these probabilities."""
        xp = namespace(tails, self.per_year)
        yearly = checks.choice(definition, DEFINITIONS, "definition") == "annual_maximum"
        at_random = self.kind == "blocks" or (self.kind == "rows" and yearly)
        with np.errstate(divide="ignore"):
            rates = self.per_year * (-xp.log1p(-tails) if at_random else tails)
            return -1 / xp.expm1(-rates) if yearly else 1 / rates

    def require_year(self, doubt: str = "") -> Any:
        if self.per_year is None:
            raise InputError(
                "This needs the number of rows in a year: give the fit `per_year`, or dates. "
                f"{doubt}".strip()
            )
        return self.per_year


def periods_of(per_year: float | None, rate: float, record: Any, **kinds: str) -> Periods:
    events = None if per_year is None else per_year * record.event_share
    return Periods(events, rate, record.peak_share, record.sign, **kinds)


def yearly_periods(sign: int) -> Periods:
    """For annual maxima."""
    return Periods(1.0, 1.0, 1.0, sign, "blocks", "annual_maximum")


def read_period(period: Any, definition: str) -> float:
    period = checks.positive(period, "period")
    if definition == "annual_maximum" and period <= 1:
        raise InputError(f"A period of the annual maximum must be above 1 year, not {period:g}.")
    return period
