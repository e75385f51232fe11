import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from tests.engine.results import DAYS

NOW, THEN = {"year": 2020}, {"year": 1920}
HEAT = pd.DataFrame({"year": range(1921, 2021)})
HEAT["y"] = stats.genextreme.rvs(0.3, 30 + (HEAT["year"] - 1920) / 25, random_state=0)


@pytest.fixture(scope="module")
def heat():
    return jx.fit_maxima(HEAT, "y", "year", "year")


def law_of(fit, climate):
    location, scale, shape = fit.predict(climate).iloc[0]
    return stats.genextreme(-shape, location, scale)


def test_the_reference_values(shared, design):
    wanted, sea = (
        design["fremantle_attribution"],
        jx.read_table(shared / "classics" / "fremantle.csv"),
    )
    climates = ({"Year": wanted[name]} for name in ("factual", "counterfactual"))
    found = jx.fit_maxima(sea, "SeaLevel", wanted["location"]).attribute(wanted["event"], *climates)
    assert found["estimate"].to_dict() == pytest.approx(
        {k: wanted[k] for k in found.index}, abs=6e-4
    )


@given(st.floats(31, 34))
@pytest.mark.slow
def test_the_ratio_and_the_change_are_scipys(heat, event):
    now, before = law_of(heat, NOW), law_of(heat, {"year": 1980})
    found = heat.attribute(event, NOW, {"year": 1980}, method="delta")["estimate"]
    wanted = now.sf(event) / before.sf(event), event - before.isf(now.sf(event))
    assert found.tolist() == pytest.approx(wanted, 1e-6)


@pytest.mark.parametrize(
    "method",
    [
        "posterior",
        "delta",
        pytest.param("profile", marks=pytest.mark.slow),
        pytest.param("bootstrap", marks=pytest.mark.slow),
    ],
)
def test_a_shift_has_the_interval_of_its_slope(method):
    fit = jx.fit_maxima(HEAT, "y", "year")
    slope, error = fit.coef.iloc[1], np.sqrt(fit.cov.iloc[1, 1])
    ratio, change = fit.attribute(33.5, NOW, {"year": 1990}, method=method).to_numpy()
    assert change == pytest.approx(
        30 * (slope + np.array([0, -1.96, 1.96]) * error), abs=15 * error
    )
    assert 1 < ratio[1] < ratio[0] < ratio[2]


@pytest.mark.parametrize("event", [34.2, 36.5, 60])
@pytest.mark.parametrize("method", ["posterior", "delta"])
def test_an_impossible_event_has_an_infinite_ratio_with_a_finite_end(event, method):
    fit = jx.fit_maxima(HEAT, "y", "year")
    assert law_of(fit, THEN).sf(event) == 0
    with pytest.warns(jx.FitWarning) as caught:
        found, turned = (
            fit.attribute(event, *x, method=method) for x in ((NOW, THEN), (THEN, NOW))
        )
    assert any("climate" in str(each.message) for each in caught)
    estimate, lower, upper = found.loc["probability_ratio"]
    assert (estimate, upper) == (np.inf, np.inf)
    assert 1 <= lower < np.inf
    assert turned.loc["probability_ratio"].tolist() == pytest.approx([0, 0, 1 / lower], 1e-6)
    assert np.isfinite(found.loc["intensity_change"]).all()
    assert turned.iloc[1, 0] == pytest.approx(-100 * fit.coef.iloc[1])


@pytest.mark.slow
def test_a_lower_tail_keeps_the_ratio_and_turns_the_change(heat):
    cold = jx.fit_maxima(HEAT.assign(y=-HEAT["y"]), "y", "year", "year", tail="lower")
    mine, theirs = (fit.attribute(x, NOW, {"year": 1990}) for fit, x in ((cold, -33), (heat, 33)))
    np.testing.assert_allclose(mine.iloc[0], theirs.iloc[0])
    np.testing.assert_allclose(-mine.iloc[1, [0, 2, 1]], theirs.iloc[1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")
def test_threshold_models_give_the_ratio_of_their_periods():
    pot, plain = (jx.fit_pot(DAYS, "y", 3.5, scale, per_year=50) for scale in ("x", "1"))
    automatic, rows = jx.fit_tail(DAYS, "y", ["x"], 50), {"x": [0.9, 0.2]}
    for fit in (pot, jx.average_models([pot, plain]), automatic):
        now, before = fit.return_period(8, new=rows)["estimate"]
        estimate, lower, upper = fit.attribute(8, {"x": 0.9}, {"x": 0.2}).iloc[0]
        assert estimate == pytest.approx(before / now, 0.1)
        assert lower < estimate < upper
    with pytest.raises(jx.InputError, match="not beyond the threshold of the factual"):
        pot.attribute(3, {"x": 0.9}, {"x": 0.2})


def test_bad_input_is_named(heat):
    with pytest.raises(jx.InputError, match="no covariates"):
        jx.fit_maxima(HEAT[:12], "y", shape=0).attribute(33, NOW, THEN)
    with pytest.raises(jx.InputError, match="`factual` must be one row"):
        heat.attribute(33, {"year": [2019, 2020]}, THEN)
    with pytest.raises(jx.InputError, match="'year' is not in"):
        heat.attribute(33, NOW, {"warming": 0})
    with pytest.warns(jx.CheckWarning, match="same in every covariate"):
        heat.attribute(33, NOW | {"warming": 1}, NOW | {"warming": 0})


def test_a_relative_change_is_a_percentage_of_the_counterfactual_value(heat):
    found = heat.attribute(33, NOW, {"year": 1980}, relative=True)
    before = law_of(heat, {"year": 1980}).isf(law_of(heat, NOW).sf(33))
    estimate, lower, upper = found.loc["relative_change"]
    assert estimate == pytest.approx(100 * (33 / before - 1))
    assert 0 < lower < estimate < upper
    with pytest.raises(jx.InputError, match="positive amount"):
        heat.attribute(-1, NOW, THEN, relative=True)
