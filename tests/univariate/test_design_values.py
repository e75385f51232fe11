"""Return periods, design lives, the expected shortfall and layers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxtremes as jx

RNG = np.random.default_rng(1)
DAYS = pd.DataFrame({"x": RNG.uniform(0, 1, 1500)})
DAYS["y"] = np.exp(DAYS["x"]) * stats.genpareto.rvs(0.15, size=1500, random_state=RNG)
YEARS = pd.DataFrame({"year": range(1960, 2020), "y": RNG.gumbel(10, 2, 60) + np.arange(60) / 20})
LIFE = pd.DataFrame({"year": range(2020, 2060)})


@pytest.fixture(scope="module")
def pot():
    return jx.fit_pot(DAYS, "y", 3, per_year=50)


@pytest.fixture(scope="module")
def trend():
    return jx.fit_maxima(YEARS, "y", "year")


def tail_of(fit):
    threshold, scale, shape = fit.predict().iloc[0]
    return stats.genpareto(shape, threshold, scale)


def estimate(frame):
    return frame["estimate"].to_numpy()


def test_the_reference_values(shared, design):
    sea = jx.fit_maxima(jx.read_table(shared / "classics" / "portpirie.csv"), "SeaLevel")
    wanted = design["portpirie"]["return_period_of_4_6_at_the_mle"]
    assert estimate(sea.return_period(4.6)) == pytest.approx(wanted, abs=0.006)

    wanted = design["danish"]
    fit = jx.fit_pot(jx.read_table(shared / "classics" / "danish.csv"), "loss", wanted["threshold"])
    assert fit.exceedances == wanted["exceedances"]
    assert list(fit.predict().iloc[0, 1:]) == pytest.approx(
        [wanted["scale"], wanted["shape"]], 1e-4
    )
    for name in ("quantile", "expected_shortfall"):
        found = getattr(fit, name)(wanted["probabilities"])
        assert estimate(found) == pytest.approx(wanted[name], abs=0.006)


@given(st.floats(1.5, 1e8), st.sampled_from(["recurrence", "annual_maximum"]))
def test_a_return_period_inverts_the_level(pot, period, definition):
    asked = {"definition": definition, "method": "delta"}
    level = pot.model.return_level(period, definition).item()
    assert estimate(pot.return_period(level, **asked)) == pytest.approx(period, 1e-9)


@pytest.mark.parametrize(
    "method",
    [
        "posterior",
        pytest.param("profile", marks=pytest.mark.slow),
        pytest.param("bootstrap", marks=pytest.mark.slow),
    ],
)
def test_the_interval_of_a_period_is_the_levels_band_read_across(pot, method):
    _, shortest, longest = pot.return_period(25, method=method).iloc[0]
    band = pot.return_level([shortest, longest], method=method)
    assert [band["upper"].iloc[0], band["lower"].iloc[1]] == pytest.approx([25, 25], 2e-3)


def test_beyond_an_endpoint_the_period_is_infinite_and_the_risk_zero():
    fit = jx.fit_maxima({"y": stats.genextreme.rvs(0.3, size=60, random_state=3)}, "y")
    location, scale, shape = fit.predict().iloc[0]
    value = location - scale / shape + 0.05
    for method in ("posterior", "delta"):
        with pytest.warns(jx.FitWarning, match="beyond the endpoint"):
            found = fit.return_period([1, value], method=method)
        assert found.iloc[0].between(1, 20).all()
        assert found.iloc[1].tolist()[::2] == [np.inf, np.inf]
        assert 10 < found["lower"].iloc[1] < 1e4
        assert "endpoint" in found.attrs["note"]
    with pytest.warns(jx.FitWarning, match="chance is zero"):
        assert fit.design_life_risk(value, 50).iloc[0].tolist()[:2] == [0, 0]


def test_a_value_under_the_threshold_is_refused_or_nan(pot):
    for ask in (pot.return_period, pot.layer_loss, lambda x: pot.design_life_risk(x, 10)):
        with pytest.raises(jx.InputError, match=r"'2.5' is below the threshold"):
            ask([20, 2.5])
    fit = jx.fit_pot(DAYS, "y", jx.fit_linear_threshold(DAYS, "y", 0.8, "x"), "x", per_year=50)
    with pytest.warns(jx.FitWarning, match=r"In 1 row\(s\) the value '3' is below"):
        found = fit.return_period(3, new={"x": [0.0, 1.0]})
    assert found.isna().all(axis=1).tolist() == [False, True]
    with pytest.raises(jx.InputError, match="rows in a year"):
        jx.fit_pot(DAYS, "y", 3).return_period(20)


def test_a_design_life_multiplies_the_years_chances(trend):
    location, scale, shape = trend.predict(LIFE).to_numpy().T
    risks = [1 - stats.genextreme.cdf(x, -shape, location, scale).prod() for x in (17, 24)]
    found = trend.design_life_risk([17, 24], over=LIFE)
    assert estimate(found) == pytest.approx(risks, 1e-9)
    assert (found["lower"] < found["estimate"]).all()
    assert (found["estimate"] < found["upper"]).all()
    assert estimate(trend.design_life_level(risks, over=LIFE)) == pytest.approx([17, 24], 1e-8)
    # Two rows for each year share the life in the same way.
    twice = trend.design_life_risk(24, 40, over=pd.concat([LIFE, LIFE]))
    assert estimate(twice) == pytest.approx(risks[1], 1e-9)
    with pytest.warns(jx.CheckWarning, match="To carry the trend on"):
        assert estimate(trend.design_life_risk(24, 40)) < risks[1]
    held = trend.design_life_risk(24, 40, new=LIFE[:1])
    assert estimate(held) == pytest.approx(
        1 - stats.genextreme.cdf(24, -shape, location, scale)[0] ** 40
    )


def test_the_hundred_year_level_has_a_chance_of_a_quarter_in_thirty_years(pot):
    level = estimate(pot.return_level(100, definition="annual_maximum"))
    assert estimate(pot.design_life_risk(level, 30)) == pytest.approx(1 - 0.99**30)
    with pytest.raises(jx.InputError, match="`years`"):
        pot.design_life_risk(level)
    with pytest.raises(jx.InputError, match=r"For 10%, write 0.1"):
        pot.design_life_level(10, 30)


@pytest.mark.parametrize("shape", [-0.45, 0, 0.4, 0.9, 0.999])
def test_the_shortfall_of_a_gpd_has_its_closed_form(shape):
    fit = jx.fit_pot(DAYS, "y", 3, shape=shape)
    found = estimate(fit.expected_shortfall([0.99, 0.9999], size=64))
    law = tail_of(fit)
    levels = law.isf(np.array([0.01, 0.0001]) / fit.rate)
    assert found == pytest.approx(levels + (law.args[2] + shape * (levels - 3)) / (1 - shape), 1e-8)


def test_the_shortfall_and_layers_of_a_gev_are_its_integrals(trend):
    location, scale, shape = trend.predict(LIFE[:1]).iloc[0]
    law = stats.genextreme(-shape, location, scale)
    found = trend.expected_shortfall([0.05, 0.99], LIFE[:1])
    wanted = [integrate.quad(law.isf, 0, tail)[0] / tail for tail in (0.95, 0.01)]
    assert estimate(found) == pytest.approx(wanted, 1e-5)
    found = trend.layer_loss([0, 12, 20], 9, new=LIFE[:1])
    wanted = [integrate.quad(law.sf, start, start + 9)[0] for start in (0, 12, 20)]
    assert estimate(found) == pytest.approx(wanted, 1e-4)


@given(st.floats(3.1, 100), st.floats(0.01, 1e7))
def test_a_layer_is_the_integral_of_the_survival_function(pot, attachment, limit):
    _, threshold, scale = (law := tail_of(pot)).args
    shape = law.args[0]

    def beyond(x):
        return pot.rate * law.sf(x) * (scale + shape * (x - threshold)) / (1 - shape)

    found = estimate(pot.layer_loss(attachment, limit, size=64, yearly=True))
    assert found == pytest.approx(50 * (beyond(attachment) - beyond(attachment + limit)), 1e-7)


@pytest.mark.parametrize("method", ["posterior", "delta", "profile"])
@pytest.mark.filterwarnings("ignore::jaxtremes.CheckWarning")
@pytest.mark.slow
def test_where_the_shape_may_be_one_the_mean_may_be_infinite(method):
    losses = {"y": stats.genpareto.ppf((np.arange(30) + 0.5) / 30, 0.8)}
    fit = jx.fit_pot(losses, "y", 0)
    with pytest.warns(jx.FitWarning, match="may be 1 or more"):
        found = fit.expected_shortfall(0.99, method=method)
    assert np.isinf(found).iloc[0].tolist() == [False, False, True]
    assert "no mean" in found.attrs["note"]
    if method != "profile":
        with pytest.warns(jx.FitWarning, match="may be 1 or more"):
            assert np.isinf(fit.layer_loss(5, method=method)["upper"]).all()
        assert np.isfinite(fit.layer_loss(5, 100, method=method)).all(axis=None)
    with pytest.warns(jx.FitWarning, match="is estimated at 1 or more"):
        assert np.isinf(jx.fit_pot(losses, "y", 0, shape=1).expected_shortfall(0.99)).all(axis=None)


def test_a_lower_tail_mirrors_every_answer(pot):
    low = jx.fit_pot(-DAYS, "y", -3, per_year=50, tail="lower")
    few = {"size": 64}
    np.testing.assert_allclose(low.return_period(-20, **few), pot.return_period(20, **few))
    np.testing.assert_allclose(low.layer_loss(-20, 5, **few), pot.layer_loss(20, 5, **few))
    for mine, theirs in [
        (low.expected_shortfall(0.01, **few), pot.expected_shortfall(0.99, **few)),
        (low.design_life_level(0.1, 20, **few), pot.design_life_level(0.1, 20, **few)),
    ]:
        np.testing.assert_allclose(-mine.iloc[0, [0, 2, 1]], theirs.iloc[0])
