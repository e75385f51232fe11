"""Families whose location and scale grow together, for `fit_maxima` with `proportional=True`.

Rainfall and wind respond to warming by a factor, so attribution studies let the covariates x
multiply the whole distribution, and keep its shape:

    location = μ exp(x·β),    scale = σ exp(x·β)

That is the same family with other parameters: the log of the location's size, which is linear in x,
and the log of a constant *dispersion*, σ / |μ|. So nothing in the later steps needs to know of it.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jaxtremes.regression.family import Family, Proportional


@functools.cache
def proportional_family(family: Family, sign: int) -> Family:
    """Restate a family whose first two parameters are a location and a scale.

    `sign` is that of the location. It is -1 for minima of positive values, which are negated.
    """

    def restated(function: Callable[..., Any] | None) -> Any:
        if function is None:
            return None
        return lambda argument, size, dispersion, *others: function(
            argument, sign * size, size * dispersion, *others
        )

    others = dict(list(family.links.items())[2:])
    return replace(
        family,
        name=f"proportional {family.name}" + ("" if sign > 0 else " of minima"),
        title=family.label,
        links={"location": "log", "dispersion": "log"} | others,
        logpdf=restated(family.logpdf),
        logcdf=restated(family.logcdf),
        move_inside=restated(family.move_inside),
        sf=restated(family.sf),
        isf=restated(family.isf),
        start=None,
        proportional=Proportional(family, sign),
    )
