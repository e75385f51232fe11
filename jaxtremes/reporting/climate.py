"""The one climate for which a report on a fit with covariates gives its headline, plot and checks.

It is the first row of `new`. Without `new` it is that of the whole record, over whose rows the
levels are averaged.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import attempt
from jaxtremes.plot.return_periods import default_periods
from jaxtremes.univariate.tails.positions import exceedance_probabilities


def climate_name(climate: pd.DataFrame) -> str:
    """Describe a row of covariates, as in "year = 2021, SOI = 0"."""
    values = {name: column.iloc[0] for name, column in climate.items()}
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def levels_in(fit: Any, climate: pd.DataFrame | None, periods: Any, **options: Any) -> pd.DataFrame:
    """Return a fit's return levels by period: at one row of covariates, or else over its record."""
    if climate is None:
        return fit.return_level(periods, **options)
    return fit.return_level(periods, new=climate, **options).droplevel(1)


def curve_in(fit: Any, climate: pd.DataFrame, longest: float, **options: Any) -> pd.DataFrame:
    """Return a table like that of `plot.return_level_data`, for one row of covariates.

    The curve reaches the `longest` period at least. Each annual maximum is moved to the level that
    is as rare in this climate as it was in its own. Other values, and those of a fit with a history
    or with censored years, are left out, since they have no plotting positions here.
    """
    source, definition = fit.level_source(climate), options["definition"]
    periods = default_periods(source, definition, longest)
    curve = levels_in(fit, climate, periods, **options).reset_index().assign(kind="fit")
    is_plain = fit.description.history is None and fit.fitted_events() is None
    if source.periods.kind != "blocks" or not is_plain:
        return curve
    tails = np.sort(np.exp(-fit.residuals().to_numpy()))
    moved = attempt(fit.quantile, list(1 - tails if fit.tail == "upper" else tails), climate)
    if moved is None:
        return curve
    positions = exceedance_probabilities(-tails, levels=np.empty(0), counts=np.empty(0))
    points = {
        "kind": "data",
        "period": source.periods.lengths(positions, definition),
        "observed": moved["estimate"].to_numpy(),
    }
    return pd.concat([curve, pd.DataFrame(points)], ignore_index=True)
