import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxtremes as jx

YEARS = np.arange(1901, 1961)
NOISE = stats.genextreme.rvs(-0.1, size=60, random_state=1)
TABLE = pd.DataFrame({"year": YEARS, "y": 10 + 0.03 * (YEARS - 1900) + NOISE})


@pytest.fixture(scope="module")
def plain():
    return jx.fit_maxima(TABLE, "y")


@pytest.fixture(scope="module")
def trend():
    return jx.fit_maxima(TABLE, "y", location="year")


def test_the_textbook_fits(shared, reference):
    pirie = jx.fit_maxima(jx.read_table(shared / "classics" / "portpirie.csv"), "SeaLevel")
    found = [*pirie.predict().iloc[0], pirie.loglik, pirie.return_level(100)["estimate"].item()]
    assert found == pytest.approx(list(reference["portpirie"].values()), abs=6e-4)
    sea = jx.read_table(shared / "classics" / "fremantle.csv")
    fit = jx.fit_maxima(sea, "SeaLevel", location="Year")
    location, scale, shape = fit.predict({"Year": 1896}).iloc[0]
    found = [location, fit.coef["location", "Year"], scale, shape, fit.loglik]
    assert found == pytest.approx(list(reference["fremantle_linear_trend"].values()), rel=1e-3)


def test_levels_solve_their_equations(trend):
    location, scale, shape = trend.predict().to_numpy().T
    law = stats.genextreme(-shape, location, scale)
    assert law.sf(
        trend.return_level(50, method="delta")["estimate"].item()
    ).mean() == pytest.approx(1 / 50)
    each = trend.return_level(2, method="delta", new=TABLE, definition="recurrence")["estimate"]
    assert -law.logcdf(each) == pytest.approx(1 / 2)
    quantiles, levels = (
        trend.quantile(0.98, TABLE[:3]),
        trend.return_level(50, new=TABLE[:3], size=20_000),
    )
    assert quantiles.to_numpy() == pytest.approx(levels.to_numpy(), rel=0.01)


def test_the_profile_and_delta_intervals_are_right(plain):
    def deviance(level):
        def loss(point):
            law = stats.genextreme(-point[1], scale=np.exp(point[0]))
            return -law.logpdf(TABLE["y"] - level + law.isf(0.01)).sum()

        best = optimize.minimize(loss, [0.3, 0.05], method="Nelder-Mead", tol=1e-5)
        return 2 * (plain.loglik + best.fun)

    _, lower, upper = plain.return_level(100, method="profile").iloc[0]
    assert [deviance(lower), deviance(upper)] == pytest.approx(
        [stats.chi2.ppf(0.95, 1)] * 2, abs=0.01
    )
    narrow = [plain.return_level(100, 0.05, method).iloc[0] for method in ("delta", "profile")]
    assert np.ptp(narrow[0]) == pytest.approx(np.ptp(narrow[1]), rel=0.02)


@pytest.mark.parametrize("name", ["plain", "trend"])
def test_the_methods_roughly_agree(name, request):
    fit = request.getfixturevalue(name)
    methods = ("delta", "posterior", "bootstrap")
    widths = [np.ptp(fit.return_level(10, 0.8, method, size=200)) for method in methods]
    assert widths[1:] == pytest.approx([widths[0]] * 2, rel=0.35)


def test_minima_mirror_maxima_in_any_units(trend):
    lows = jx.fit_maxima(TABLE.assign(y=-1e-5 * TABLE["y"]), "y", "year", tail="lower")
    found, wanted = (fit.return_level(30, method="delta").iloc[0] for fit in (lows, trend))
    assert list(-1e5 * found.iloc[[0, 2, 1]]) == pytest.approx(list(wanted))
    assert list(-1e5 * lows.predict()["location"]) == pytest.approx(
        list(trend.predict()["location"])
    )


def test_a_dated_record_is_reduced_to_its_years():
    days = pd.date_range("1950-10-01", "1999-09-30")
    flow = pd.Series(np.random.default_rng(0).gumbel(size=len(days)), days, name="flow")
    fit = jx.fit_maxima(flow, "flow", "year", start_month=10)
    again = jx.fit_maxima(jx.block_maxima(flow, "flow", start_month=10), "flow", "year")
    assert (fit.nobs, fit.loglik) == (49, again.loglik)
    monthly = jx.fit_maxima(flow.resample("MS").max(), "flow", per_year=12)
    level = monthly.return_level(10, method="delta")["estimate"].item()
    assert level == pytest.approx(np.log(365.25) + stats.gumbel_r.isf(0.1), abs=0.6)


def test_a_very_heavy_tail_is_found():
    for seed in range(4):
        values = stats.genextreme.rvs(-1.5, size=60, random_state=seed)
        assert jx.fit_maxima({"y": values}, "y").loglik == pytest.approx(
            float(jx.fit_gev(values).loglik)
        )


def test_plots(plain):
    assert len(jx.plot.diagnostics(plain).axes) == 4
    assert "100-year" in jx.plot.profile(plain, 100).axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jx.fit_maxima(TABLE[["y"]], "y", start_month=10), "need dates"),
        (lambda: jx.fit_maxima(TABLE, "y", start_month=10), "only their years"),
        (lambda: jx.fit_maxima(TABLE[:3], "y"), "too few"),
        (lambda: jx.fit_maxima(TABLE.assign(y=1), "y"), "all equal"),
        (lambda: jx.fit_maxima(TABLE, "y").return_level(1), "above 1 year"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(jx.InputError, match=cause):
        call()
