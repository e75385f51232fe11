import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import optimize, stats

import jaxtremes as jx
from jaxtremes.grid import cells

YEARS = np.arange(1961, 2021)
WARMING = pd.Series(np.linspace(0, 1.1, 60) ** 2, YEARS)
NOW, THEN = {"warming": 1.2}, {"warming": 0}
NOISE = stats.genextreme.rvs(0.2, 30, 1.5, size=(60, 4, 50), random_state=0)
HEAT = xr.DataArray(
    NOISE, {"year": YEARS, "lat": range(4)}, ["year", "lat", "lon"], attrs={"units": "C"}
)
HEAT[:, :2] += 3 * WARMING.to_numpy()[:, None, None]
HEAT[:, 0, 0], HEAT[5:9, 0, 1] = np.nan, np.nan
CELL = {"lat": 0, "lon": 1}
SERIES = pd.DataFrame({"y": HEAT[CELL], "warming": WARMING}).dropna()


def fit_of(array=HEAT, warming=WARMING, dim="year", **options):
    options = {"location": "warming"} | options
    return jx.grid.fit_gev(array, dim, covariates={"warming": warming}, **options)


def ends(answers):
    return answers.drop_vars("status")[CELL].to_dataarray().to_numpy().T


@pytest.fixture(scope="module")
def fit():
    return fit_of()


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param(
            {"scale": "warming", "shape_prior": (0, 0.1), "tail": "lower"}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_cell_is_a_single_fit(options):
    fit, single = fit_of(**options), jx.fit_maxima(SERIES, "y", "warming", **options)
    wanted = single.return_level([10, 50], method="delta", new=NOW)
    np.testing.assert_allclose(ends(jx.grid.return_level(fit, [10, 50], new=NOW)), wanted, 1e-5)
    assert fit["loglik"][CELL] == pytest.approx(single.loglik)
    assert fit["status"][0, :2].to_numpy().tolist() == [jx.Status.TOO_FEW, jx.Status.OK]
    value = wanted.iloc[0, 0]
    found = ends(jx.grid.return_period(fit, value, new=NOW))
    wanted = single.return_period(value, new=NOW, size=20_000).iloc[0]
    np.testing.assert_allclose(np.log(found), np.log(wanted), 0.1)
    found = ends(jx.grid.attribute(fit, value, NOW, {"warming": 1}))
    np.testing.assert_allclose(
        found, single.attribute(value, NOW, {"warming": 1}, size=20_000), 0.1, 0.01
    )


@pytest.mark.slow
def test_location_and_scale_grow_together():
    def loss(point):
        factor = np.exp(point[3] * SERIES["warming"])
        return -stats.genextreme.logpdf(SERIES["y"], -point[2], *np.outer(point[:2], factor)).sum()

    best = optimize.minimize(loss, [30, 1.5, 0, 0.1], method="Nelder-Mead", tol=1e-9)
    fit = fit_of(proportional=True)
    assert fit["loglik"][CELL] == pytest.approx(-best.fun)
    assert fit["slope"][CELL].item() == pytest.approx(best.x[3], 1e-4)
    levels = jx.grid.return_level(fit, [10, 100], new={"warming": [0, 1]})["estimate"][CELL]
    np.testing.assert_allclose(levels[1] / levels[0], np.exp(best.x[3]), 1e-5)
    np.testing.assert_allclose(
        levels[0], stats.genextreme.isf([0.1, 0.01], -best.x[2], *best.x[:2]), 1e-5
    )
    steps, cell = 1e-4 * np.eye(4), fit[CELL]
    curvature = [
        [
            (
                loss(best.x + a + b)
                - loss(best.x + a - b)
                - loss(best.x - a + b)
                + loss(best.x - a - b)
            )
            / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    assert cell["cov"][3, 3] == pytest.approx(np.linalg.inv(curvature)[3, 3], 0.01)


def test_the_trend_test_finds_the_trends_and_few_others(fit):
    found = jx.grid.trend_test(fit)
    assert found["significant"][:2].sum() == 99
    assert found["significant"][2:].sum() <= 8
    known = found["p_value"].to_numpy().ravel()[1:]
    np.testing.assert_allclose(
        found["q_value"].to_numpy().ravel()[1:], stats.false_discovery_control(known)
    )
    assert stats.kstest(found["p_value"][2:].to_numpy().ravel(), "uniform").pvalue > 0.01


def test_a_map_of_values_has_the_periods_that_gave_it(fit):
    event = jx.grid.return_level(fit, 80, new=NOW)["estimate"].squeeze("period", drop=True)
    assert event.attrs == {"units": "C"}
    found = jx.grid.return_period(fit, event, new=NOW)
    np.testing.assert_allclose(found["estimate"].to_numpy().ravel()[1:], 80)
    assert (found["lower"] < 80).sum() == 199


@pytest.mark.parametrize("event", [37.5, 80])
def test_an_impossible_event_is_never_nan(fit, event):
    warmed = fit.isel(lat=[1])
    found = jx.grid.attribute(warmed, event, NOW, THEN)
    ratio = found.sel(quantity="probability_ratio")
    assert np.isinf(ratio["estimate"]).sum() > 15
    assert np.isfinite(ratio["lower"]).all()
    assert not found.to_dataarray().isnull().any()


def test_covariates_are_matched_by_their_years(fit, tmp_path):
    longer = pd.concat([WARMING, pd.Series([9.0], [1900])])[::-1]
    dated = HEAT.rename(year="time").assign_coords(
        time=pd.date_range("1961", periods=60, freq="YE")
    )
    by_cell = xr.DataArray(WARMING.rename_axis("year")).broadcast_like(HEAT)
    for other in (
        fit_of(warming=longer),
        fit_of(warming=WARMING.to_list()),
        fit_of(warming=by_cell.chunk(year=20)),
        fit_of(dated, longer, "time"),
        jx.grid.fit_gev(HEAT.assign_coords(warming=("year", WARMING)), "year", location="warming"),
    ):
        np.testing.assert_allclose(other["slope"], fit["slope"])
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as stored:
        xr.testing.assert_allclose(*(jx.grid.return_level(x, 50, new=NOW) for x in (stored, fit)))


def test_the_reference_attribution(shared, design):
    wanted, sea = (
        design["fremantle_attribution"],
        jx.read_table(shared / "classics" / "fremantle.csv"),
    )
    fit = jx.grid.fit_gev(sea.set_index("Year")["SeaLevel"].to_xarray(), "Year", location="Year")
    climates = ({"Year": wanted[name]} for name in ("factual", "counterfactual"))
    found = jx.grid.attribute(fit, wanted["event"], *climates)["estimate"].to_series()
    assert found.to_dict() == pytest.approx({k: wanted[k] for k in found.index}, abs=6e-4)


def flows():
    noise = np.random.default_rng(0).exponential(size=(3652, 2))
    table = pd.DataFrame(noise, pd.date_range("2001", periods=3652, name="time")).ewm(2).mean()
    table.iloc[100:130, 0] = np.nan
    return xr.DataArray(table.rename_axis(columns="x"))


@pytest.mark.filterwarnings("ignore:Dropped 30")
@pytest.mark.parametrize("separation", [3, "5D", "auto"])
def test_declustering_is_that_of_one_series(separation):
    fit = jx.grid.fit_gpd(flows(), threshold=1.8, decluster=separation)
    single = jx.fit_pot(flows()[:, 0].to_series().rename("y"), "y", 1.8, decluster=separation)
    levels = jx.grid.return_level(fit, 50)["estimate"]
    assert fit["exceedances"][0] == single.regression.nobs
    assert levels[0].item() == pytest.approx(single.return_level(50, size=10).iloc[0, 0], 1e-5)
    periods = jx.grid.return_period(fit, [levels[0].item(), 1.0])["estimate"].sel(x=0)
    np.testing.assert_allclose(periods, [50, np.nan])


def everything(heat, days):
    fit = fit_of(heat)
    return [
        jx.grid.return_level(fit, [10, 50], new=NOW),
        jx.grid.return_period(fit, heat.isel(year=-1, drop=True), new=NOW),
        jx.grid.attribute(fit, 35, NOW, THEN),
        jx.grid.trend_test(fit),
        jx.grid.fit_gpd(days, quantile=0.95, decluster="3D", shape_prior=(0, 0.1)),
    ]


@pytest.mark.slow
def test_all_stay_lazy_and_run_on_a_cluster():
    def refuse(*_, **__):
        raise AssertionError("It was computed.")

    with dask.config.set(scheduler=refuse):
        lazy = everything(HEAT.chunk(year=25, lat=2, lon=30), flows().chunk(x=1))
    assert all(each.chunks for each in lazy)
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        found = [each.compute(scheduler=client) for each in lazy]
    for mine, wanted in zip(found, everything(HEAT, flows()), strict=True):
        xr.testing.assert_allclose(mine, wanted)
    free = jx.grid.fit_gpd(flows(), quantile=0.95, decluster="3D")["shape"]
    assert (abs(found[-1]["shape"]) < abs(free)).all()


@pytest.mark.parametrize("chunks", [{}, {"lat": 2}], ids=["one chunk", "two"])
def test_a_fit_and_its_trend_test_are_computed_together_and_once(chunks, monkeypatch):
    expected, fitted, by_slab = jx.grid.trend_test(fit_of()), [], cells.by_slab

    def counting(function, values, *others):
        fitted.append(values[..., 0].size)
        return by_slab(function, values, *others)

    monkeypatch.setattr(cells, "by_slab", counting)
    fit = fit_of(HEAT.chunk(chunks))
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster, Client(cluster):
        _, found = dask.compute(fit, jx.grid.trend_test(fit))
    xr.testing.assert_allclose(found, expected)
    assert sum(fitted) == found["p_value"].size


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit_of(warming=WARMING[1:]), "no value for '1961'"),
        (lambda fit: fit_of(warming=np.ones(59)), "has 59 values, and the data 60"),
        (lambda fit: fit_of(warming=np.ones(60)), "constant along 'year'"),
        (lambda fit: fit_of(location="s(warming)"), "only numeric terms"),
        (lambda fit: fit_of(location="1"), "No formula uses"),
        (lambda fit: fit_of(scale="warming", proportional=True), "none in `scale`"),
        (lambda fit: jx.grid.return_level(fit, 50), "give their values in `new`"),
        (lambda fit: jx.grid.return_level(fit, 50, new={"year": 1}), "lacks 'warming'"),
        (lambda fit: jx.grid.return_period(fit, HEAT[0, 1:], new=NOW), "same coordinates"),
        (lambda fit: jx.grid.trend_test(fit.drop_vars("p_value")), "has no trend"),
        (
            lambda fit: jx.grid.fit_gpd(HEAT.drop_vars("year"), "year", 31, decluster="3D"),
            "needs dates",
        ),
    ],
)
def test_bad_input_is_named(fit, call, message):
    with pytest.raises(jx.InputError, match=message):
        call(fit)
