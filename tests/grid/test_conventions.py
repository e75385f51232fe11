"""Grids as models and archives write them."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxtremes as jx

VALUES = np.random.default_rng(0).gumbel(30, 6, (60, 3)).round(2)
WANTED = xr.DataArray(np.where(np.arange(60)[:, None] == 7, np.nan, VALUES), dims=["time", "x"])


def levels_of(array):
    return jx.grid.return_level(jx.grid.fit_gev(array), 100)["estimate"]


def write(path, kind, gap, **attrs):
    """With the eighth step set to `gap`, as it is stored, or else never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", None)
        file.createDimension("x", 3)
        time = file.createVariable("time", "f8", "time")
        time.setncatts({"units": "days since 2250-07-01", "calendar": "360_day"})
        time[:] = 360 * np.arange(60)
        rain = file.createVariable("rain", kind, ["time", "x"], fill_value=attrs.pop("fill", None))
        rain.setncatts(attrs)
        rain[:7], rain[8:] = VALUES[:7], VALUES[8:]
        if gap is not None:
            rain.set_auto_maskandscale(False)
            rain[7] = gap
    return path


PACKED = {"scale_factor": 0.01, "add_offset": 50.0}


@pytest.mark.filterwarnings(
    "ignore:.*(taken as missing|each combination|Unable to decode|stored chunks)"
)
@pytest.mark.parametrize(
    ("kind", "gap", "attrs"),
    [
        ("f4", None, {}),
        ("f8", None, {}),
        ("i2", None, PACKED),
        ("f4", -1e30, {"fill": -1e30}),
        ("f4", 5e3, {"missing_value": np.float32(5e3)}),
        ("f4", 5e3, {"valid_range": np.float32([0, 500])}),
        ("i2", 30000, PACKED | {"valid_max": np.int16(20000)}),
        ("i2", -32768, PACKED | {"fill": -32768}),
    ],
)
def test_fills_ranges_and_packing_whoever_decodes_them(tmp_path, kind, gap, attrs):
    path, wanted = write(tmp_path / "a.nc", kind, gap, **attrs), levels_of(WANTED)
    for options in ({}, {"decode_cf": False}, {"decode_cf": False, "chunks": {"x": 2}}):
        with xr.open_dataset(path, **options) as data:
            found = levels_of(data)
            assert (found.chunks is not None) == ("chunks" in options)
            np.testing.assert_allclose(found.compute(), wanted, rtol=1e-4)
    table = jx.read_table(path)
    np.testing.assert_allclose(table["rain"], WANTED.values.ravel(), rtol=1e-6)
    assert str(table["time"].iloc[-1]).startswith("2309-07-01")


def test_an_unwritten_step_is_reported(tmp_path):
    with (
        xr.open_dataset(write(tmp_path / "a.nc", "f4", None), decode_times=False) as data,
        pytest.warns(jx.DataWarning, match="3 value.*never written"),
    ):
        assert (jx.grid.fit_gev(data)["count"] == 59).all()


def daily(calendar, years=10):
    times = xr.date_range("2255", f"{2254 + years}-12-30", calendar=calendar, use_cftime=True)
    values = np.random.default_rng(0).exponential(size=(len(times), 2))
    return xr.DataArray(values, {"time": times}, ["time", "x"])


def per_year(array, dim="time"):
    return jx.grid.fit_gpd(array, dim, quantile=0.9).attrs["per_year"]


@pytest.mark.parametrize(
    ("calendar", "year", "summer"),
    [("noleap", 365, 92), ("360_day", 360, 90), ("standard", 365.25, 92)],
)
def test_rows_a_year_follow_the_calendar_and_the_season(calendar, year, summer):
    array = daily(calendar)
    assert per_year(array) == pytest.approx(year)
    with pytest.warns(jx.DataWarning, match="never covers Jan"):
        assert per_year(array.sel(time=array["time.season"] == "JJA")) == pytest.approx(summer)


def test_times_need_be_neither_decoded_nor_an_index():
    array = daily("noleap")
    aside = array.rename(time="step").drop_vars("step")
    counts = np.arange(array.sizes["time"]) * 24
    attrs = {"units": "hours since 1850-01-01", "calendar": "noleap"}
    assert per_year(array.assign_coords(time=("time", counts, attrs))) == 365
    assert per_year(aside.assign_coords(valid=("step", array["time"].values)), "step") == 365
    assert per_year(aside.assign_coords(time=("step", counts, attrs))) == 365


def test_repeated_stamps_are_reported_and_give_finite_levels():
    array = daily("noleap")
    with pytest.warns(jx.DataWarning, match="repeat another"):
        twice = jx.grid.fit_gpd(xr.concat([array, array], "time"), "time", 2)
    once = jx.grid.fit_gpd(array, "time", 2)
    found, wanted = (jx.grid.return_level(fit, 50)["estimate"] for fit in (twice, once))
    np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_a_dimension_may_have_the_name_of_a_result():
    array = WANTED.rename(x="location").assign_coords(location=list("abc"), shape=pd.NA)
    assert jx.grid.fit_gev(array)["location"].dims == ("location_input",)
    np.testing.assert_array_equal(levels_of(array).sel(location="b"), levels_of(WANTED)[1])
