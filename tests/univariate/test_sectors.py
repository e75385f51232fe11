import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from jaxtremes.univariate.tails.conditions import Conditions
from tests.univariate.directional_storms import simulate, true_level

SEA = simulate(30, seed=0)
SMOOTH = 's(direction, bs="cc", period=360)'
NORTH = {"direction": (337.5, 22.5)}
IS_NORTH = (SEA["direction"] >= 337.5) | (SEA["direction"] < 22.5)


@pytest.fixture(scope="module")
def fit():
    return jx.fit_pot(SEA, "hs", 4.0, scale=SMOOTH, rate=SMOOTH, decluster=1)


def yearly_rate(fit, rows, level):
    """By SciPy, from the fitted parameters of these rows."""
    law = fit.predict(rows)
    tails = stats.genpareto.sf(level, law["shape"], law["threshold"], law["scale"])
    return fit.per_year * np.sum(law["rate"] * tails) / fit.nobs


def test_a_sector_counts_only_its_own_storms(fit):
    estimate, lower, upper = fit.return_level(100, within=NORTH, size=200).iloc[0]
    assert yearly_rate(fit, SEA[IS_NORTH], estimate) == pytest.approx(0.01, rel=1e-6)
    assert lower < true_level(100, 337.5, 45) < upper
    with pytest.warns(jx.CheckWarning, match="as if every event"):
        assert fit.return_level(100, over=SEA[IS_NORTH], size=200)["estimate"].item() > upper
    period = fit.return_period(estimate, within=NORTH, size=200)["estimate"].item()
    assert period == pytest.approx(100, rel=1e-6)
    risk = fit.design_life_risk(estimate, 50, within=NORTH, size=200)["estimate"].item()
    assert risk == pytest.approx(1 - np.exp(-0.5), rel=1e-3)


@pytest.mark.slow
def test_the_sectors_add_up_to_the_overall_level(fit):
    table = fit.levels_by_sector(100, "direction", 4, size=200).droplevel("period")
    overall = table.loc["all", "estimate"]
    assert overall == pytest.approx(fit.return_level(100, size=200)["estimate"].item())
    west = SEA[SEA["direction"].between(225, 315)]
    share = table.loc["225 to 315", "event_share"]
    assert share == pytest.approx(100 * yearly_rate(fit, west, overall), rel=1e-6)
    assert table["time_share"][:4].sum() == pytest.approx(1)


@pytest.mark.slow
def test_the_automatic_fit_finds_the_levels_of_a_sector_and_a_season():
    sea = simulate(30, seed=1, seasonal=0.25)
    fit = jx.fit_tail(sea.assign(doy=sea.index.day_of_year), "hs")
    truths = {
        "direction": true_level(100, 337.5, 45, seasonal=0.25),
        "month": true_level(100, days=range(152, 244), seasonal=0.25),
    }
    for name, wanted in (NORTH | {"month": "JJA"}).items():
        estimate, lower, upper = fit.return_level(100, within={name: wanted}, size=200).iloc[0]
        assert lower < truths[name] < upper
        assert estimate == pytest.approx(truths[name], rel=0.15)


def test_a_fit_that_cannot_tell_the_sectors_apart_says_so(fit):
    with pytest.raises(jx.InputError, match="no covariates"):
        jx.fit_pot(SEA, "hs", 4.0, decluster=1).return_level(100, within=NORTH)
    one_rate = jx.fit_pot(SEA, "hs", 4.0, scale=SMOOTH, decluster=1)
    with pytest.raises(jx.InputError, match="one rate of events"):
        one_rate.return_level(100, within={"direction": (45, 135)})
    with pytest.raises(jx.InputError, match="cannot tell these months"):
        fit.return_level(100, within={"month": "DJF"})
    with pytest.raises(jx.InputError, match="not among its covariates"):
        fit.return_level(100, within={"wind": (0, 1)})
    with pytest.raises(jx.InputError, match="only the covariates"):
        fit.return_level(100, within=lambda rows: rows["hs"] > 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": {"direction": [337.5, 22.5]}}, "A range is a tuple"),
        ({"within": {"direction": (10, 10)}}, "two different numbers"),
        ({"within": {"direction": (np.nan, 10)}}, "two different numbers"),
        ({"within": {"direction": (400, None)}}, "No row lies"),
        ({"within": {"direction": (90, 93)}}, "too few events"),
        ({"within": {"month": "winter"}}, "no month"),
        ({"within": "north"}, "must be a dict"),
        ({"within": lambda rows: 1}, "True or False"),
        ({"within": NORTH, "new": {"direction": 0}}, "only one"),
    ],
)
def test_a_bad_condition_is_refused(fit, options, message):
    with pytest.raises(jx.InputError, match=message):
        fit.return_level(2, **options)


def test_a_table_needs_every_row_once(fit):
    with pytest.raises(jx.InputError, match="every row once"):
        fit.levels_by_sector(100, "direction", {"east": (0, 180), "south": (90, 270)})


@given(st.integers(-360, 360), st.integers(1, 359), st.sampled_from([0, -180]))
def test_a_range_wraps_however_the_angles_are_written(low, width, origin):
    angles = np.arange(360) + origin
    conditions = Conditions(pd.DataFrame({"angle": angles}), {"angle": 360})
    mask = conditions.mask({"angle": (low, (low + width) % 360)})
    if (low + width) % 360 - low < 360:
        assert set(angles[mask] % 360) == {(low + step) % 360 for step in range(width)}
    else:
        assert mask.all()


@pytest.mark.parametrize("wanted", ["DJF", [12, 1, 2], ("Dec", "Feb"), (12, 2)])
def test_the_months_come_from_any_covariate_that_has_the_season(wanted):
    days = pd.date_range("2001", "2003-12-31")
    angle = 2 * np.pi * days.day_of_year / 365
    tables = [
        pd.DataFrame({"Month": days.month}),
        pd.DataFrame({"day_of_year": days.day_of_year}),
        pd.DataFrame({"c": np.cos(angle), "s": np.sin(angle)}, days),
    ]
    for rows in tables:
        mask = Conditions(rows, {}).mask({"month": wanted})
        np.testing.assert_array_equal(mask, days.month.isin([12, 1, 2]))
    with pytest.raises(jx.InputError, match="cannot tell these months"):
        Conditions(pd.DataFrame({"trend": range(len(days))}, days), {}).mask({"month": wanted})


@pytest.mark.slow
@pytest.mark.parametrize("per_year", [1, 2])
def test_maxima_of_some_blocks(per_year):
    """With two blocks a year, each year has a wet one. With one, half of the years do."""
    blocks = pd.DataFrame({"phase": ["wet", "dry"] * 30})
    blocks["y"] = np.random.default_rng(0).gumbel(10 + 3 * (blocks["phase"] == "wet"))
    fit = jx.fit_maxima(blocks, "y", "phase", per_year=per_year)
    level = fit.return_level(10, within={"phase": "wet"}, size=50)["estimate"].item()
    location, scale, shape = fit.predict({"phase": ["wet"]}).iloc[0]
    assert stats.genextreme.sf(level, -shape, location, scale) == pytest.approx(0.2 / per_year)
