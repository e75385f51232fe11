"""A fitted joint model, as a pytree."""

from typing import Any, Protocol

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.multivariate.margins.model import MarginsModel
from jaxtremes.numerics.arrays import as_floats, is_traced, namespace, numeric
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.tracing import is_tracing

FEWEST_EXCEEDANCES = 10


class JointLaw(Protocol):
    """A pytree that answers for regions on the exponential scale that bound several columns."""

    def reaches(self, region: Region) -> Any: ...

    def log_mass(self, region: Region) -> LogProbability: ...


@pytree
class JointModel:
    """The `.model` of every joint result. It works under `jit`, `vmap` and `grad`."""

    margins: MarginsModel
    law: JointLaw
    limiting: bool = static(default=False)

    def log_probability(
        self,
        above: Float[ArrayLike, " D"] = -np.inf,
        below: Float[ArrayLike, " D"] = np.inf,
        *,
        with_error: bool = False,
    ) -> Any:
        """That a row is above some levels, and at or below others; NaN where out of reach.

        Levels are in the data's units and the order of the result's `columns`, or one for them all.
        -inf and inf leave a side free. `with_error` adds the Monte Carlo error.
        """
        sides = read_sides(above, below, len(self.margins.laws))
        if is_traced((self, sides)) or is_tracing():
            found = _traced(self, *as_floats(*sides))
        else:
            found = _answer(jax.device_get(self), *(np.asarray(side, float) for side in sides))
        found = LogProbability(*as_floats(*found))
        return found if with_error else found.value


def read_sides(above: Any, below: Any, size: int) -> list[Any]:
    sides = [
        free if levels is None else numeric(levels, "Levels")
        for levels, free in ((above, -np.inf), (below, np.inf))
    ]
    if any(np.shape(side) not in ((), (size,)) for side in sides):
        raise InputError(f"Give a level for each of {size} columns. For more, use `jax.vmap`.")
    return sides


def margins_decide(scaled: Region, limiting: bool = False) -> Any:
    return scaled.is_empty | ((scaled.bounded.sum() < 2) & (not limiting))


def log_ceiling(scaled: Region, limiting: bool = False) -> Any:
    """No region is more likely than its rarest margin."""
    rarest = 0.0 if limiting else scaled.only_if(~scaled.is_empty).log_margins().min()
    return scaled.xp.where(scaled.is_empty, -np.inf, rarest)


def capped(law: JointLaw, scaled: Region, limiting: bool = False) -> LogProbability:
    """For any region on the exponential scale, whether or not the law reaches it."""
    xp = scaled.xp
    ceiling = log_ceiling(scaled, limiting)
    decided = margins_decide(scaled, limiting)
    if len(scaled.lower) == 1 or (xp is np and decided):
        return LogProbability(ceiling)
    value, error = law.log_mass(scaled.only_if(~decided))
    return LogProbability(
        xp.where(decided | (value > ceiling), ceiling, value), xp.where(decided, 0, error)
    )


def within_reach(law: JointLaw, scaled: Region, limiting: bool = False) -> Any:
    decided = margins_decide(scaled, limiting)
    if len(scaled.lower) == 1 or (scaled.xp is np and decided):
        return True
    return decided | law.reaches(scaled.only_if(~decided))


def _answer(model: JointModel, above: Any, below: Any) -> LogProbability:
    xp, size = namespace(above), len(model.margins.laws)
    region = Region(xp.broadcast_to(above, size), xp.broadcast_to(below, size))
    scaled = region.scaled(model.margins, model.limiting)
    sound = within_reach(model.law, scaled, model.limiting) & ~xp.isnan(xp.array(region)).any()
    found = capped(model.law, scaled.only_if(sound), model.limiting)
    return LogProbability(*(xp.where(sound, each, np.nan) for each in found))


_traced = Program(_answer)
