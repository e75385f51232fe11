"""Fits and return levels along a dimension of an xarray object. Dask-backed input stays lazy."""

from jaxtremes.grid.fits import fit_gev, fit_gpd
from jaxtremes.grid.levels import return_level

__all__ = ["fit_gev", "fit_gpd", "return_level"]
