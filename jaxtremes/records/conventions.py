"""The CF conventions of NetCDF variables, where xarray has not applied them."""

import functools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtremes.errors import DataWarning, InputError, from_extra, warn

if TYPE_CHECKING:
    from xarray import DataArray

# What NetCDF holds where nothing was written. Bytes have no such value.
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
_UNWRITTEN_FLOAT = 9.969209968386869e36
_FILLS, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
_RANGE = "valid_range", "valid_min", "valid_max"


def decoded(array: "DataArray") -> "DataArray":
    """Unpacked, with NaN for values that are fills or invalid. A lazy array stays so."""
    if array.dtype.kind not in "iuf":
        return array
    attrs, kept = array.attrs, array.encoding
    try:
        scale, offset = _packing(attrs)
        fills = [float(x) for key in _FILLS for x in np.ravel(attrs.get(key, ()))]
        applied = _packing(kept)
        limits = _valid_range(attrs, applied if applied != (1, 0) else (scale, offset), array)
    except (TypeError, ValueError):
        raise InputError(
            f"The attributes of {array.name!r} for packing, fills or a valid range are not numbers."
        ) from None
    unwritten = None
    stored = np.dtype(kept.get("dtype", array.dtype))
    if (
        "_FillValue" not in attrs
        and "_FillValue" not in kept
        and "_Unsigned" not in {*attrs, *kept}
    ):
        unwritten = _UNWRITTEN.get(stored.str[1:])
    decode = functools.partial(
        _decode,
        name="The data" if array.name is None else f"Variable {array.name!r}",
        fills=fills,
        unwritten=None if unwritten is None else (unwritten * applied[0] + applied[1], applied[0]),
        unsigned=str(attrs.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i",
        packing=(scale, offset),
        limits=limits,
    )
    if array.chunks is None:
        values = decode(array.values)
    else:
        values = array.data.map_blocks(lambda block: decode(block).astype(float), dtype=float)
    plain = array.variable.to_base_variable().copy(deep=False, data=values)
    plain.attrs = {
        k: v for k, v in attrs.items() if k not in (*_FILLS, *_PACKING, *_RANGE, "_Unsigned")
    }
    plain.encoding = {}
    return type(array)(plain, array.coords, name=array.name)


def decoded_times(array: "DataArray") -> "DataArray":
    """Dates, if it counts units such as "days since 1850-01-01"."""
    units = array.attrs.get("units")
    if array.dtype.kind not in "iuf" or not isinstance(units, str) or " since " not in units:
        return array
    xr = from_extra("xarray", "grid")
    try:
        # It warns where it turns to cftime, which serves as well.
        with warnings.catch_warnings(action="ignore"):
            return xr.decode_cf(xr.Dataset({"times": array.variable.to_base_variable()}))[
                "times"
            ].load()
    except (ValueError, OverflowError, TypeError, AttributeError, ImportError) as error:
        calendar = array.attrs.get("calendar", "standard")
        raise InputError(
            f"The times of {array.name!r}, in {units!r} of the {calendar} calendar, cannot be "
            f"decoded ({str(error.__cause__ or error)[:200]})."
        ) from None


def _packing(attrs: Any) -> tuple[float, float]:
    scale, offset = (
        np.ravel(attrs.get(k, usual)).item() for k, usual in zip(_PACKING, (1, 0), strict=True)
    )
    return float(scale), float(offset)


def _valid_range(attrs: Any, packing: tuple[float, float], array: "DataArray") -> list[float]:
    """Unpacked. The conventions give it packed, but a range of floats for integers cannot be."""
    low, high = np.ravel(attrs.get("valid_range", (-np.inf, np.inf)))
    ends = [
        np.ravel(attrs.get(key, end))[0] for key, end in (("valid_min", low), ("valid_max", high))
    ]
    if packing == (1, 0):
        return [float(end) for end in ends]
    integers = np.dtype(array.encoding.get("dtype", array.dtype)).kind in "iu"
    # Half a step keeps the ends themselves valid, however they were rounded.
    slack = abs(packing[0]) / 2 * integers
    if not (integers and all(np.asarray(end).dtype.kind == "f" for end in ends)):
        ends = sorted(float(end) * packing[0] + packing[1] for end in ends)
    return [float(ends[0]) - slack, float(ends[1]) + slack]


def _decode(
    values: np.ndarray,
    name: str,
    fills: list[float],
    unwritten: tuple[float, float] | None,
    unsigned: bool,
    packing: tuple[float, float],
    limits: list[float],
) -> np.ndarray:
    """`unwritten` has the value that stands for it, and the step between packed values."""
    floats = values.dtype.kind == "f"
    with np.errstate(over="ignore", invalid="ignore"):
        absent = np.zeros(values.shape, bool)
        for fill in fills:
            # A fill may be declared in another precision than the data have.
            absent |= (values == fill) | (floats and values == np.float32(fill))
        if floats and values.itemsize >= 4:
            empty = values == _UNWRITTEN_FLOAT
        else:
            empty = np.zeros(values.shape, bool)
        if unwritten is not None:
            empty |= np.abs(values - float(unwritten[0])) < abs(unwritten[1]) / 2
        if unsigned:
            values = values.astype(f"u{values.itemsize}")
        if packing != (1, 0):
            values = values.astype(float) * packing[0] + packing[1]
        invalid = (
            (values < limits[0]) | (values > limits[1]) if np.isfinite(limits).any() else False
        )
    if count := np.count_nonzero(empty & ~absent):
        warn(
            f"{name} has {count:,} value(s) that were never written, taken as missing.", DataWarning
        )
    if count := np.count_nonzero(invalid & ~(absent := absent | empty)):
        warn(
            f"{name} has {count:,} value(s) outside its valid range, {limits[0]:g} to "
            f"{limits[1]:g}, taken as missing. If they are real, delete that attribute.",
            DataWarning,
        )
    return np.where(absent, np.nan, values) if (absent := absent | invalid).any() else values
