"""A NetCDF file as a table, with a row for each combination of its coordinates."""

import contextlib
import io
import math
import warnings
from typing import TYPE_CHECKING

import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, from_extra, warn
from jaxtremes.io.contents import MOST_CELLS
from jaxtremes.records.conventions import decoded, decoded_times

if TYPE_CHECKING:
    from xarray import Dataset

_CLASSIC = b"CDF\x01", b"CDF\x02"
NETCDF = *_CLASSIC, b"CDF\x05", b"\x89HDF\r\n\x1a\n"


def read_netcdf(content: bytes) -> pd.DataFrame:
    xr, netcdf = from_extra("xarray", "netcdf"), from_extra("netCDF4", "netcdf")
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.ExitStack() as opened:
            if content.startswith(_CLASSIC):
                # A damaged header of this kind crashes the C library. SciPy's reader is Python.
                store = opened.enter_context(xr.backends.ScipyDataStore(io.BytesIO(content)))
            else:
                file = opened.enter_context(netcdf.Dataset("table", memory=content))
                store = xr.backends.NetCDF4DataStore(file)
                # Opening reads the coordinates, so their sizes are checked first.
                _refuse_if_long(max(map(len, file.dimensions.values()), default=0))
            options = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
            data, others = _largest_variables(xr.open_dataset(store, **options))
            _refuse_if_long(math.prod(data.sizes.values()) * len(data.variables))
            data = data.load()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The NetCDF file is damaged or cut short ({error}).") from None

    if others:
        warn(f"Left out {checks.listing(others)}, which have other dimensions.", DataWarning)
    if len(long := [name for name, size in data.sizes.items() if size > 1]) > 1:
        warn(
            f"The table has a row for each combination of {checks.listing(long)}, and a fit takes "
            "them all as one record. Choose one place's rows, or use `jaxtremes.grid`.",
            DataWarning,
        )
    columns = {name: decoded_times(decoded(data[name])).variable for name in data.variables}
    table = pd.DataFrame(
        {name: each.set_dims(dict(data.sizes)).values.ravel() for name, each in columns.items()}
    )
    for name in table.columns[[each.dtype.kind == "S" for each in columns.values()]]:
        table[name] = [text.decode(errors="replace").strip() for text in table[name]]
    return table[[*data.coords, *data.data_vars]].infer_objects()


def _largest_variables(data: "Dataset") -> tuple["Dataset", list[str]]:
    """With all that lie along their dimensions, and the names of the rest, bounds apart."""
    bounds = {str(each.attrs.get("bounds")) for each in data.variables.values()}
    found = [each for name, each in data.items() if name not in bounds and each.ndim]
    if not found:
        raise InputError("It has no variable along a dimension, outside any group.")
    dims = set(max(found, key=lambda each: each.size).dims)
    others = [name for name, each in data.variables.items() if not dims >= set(each.dims)]
    lost = [str(each.name) for each in found if each.name in others]
    return data.drop_vars(others), lost


def _refuse_if_long(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"As a table it has over {MOST_CELLS:,} cells. Open it with xarray, and use "
            "`jaxtremes.grid`, or pass one place's `.to_dataframe()`."
        )
