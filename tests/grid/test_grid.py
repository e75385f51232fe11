import os
import signal

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, wait
from scipy import stats

import jaxtremes as jx


@pytest.fixture(scope="module")
def maxima():
    values = stats.genextreme.rvs(-0.1, 20, 3, size=(60, 4, 6), random_state=0)
    values[:, 0, 0], values[:, 0, 1], values[5:9, 0, 2] = np.nan, 7, np.nan
    coords = {"time": pd.date_range("1961", periods=60, freq="YS"), "lat": [50, 51, 52, 53]}
    array = xr.DataArray(values, coords, ["time", "lat", "lon"], attrs={"units": "mm"})
    array["lat"].attrs["units"] = "degrees_north"
    return array.assign_coords(height=(("lat", "lon"), np.arange(24).reshape(4, 6)))


def levels_of(array):
    return jx.grid.return_level(jx.grid.fit_gev(array), [10, 100])


def test_a_cell_is_a_single_fit(maxima):
    fit, levels = jx.grid.fit_gev(maxima.to_dataset(name="rain")), levels_of(maxima)
    single = jx.fit_maxima({"y": maxima[:, 0, 2].dropna("time").to_numpy()}, "y")
    cell = levels.drop_vars("status").isel(lat=0, lon=2).to_dataarray().to_numpy().T
    assert cell == pytest.approx(
        single.return_level([10, 100], method="delta").to_numpy(), rel=1e-5
    )
    assert list(fit["status"][0, :3]) == [jx.Status.TOO_FEW, jx.Status.CONSTANT, jx.Status.OK]
    assert levels["estimate"][0, :2].isnull().all()
    assert fit["count"][0, 2] == 56
    for name in ("lat", "height"):
        assert levels[name].identical(maxima[name])
    assert (levels["upper"].attrs, fit["shape"].attrs) == ({"units": "mm"}, {})
    lows = jx.grid.return_level(jx.grid.fit_gev(-maxima, tail="lower"), [10, 100])
    xr.testing.assert_allclose(-lows["lower"], levels["upper"])


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_peaks_over_each_cells_threshold(tail):
    values = np.random.default_rng(0).laplace(size=(4, 1200)).astype(np.float32)
    values[1], values[2], values[3, 0], values[0, :50] = np.nan, 3, np.inf, np.nan
    days = xr.date_range("2000", periods=1200, calendar="360_day", use_cftime=True)
    array, quantile = (
        xr.DataArray(values, {"time": days}, ["site", "time"]),
        0.95 if tail == "upper" else 0.05,
    )
    fit = jx.grid.fit_gpd(array.chunk(time=100), quantile=quantile, tail=tail).compute()
    single = jx.fit_pot({"y": values[0, 50:]}, "y", quantile=quantile, per_year=360, tail=tail)
    levels = jx.grid.return_level(fit, [0.001, 20]).drop_vars("status").to_dataarray()
    assert levels[:, 0, 1].to_numpy() == pytest.approx(
        single.return_level(20, method="delta").iloc[0], rel=1e-5
    )
    assert levels[:, :, 0].isnull().all()
    assert [jx.Status(code).name for code in fit["status"].to_numpy()[1:]] == [
        "TOO_FEW",
        "CONSTANT",
        "INVALID_DATA",
    ]
    xr.testing.assert_allclose(jx.grid.fit_gpd(array, "time", fit["threshold"], tail=tail), fit)


def test_dask_input_stays_lazy(maxima):
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = levels_of(maxima.chunk(lat=2, time=10))
    xr.testing.assert_allclose(lazy.compute(), levels_of(maxima))


@pytest.mark.slow
def test_a_cluster_gives_the_same_even_if_it_loses_a_worker(maxima):
    expected = levels_of(maxima)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        fit = client.persist(jx.grid.fit_gev(maxima.chunk(lat=1, lon=3)))
        wait(fit)
        held = client.has_what()
        victim = max(held, key=lambda worker: len(held[worker]))
        process = client.run(os.getpid)[victim]
        # Its share of the fits is lost while the levels are being worked out from them.
        pending = client.compute(jx.grid.return_level(fit, [10, 100]))
        os.kill(process, signal.SIGTERM)
        xr.testing.assert_allclose(pending.result(120), expected)
        xr.testing.assert_allclose(fit.compute(), jx.grid.fit_gev(maxima))
        assert victim not in client.has_what()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: jx.grid.fit_gev(a, "tim"), "Did you mean 'time'"),
        (lambda a: jx.grid.fit_gev(a.to_numpy()), "Expected an xarray"),
        (lambda a: jx.grid.fit_gev(xr.Dataset({"a": a, "b": a})), "Choose one variable"),
        (
            lambda a: jx.grid.fit_gev(a.assign_coords(time=pd.date_range("2000", periods=60))),
            "Take maxima",
        ),
        (lambda a: jx.grid.fit_gpd(a), "either"),
        (lambda a: jx.grid.fit_gpd(a, threshold=a), "cannot vary"),
        (lambda a: jx.grid.fit_gpd(a, threshold=a[0, :2]), "same coordinates"),
        (lambda a: jx.grid.return_level(a, 10), "Expected the result"),
    ],
)
def test_bad_input_is_named(maxima, call, cause):
    with pytest.raises(jx.InputError, match=cause):
        call(maxima)
