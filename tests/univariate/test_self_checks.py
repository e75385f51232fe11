"""Each fit checks itself against its own data, warns once, and seldom cries wolf."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtremes as jx
from benchmarks.record_laws import RECORD_LAWS

pytestmark = pytest.mark.filterwarnings("error::jaxtremes.CheckWarning")
DAYS = pd.date_range("1970", "1999-12-31")
RIVER = RECORD_LAWS["slow river"].record(30, 0)
VERBS = {
    "pot": lambda table, **given: jx.fit_pot(
        table, "y", quantile=0.98 if not given else 0.02, **given
    ),
    "tail": lambda table, **given: jx.fit_tail(table, "y", **given),
    "maxima": lambda table, **given: jx.fit_maxima(table, "y", **given),
}


def days(seed=0):
    return pd.DataFrame({"y": stats.gamma(2).rvs(len(DAYS), random_state=seed)}, DAYS)


def years(seed=0, count=60, shape=0.1):
    values = stats.genextreme(-shape, 10, 2).rvs(count, random_state=seed)
    return pd.DataFrame({"year": 1940 + np.arange(count), "y": values})


def finding(call):
    """The one warning, which the summary repeats and the answers do not."""
    with pytest.warns(jx.CheckWarning) as caught:
        fit = call()
    (warning,) = caught
    assert warning.filename == __file__
    assert " ".join(str(warning.message).split()) in " ".join(fit.summary().split())
    return str(warning.message)


def test_clusters_and_their_remedies():
    assert "clustered" in finding(lambda: VERBS["pot"](RIVER))
    assert "clustered" in finding(lambda: jx.fit_pot(RIVER[["y"]], "y", quantile=0.98))
    jx.fit_pot(RIVER, "y", quantile=0.95, decluster="20D")
    jx.fit_pot(RIVER, "y", quantile=0.95, extremal_index="intervals")
    waves = RECORD_LAWS["hourly waves"].record(5, 0)
    assert "Lengthen" in finding(lambda: jx.fit_pot(waves, "y", quantile=0.98, decluster=1))


def test_a_forest_reports_clusters_too():
    table = RIVER[:3000].assign(x=np.random.default_rng(0).normal(size=3000)).set_index("date")
    assert "clustered" in finding(lambda: jx.fit_extremal_forest(table, "y", 80, trees=25))


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_trend_is_reported_with_its_direction(verb, sign):
    table = sign * days().mul(np.linspace(1, 1.8, len(DAYS)), axis=0)
    found = finding(lambda: VERBS[verb](table, **({} if sign > 0 else {"tail": "lower"})))
    assert ("upward" in found or "step up" in found) == (sign > 0)
    assert ("downward" in found or "step down" in found) == (sign < 0)


def test_a_trend_in_a_dependent_record_is_reported():
    table = RIVER.assign(y=RIVER["y"] * np.linspace(1, 3, len(RIVER)))
    assert "The extremes" in finding(lambda: jx.fit_tail(table, "y"))


@pytest.mark.parametrize("verb", ["tail", "maxima"])
def test_a_step_is_dated_and_a_modelled_change_is_no_finding(verb):
    table = years().assign(y=lambda t: t["y"] - 9 * (t["year"] >= 1960))
    assert "step down at about 196" in finding(lambda: VERBS[verb](table))
    jx.fit_maxima(table, "y", location="I(year >= 1960)")


def test_a_steep_trend_without_dates_is_still_a_trend():
    table = years(0, 150)[["y"]].assign(y=lambda t: t["y"] + 0.3 * np.arange(150))
    assert "upward trend" in finding(lambda: jx.fit_maxima(table, "y"))


def test_maxima_listed_by_rank_have_no_trend():
    jx.fit_maxima(years()[["y"]].sort_values("y"), "y")


@pytest.mark.parametrize("verb", VERBS)
def test_a_stray_value_is_named(verb):
    table = days()
    table.loc["1984-05-06", "y"] = 97
    assert "rests on one value, 97 in row 1984-05-06" in finding(lambda: VERBS[verb](table))


@pytest.mark.parametrize("verb", ["tail", "maxima"])
def test_an_implausible_shape_is_named(verb):
    table = years(0, 100, 1.3).assign(y=lambda t: t["y"].clip(upper=np.sort(t["y"])[-2] * 1.5))
    assert "implausibly heavy" in finding(lambda: VERBS[verb](table))


def test_a_level_exceeded_too_often_or_too_seldom():
    # A second kind of storm, which a low threshold averages away.
    rare = days()
    rare.iloc[np.arange(20) * 530 + 200, 0] = np.linspace(15, 19, 20)
    found = finding(lambda: jx.fit_pot(rare, "y", quantile=0.5))
    assert "the 30-year level 17 times, where the fit expects 1" in found
    # A heavy body below a ceiling, as where a river spills onto its plain.
    limited = 40 * np.tanh(np.exp(1.2 * stats.norm.ppf(stats.gamma(2).cdf(days()))) / 40)
    found = finding(lambda: jx.fit_pot(pd.DataFrame({"y": limited[:, 0]}, DAYS), "y", quantile=0.5))
    assert "-year level 0 times" in found


def test_uneven_seasons_bias_a_plain_fit():
    table = days().mul(np.where(DAYS.month < 4, 2, 1), axis=0)
    gappy = table[(DAYS.month > 3) | (DAYS.year % 2 == 0)]
    assert "too low" in finding(lambda: VERBS["pot"](gappy))
    VERBS["pot"](table)


def test_an_answer_below_zero_for_data_that_never_are():
    table = pd.DataFrame({"y": stats.lognorm(0.9).rvs(25, random_state=3)})
    low = jx.fit_tail(table, "y", per_year=1, tail="lower")
    with pytest.warns(jx.CheckWarning, match="y is never negative"):
        low.return_level(200)
    with pytest.warns(jx.CheckWarning, match="y is never negative"):
        low.quantile(0.001)
    with pytest.warns(jx.CheckWarning, match="An interval reaches -"):
        jx.fit_maxima(years(0, 20, 0.3), "y").return_level(1e4, method="delta")
    jx.fit_tail(table - 1, "y", per_year=1, tail="lower").return_level(200)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (days()[:2000].reset_index(drop=True), {}, "too many for annual maxima"),
        (days()[:400], {"per_year": 1}, "fall in only 2 different years"),
        (
            years(0, 90).assign(year=np.arange(90) // 3 + 1950),
            {"per_year": 1},
            "only 30 different years",
        ),
        (RIVER[["y"]][:400], {}, "come in runs"),
    ],
)
def test_rows_that_are_no_annual_maxima(table, options, cause):
    assert cause in finding(lambda: jx.fit_maxima(table, "y", **options))


def test_many_maxima_are_fine_if_they_are_said_to_be():
    jx.fit_maxima(years(0, 2000)[["y"]], "y", per_year=1)
    sites = pd.concat([years(seed).assign(site=f"site {seed}") for seed in (0, 1)])
    jx.fit_maxima(sites, "y", location="site")
    assert "cannot be annual" in finding(lambda: jx.fit_tail(days()[:400], "y", per_year=1))


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS)
def test_clean_records_seldom_raise_a_warning(verb):
    raised = 0
    for seed in range(200):
        table = years(seed, 40) if verb == "maxima" or (verb == "tail" and seed % 2) else days(seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            VERBS[verb](table).return_level([10, 100], size=500)
        raised += bool(caught)
    assert raised <= 10
