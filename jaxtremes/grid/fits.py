"""A GEV or GPD for every cell of a grid."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError, from_extra
from jaxtremes.grid.cells import gev_cells, gpd_cells
from jaxtremes.grid.inputs import count_per_year, read_grid
from jaxtremes.records.blocks import MOST_MAXIMA_A_YEAR
from jaxtremes.records.conventions import decoded
from jaxtremes.records.record import read_sign
from jaxtremes.status import Status

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

PAIR = ["parameter", "other_parameter"]
ASIDE = "_input"
_MOST_BLOCKS_A_YEAR = 13
_COUNTS = ("status", "exceedances", "count")


def fit_gev(
    maxima: "DataArray | Dataset",
    dim: Hashable = "time",
    *,
    per_year: float | None = None,
    tail: str = "upper",
) -> "Dataset":
    """Each cell's location, scale, shape, cov, loglik, status and count. NaN counts as missing.

    `per_year` is the number of maxima in a year: by default one, or what the dates along `dim` say.
    """
    (array, dim), sign = read_grid(maxima, dim), read_sign(tail)
    if per_year is None:
        per_year = count_per_year(array, dim, needed=True) or 1
        per_year = 1 if per_year < MOST_MAXIMA_A_YEAR else per_year
        if per_year > _MOST_BLOCKS_A_YEAR:
            raise InputError(
                f"There are {per_year:.0f} values a year along {dim!r}. Take maxima first, as with "
                f"`.resample({dim}='YS').max()`; or if they are maxima, give `per_year`."
            )
    names = ["location", "scale", "shape", "cov", "loglik", "status", "count"]
    fit = _apply(gev_cells, [array], dim, names, names[:3], {"sign": sign})
    return fit.assign_attrs(law="gev", tail=tail, per_year=checks.positive(per_year, "per_year"))


def fit_gpd(
    values: "DataArray | Dataset",
    dim: Hashable = "time",
    threshold: "float | DataArray | None" = None,
    *,
    quantile: float | None = None,
    per_year: float | None = None,
    tail: str = "upper",
) -> "Dataset":
    """Each cell's GPD beyond a `threshold`, one for all or a map of them, or its own `quantile`.

    `per_year`, which return levels need, defaults to what the dates along `dim` say.
    """
    (array, dim), sign = read_grid(values, dim), read_sign(tail)
    if (threshold is None) == (quantile is None):
        raise InputError("Give either `threshold` or `quantile`.")
    if quantile is not None:
        threshold, quantile = np.nan, checks.probability(quantile, "quantile")
    elif not isinstance(threshold, type(array)):
        threshold = checks.number(threshold, "threshold")
    elif dim in threshold.dims:
        raise InputError(f"A `threshold` cannot vary along {dim!r}. Subtract it first, and give 0.")
    names = ["threshold", "scale", "shape", "cov", "loglik", "status", "exceedances", "count"]
    inputs = [array, decoded(type(array)(threshold))]
    fit = _apply(gpd_cells, inputs, dim, names, names[1:3], {"quantile": quantile, "sign": sign})
    if per_year is None:
        per_year = count_per_year(array, dim, needed=False)
    else:
        per_year = checks.positive(per_year, "per_year")
    return fit.assign_attrs(
        {"law": "gpd", "tail": tail} | ({"per_year": per_year} if per_year else {})
    )


def set_aside(data: Any, names: list[str]) -> Any:
    """With a suffix on each dimension or coordinate that has one of a result's own `names`."""
    return data.rename(
        {name: f"{name}{ASIDE}" for name in names if name in {*data.dims, *data.coords}}
    )


def _apply(
    function: Callable[..., Any],
    inputs: list[Any],
    dim: Hashable,
    names: list[str],
    parameters: list[str],
    options: dict[str, Any],
) -> "Dataset":
    xr, array = from_extra("xarray", "grid"), inputs[0]
    try:
        inputs = list(xr.align(*inputs, join="exact", copy=False))
    except ValueError:
        raise InputError("The `threshold` must have the same coordinates as the data.") from None
    inputs = [set_aside(each, names + PAIR) for each in inputs]
    dim = f"{dim}{ASIDE}" if dim in names + PAIR else dim
    outputs = xr.apply_ufunc(
        function,
        *inputs,
        input_core_dims=[[dim], []][: len(inputs)],
        output_core_dims=[PAIR if name == "cov" else [] for name in names],
        kwargs=options,
        keep_attrs="drop_conflicts",
        dask="parallelized",
        output_dtypes=[np.int32 if name in _COUNTS else float for name in names],
        dask_gufunc_kwargs={"output_sizes": dict.fromkeys(PAIR, len(parameters))},
    )
    units = {key: value for key, value in array.attrs.items() if key == "units"}
    for name, output in zip(names, outputs, strict=True):
        output.attrs = dict(units) if name in ("location", "threshold", "scale") else {}
    fit = xr.Dataset(dict(zip(names, outputs, strict=True)), dict.fromkeys(PAIR, parameters))
    meanings = " ".join(status.name.lower() for status in Status)
    fit["status"].attrs = {"flag_values": list(map(int, Status)), "flag_meanings": meanings}
    return fit
