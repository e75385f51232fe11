"""Which cells have a trend, with control of the false discovery rate."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError, from_extra
from jaxtremes.grid.fits import read_fit

if TYPE_CHECKING:
    from xarray import Dataset


def trend_test(fit: "Dataset", rate: float = 0.05) -> "Dataset":
    """Find the cells that have a trend, while controlling the false discovery rate.

    The test is the likelihood ratio of the fit's terms, all together. All the cells are one family
    of tests, so select a region before you ask. Failed cells do not count.

    Args:
        fit: The result of `grid.fit_gev`, with a trend.
        rate: Of the significant cells, the share that may be expected to have no trend (Benjamini
            and Hochberg 1995).

    Returns:
        A Dataset of each cell's `p_value`, its adjusted `q_value`, and whether it is `significant`.

    Examples:
        >>> import numpy as np
        >>> import xarray as xr
        >>> import jaxtremes as jx
        >>> values = np.random.default_rng(0).gumbel(30, 2, (60, 2))
        >>> cells = xr.DataArray(values, {"year": range(1961, 2021)}, ["year", "cell"])
        >>> fit = jx.grid.fit_gev(cells + 0.05 * (cells["year"] - 1990), "year", location="year")
        >>> jx.grid.trend_test(fit)["significant"].values.tolist()
        [True, False]
    """
    xr, rate = from_extra("xarray", "grid"), checks.probability(rate, "rate")
    if read_fit(fit) != "gev" or "p_value" not in fit:
        raise InputError("The fit has no trend: give `grid.fit_gev` a `location` or a `scale`.")
    p_values = fit["p_value"]
    whole = p_values if p_values.chunks is None else p_values.chunk(-1)
    q_values = xr.apply_ufunc(_adjusted, whole, dask="parallelized", output_dtypes=[float])
    q_values = q_values if whole is p_values else q_values.chunk(p_values.chunksizes)
    found = {"p_value": p_values, "q_value": q_values, "significant": q_values <= rate}
    return xr.Dataset(found | {"status": fit["status"]}, attrs={"rate": rate})


def _adjusted(p_values: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    found, known = np.array(p_values), ~np.isnan(p_values)
    found[known] = false_discovery_control(found[known])
    return found
