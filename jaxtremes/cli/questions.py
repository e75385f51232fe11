"""What `jaxtremes return-level` is asked of a fit: its table, its heading and its plot."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from jaxtremes import plot as plots
from jaxtremes.cli.fitting import given, refuse
from jaxtremes.errors import InputError
from jaxtremes.univariate.comparison import compare_fits
from jaxtremes.univariate.return_levels.decisions import minimise_loss

DEFAULT_PERIODS = (10.0, 50.0, 100.0, 200.0)


class Answer(NamedTuple):
    subject: str
    table: pd.DataFrame
    paint: Callable[..., object]
    """It takes the keyword `ax`."""


class Asked(NamedTuple):
    """Each field is an option of the same name."""

    period: list[float] | None = None
    value: list[float] | None = None
    risk: list[float] | None = None
    layer: list[float] | None = None
    life: float | None = None
    limit: float | None = None
    loss: str | None = None
    definition: str | None = None
    average: str | None = None

    def check(self, has_years: bool, several_fits: bool) -> None:
        """`has_years` says that --over can stand for the years of a life."""
        named = given(**self._asdict())
        first, *others = [name for name in self._fields[:4] if name in named] or ["period"]
        refuse(f"--{first}", "excludes", dict.fromkeys(others))
        if several_fits:
            allowed = {"period", "definition"}
            refuse("A comparison of laws", "excludes", dict.fromkeys(named.keys() - allowed))
        if first == "risk" and self.life is None and not has_years:
            raise InputError("--risk needs the years of the design life, in --life.")
        wanted = _TAKES["life" if first == "value" and self.life is not None else first]
        for extra, needed in (("life", "--value or --risk"), ("limit", "--layer")):
            if first == "period" and extra in named:
                raise InputError(f"--{extra} needs {needed}.")
        refuse(f"--{first}", "excludes", dict.fromkeys(sorted(named.keys() - {first, *wanted})))

    def of(self, fits: list[Any], new: Any, **manner: Any) -> Answer:
        """`manner` has the level, the method, and whatever else every question takes."""
        fit, defined = fits[0], manner | given(definition=self.definition)
        periods = self.period or list(DEFAULT_PERIODS)
        if len(fits) > 1:
            table = compare_fits(fits, periods, new=new, **defined)
            return Answer("Return levels", table, partial(plots.compare_fits, fits, **defined))
        if self.layer:
            own: dict[str, Any] = manner | {"limit": self.limit, "yearly": True}
            table = fit.layer_loss(self.layer, new=new, **own)
            paint = partial(plots.layer_loss, fit, self.layer, **own)
            return Answer("Expected yearly losses to layers", table, paint)
        if self.risk or (self.value and self.life is not None):
            paint = partial(plots.design_life, fit, self.life, **manner)
            if self.risk:
                table = fit.design_life_level(self.risk, self.life, new=new, **manner)
                return Answer("Design life levels", table, paint)
            table = fit.design_life_risk(self.value, self.life, new=new, **manner)
            return Answer(f"Chances in {self.life:g} years of values", table, paint)
        if self.value:
            table = fit.return_period(self.value, new=new, **defined)
            paint = partial(plots.return_period, fit, self.value, **defined)
            return Answer("Return periods of values", table, paint)
        own = defined | given(average=self.average)
        table = fit.return_level(periods, new=new, **own)
        if self.loss is not None:
            table["design"] = [_design_value(fit, period, self.loss, own) for period in periods]
        return Answer("Return levels", table, partial(plots.return_levels, fit, **own))


_TAKES = {
    "period": ("loss", "definition", "average"),
    "value": ("definition",),
    "life": ("life",),
    "risk": ("life",),
    "layer": ("limit",),
}


def _design_value(fit: Any, period: float, loss: str, options: dict[str, Any]) -> float:
    own = {name: value for name, value in options.items() if name not in ("level", "method")}
    # In a lower tail, it is too high a value that costs more.
    sign = fit.record.sign
    return sign * minimise_loss(sign * fit.return_level_draws(period, **own), loss).estimate
