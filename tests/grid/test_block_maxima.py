"""Annual maxima of a grid, which follow the rules for tables; and the findings of its cells."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxtremes as jx

DAYS = pd.date_range("1990", "2009-12-31")
VALUES = np.random.default_rng(0).gamma(2, size=(len(DAYS), 2, 3))
CELLS = xr.DataArray(
    VALUES, {"time": DAYS, "lat": [50, 51]}, ["time", "lat", "lon"], attrs={"units": "mm"}
)
MAXIMA = xr.DataArray(
    np.random.default_rng(0).gumbel(30, 2, (60, 6)), {"year": range(1961, 2021)}, ["year", "cell"]
)


@pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning")
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"start_month": 10}, {"tail": "lower", "min_coverage": 0.4}]
)
def test_each_cell_has_the_maxima_of_its_table(options, lazy):
    cells = CELLS.copy()[40:-250]
    cells[700:900, 0, 1] = np.nan
    found = jx.grid.block_maxima(cells.chunk(time=999, lon=1) if lazy else cells[::-1], **options)
    assert (found.dims, found.attrs["units"]) == (("year", "lat", "lon"), "mm")
    assert (found.chunks is not None) == lazy
    for lat, lon in [(0, 1), (1, 2)]:
        table = jx.block_maxima(cells[:, lat, lon].to_series().rename("y"), "y", **options)
        assert (
            found[:, lat, lon].to_series().dropna().to_dict()
            == table.set_index("year")["y"].to_dict()
        )


def test_incomplete_years_are_counted():
    with pytest.warns(jx.DataWarning, match="1 year.s. are too incomplete .'2009: 16%'"):
        assert jx.grid.block_maxima(CELLS.sel(time=slice("2009-02"))).sizes["year"] == 19
    gappy = CELLS.copy()
    gappy[400:600, 0, :2], gappy[:, 1, 0] = np.nan, np.nan
    with pytest.warns(jx.DataWarning, match="2 year.s. in 2 cell.s. are too incomplete"):
        assert jx.grid.block_maxima(gappy).isnull().sum() == 2 + 20


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_the_calendars_of_models(calendar):
    times = xr.date_range("2001", "2005", calendar=calendar, use_cftime=True, inclusive="left")
    cells = xr.DataArray(VALUES[: len(times), 0], {"time": times}, ["time", "cell"])
    np.testing.assert_array_equal(jx.grid.block_maxima(cells), cells.resample(time="YS").max())


def test_a_summer_across_the_new_year():
    size = np.random.default_rng(1).gamma(9, size=(21, 1, 3))[DAYS.year - 1990 + (DAYS.month > 6)]
    cells = (
        CELLS / 100
        + size * np.exp(9 * np.cos(2 * np.pi * DAYS.dayofyear / 365).to_numpy() - 9)[:, None, None]
    )
    with pytest.warns(jx.DataWarning, match="two years.*`start_month` to 7"):
        jx.grid.block_maxima(cells)
    with pytest.warns(jx.DataWarning, match="too incomplete"):
        found = [jx.grid.block_maxima(cells, start_month=month) for month in ("auto", 7)]
    xr.testing.assert_identical(*found)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(CELLS.drop_vars("time"), "need dates along 'time'"), (CELLS[:99], "All 1 year")],
)
def test_bad_input_is_named(cells, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.grid.block_maxima(cells)


def test_cells_get_one_warning_and_flags_of_their_own():
    maxima = MAXIMA.copy()
    maxima[7, 1], maxima[:, 2], maxima[30:, 4] = 300, maxima[:, 2].clip(max=32), 10 * maxima[30:, 4]
    with pytest.warns(
        jx.CheckWarning, match="3 of 6 cells have findings.*first at cell 1"
    ) as caught:
        fit = jx.grid.fit_gev(maxima, "year")
    assert len(caught) == 1
    assert fit["findings"].values.tolist() == [0, 1, 2, 0, 4, 0]
    lazy = jx.grid.fit_gev(maxima.chunk(cell=2), "year")["findings"]
    with pytest.warns(jx.CheckWarning, match="Some cells have"):
        xr.testing.assert_identical(lazy.compute(), fit["findings"])


def test_overlapping_files_count_once():
    with pytest.warns(jx.DataWarning, match="20 row.s. repeat another row exactly"):
        fit = jx.grid.fit_gev(xr.concat([MAXIMA[:40], MAXIMA[20:]], "year"), "year")
    xr.testing.assert_identical(fit, jx.grid.fit_gev(MAXIMA, "year"))


def test_a_fit_without_the_share_of_zeros_still_answers():
    fit = jx.grid.fit_gev(MAXIMA, "year")
    older = fit.drop_vars(["zero_share", "findings"])
    xr.testing.assert_identical(jx.grid.return_level(older, 50), jx.grid.return_level(fit, 50))


def test_infinite_ratios_are_counted_and_a_far_climate_is_named():
    bounded = np.random.default_rng(0).normal(30, 1, (60, 6)) + np.linspace(0, 5, 60)[:, None]
    fit = jx.grid.fit_gev(MAXIMA.copy(data=bounded), "year", location="year")
    with pytest.warns(jx.CheckWarning, match=r"infinite in \d of 6 cells") as caught:
        found = jx.grid.attribute(fit, 36, {"year": 2020}, {"year": 1961})
    assert f"infinite in {np.isinf(found['estimate']).sum().item()} of" in str(caught[0].message)
    with pytest.warns(jx.CheckWarning, match="outside the fitted range.*1961 to 2020"):
        jx.grid.return_level(fit, 10, new={"year": 2100})
