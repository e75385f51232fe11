"""Return levels for every cell of a grid."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError, from_extra
from jaxtremes.grid.cells import level_cells
from jaxtremes.grid.fits import ASIDE, PAIR, set_aside
from jaxtremes.records.record import read_sign
from jaxtremes.regression.summary import INTERVAL_COLUMNS
from jaxtremes.univariate.return_levels.periods import Periods, read_period

if TYPE_CHECKING:
    from xarray import Dataset

_NEEDED = {
    "gev": ["location", "scale", "shape", "cov"],
    "gpd": ["threshold", "scale", "shape", "cov", "exceedances", "count"],
}


def return_level(
    fit: "Dataset",
    periods: float | Sequence[float],
    level: float = 0.95,
    definition: str | None = None,
) -> "Dataset":
    """The estimate, lower and upper by cell and period, by the delta method, with the fit's status.

    `definition` defaults to "annual_maximum" for a GEV and "recurrence" for a GPD. A level that
    does not reach beyond its threshold is NaN.
    """
    xr = from_extra("xarray", "grid")
    if not isinstance(fit, xr.Dataset) or (law := fit.attrs.get("law")) not in _NEEDED:
        raise InputError("Expected the result of `grid.fit_gev` or `grid.fit_gpd`, with its attrs.")
    if "per_year" not in fit.attrs:
        raise InputError("This needs the number of values in a year: give `per_year` to the fit.")
    definition = definition or ("annual_maximum" if law == "gev" else "recurrence")
    asked = [read_period(period, definition) for period in checks.several(periods, "periods")]
    counted = Periods(fit.attrs["per_year"], kind="blocks" if law == "gev" else "rows")
    log_tails = counted.of_period(np.array(asked), definition)
    reach, own = checks.reach(level), [*INTERVAL_COLUMNS, "period", "status"]
    # The levels have no `location` of their own, so a dimension can have that name back.
    freed = [name for name in fit.data_vars if name not in own]
    fit = set_aside(fit, own)
    outputs = xr.apply_ufunc(
        level_cells,
        *(fit[name] for name in _NEEDED[law]),
        input_core_dims=[PAIR if name == "cov" else [] for name in _NEEDED[law]],
        output_core_dims=[["period"]] * 3,
        kwargs={"log_tails": log_tails, "reach": reach, "sign": read_sign(fit.attrs["tail"])},
        keep_attrs=True,
        dask="parallelized",
        output_dtypes=[float] * 3,
        dask_gufunc_kwargs={"output_sizes": {"period": len(asked)}, "allow_rechunk": True},
    )
    found = dict(zip(INTERVAL_COLUMNS, outputs, strict=True)) | {"status": fit["status"]}
    levels = xr.Dataset(found, {"period": asked}, {"level": level, "definition": definition})
    back = {f"{name}{ASIDE}": name for name in freed}
    return levels.rename({name: back[name] for name in {*levels.dims, *levels.coords} & set(back)})
