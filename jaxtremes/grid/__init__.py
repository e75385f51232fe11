"""Fits and their answers along a dimension of an xarray object. Dask-backed input stays lazy."""

from jaxtremes.grid.blocks import block_maxima
from jaxtremes.grid.discoveries import trend_test
from jaxtremes.grid.fits import fit_gev, fit_gpd
from jaxtremes.grid.levels import attribute, return_level, return_period

__all__ = [
    "attribute",
    "block_maxima",
    "fit_gev",
    "fit_gpd",
    "return_level",
    "return_period",
    "trend_test",
]
