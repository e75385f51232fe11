"""What may be known beside a regression's rows: its shape, a prior on it, and censored values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.pytrees import pytree, static


@pytree
class BetaPrior:
    """Of the shape plus a half."""

    first: Any
    second: Any

    def log_density(self, shape: Any) -> Any:
        xp, inside = namespace(shape, self.first), abs(shape) < 0.5
        share = xp.where(inside, shape, 0) + 0.5
        logs = (self.first - 1) * xp.log(share) + (self.second - 1) * xp.log1p(-share)
        return xp.where(inside, logs, -np.inf)

    def __str__(self) -> str:
        return f"Beta({self.first:g}, {self.second:g}) for the shape + 0.5"


@pytree
class NormalPrior:
    mean: Any
    deviation: Any

    def log_density(self, shape: Any) -> Any:
        return -(((shape - self.mean) / self.deviation) ** 2) / 2

    def __str__(self) -> str:
        return f"normal for the shape, with mean {self.mean:g} and deviation {self.deviation:g}"


@pytree
class OwnPrior:
    log_density: Callable[[Any], Any] = static()

    def __str__(self) -> str:
        return "your own for the shape"


Prior = BetaPrior | NormalPrior | OwnPrior


class Censored(NamedTuple):
    """Further rows, each known to lie above `lower` and at most at `upper`, or at both."""

    table: Any
    """A frame of their covariates."""
    lower: Float[np.ndarray, " k"]
    upper: Float[np.ndarray, " k"]
    counts: Float[np.ndarray, " k"]
    """How many values each stands for."""


class Knowledge(NamedTuple):
    """The shape is a family's last parameter."""

    shape: float | None = None
    prior: Prior | None = None
    censored: Censored | None = None

    def first_shape(self) -> float | None:
        """Where a search must start, unless zero will do."""
        if self.prior is None or np.isfinite(self.prior.log_density(np.zeros(1))).all():
            return self.shape
        shapes = np.linspace(-0.9, 2, 581)
        return float(shapes[np.nanargmax(np.asarray(self.prior.log_density(shapes)))])
