"""`fit_spatial` on simulated rain with gaps, against counts in a far longer record."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]

NEW = pd.DataFrame({"x_km": [140.0, 150, 240], "y_km": [150.0, 160, 60]}, ["mill", "weir", "farm"])


def total(events):
    return events.sum(axis=1)


@pytest.fixture(scope="module")
def record():
    """Twelve gauges, of which no day has all."""
    rain, places = jx.datasets.simulate_storms(12, years=40, persistence=0.3, seed=3)
    rain.iloc[:7400, :2] = np.nan
    rain.iloc[7000:, 2:4] = np.nan
    assert rain.dropna().empty
    return rain, places


@pytest.fixture(scope="module")
def fit(record):
    return jx.fit_spatial(*record)


@pytest.fixture(scope="module")
def long(record):
    """A thousand years at the gauges and at the new places."""
    places = pd.concat([record[1], NEW])
    return jx.datasets.simulate_storms(places, 1000, persistence=0.3, seed=9)[0]


def events_in(days):
    """The number of runs of marked days that are over five days apart."""
    return np.sum(np.diff(np.flatnonzero(days), prepend=-np.inf) > 5)


def test_it_keeps_every_row_and_rejects_lasting_dependence(fit, record):
    assert (fit.nobs, fit.dropped) == (len(record[0]), 0)
    assert fit.weights["weight"].sum() == pytest.approx(1)
    assert fit.weights.loc["brown_resnick", "weight"] < 0.05
    assert "of the table is missing" in " ".join(fit.summary().split())


def test_the_margins_are_those_of_fit_sites(fit):
    for model, new in ((fit, None), (fit.at(NEW), NEW)):
        pooled = fit.pooled.return_level(50, new=new, definition="recurrence")["estimate"]
        pooled = pooled.droplevel("period")[list(model.columns)]
        np.testing.assert_allclose(model.marginal_levels(50), pooled, rtol=1e-6)


@pytest.mark.parametrize("at_least", [1, 4])
def test_a_joint_return_period_holds_the_counted_one(fit, long, at_least):
    gauges = long[list(fit.columns)]
    levels = gauges.quantile(1 - 1 / 700)
    counted = 1000 / events_in((gauges > levels).sum(axis=1) >= at_least)
    period = fit.return_period(levels, at_least=at_least, level=0.9, size=40)
    assert period["lower"] < counted < period["upper"] < 8 * period["lower"]


def test_ungauged_places_are_as_dependent_as_they_truly_are(fit, long):
    high = long[["mill", "weir"]] > long[["mill", "weir"]].quantile(0.999)
    elsewhere = fit.at(NEW)
    levels = elsewhere.margins.inverse(dict.fromkeys(NEW.index, 0.999), "uniform").iloc[0]
    found = elsewhere.log_probability({"weir": levels["weir"]}, given={"mill": levels["mill"]})
    assert np.exp(found) == pytest.approx(high.all(axis=1).sum() / high["mill"].sum(), abs=0.12)
    assert elsewhere.weights.loc["observed", "weight"] == 0


@pytest.mark.parametrize("at", [None, NEW], ids=["gauges", "elsewhere"])
def test_an_event_set_gives_back_the_fitted_levels(fit, at):
    events = fit.event_set(20_000, at=at)
    assert len(events) / 20_000 == pytest.approx(events.attrs["rate"], rel=0.03)
    assert events.index.is_monotonic_increasing
    assert 1 <= events.index[0] < events.index[-1] <= 20_000
    assert (events >= 0).all(axis=None)
    for period in (2, 10, 100):
        levels = (fit if at is None else fit.at(at)).marginal_levels(period)
        ratios = (events > levels).sum() * period / 20_000
        assert abs(ratios - 1).max() < 0.05 + 4 * np.sqrt(period / 20_000)


def test_chunks_and_a_lazy_set_hold_the_same_events(fit, monkeypatch):
    monkeypatch.setattr("jaxtremes.multivariate.spatial.event_sets._CHUNK_VALUES", 20_000)
    monkeypatch.setattr("jaxtremes.multivariate.spatial.event_sets._MOST_EAGER_VALUES", 30_000)
    chunks, lazy = list(fit.event_chunks(500, seed=4)), fit.event_set(500, seed=4)
    assert lazy.npartitions == len(chunks) > 2
    assert lazy.attrs == chunks[0].attrs
    pd.testing.assert_frame_equal(lazy.compute(), pd.concat(chunks))
    assert not pd.concat(chunks).duplicated().any()
    assert not fit.event_set(500, seed=5, lazy=False).head().equals(chunks[0].head())


def test_a_short_set_may_have_no_event(fit):
    with pytest.warns(jx.CheckWarning, match="too short for a 1e.06-year level"):
        assert fit.event_set(1, min_period=1e6).shape == (0, 12)


def test_given_values_hold_and_pull_their_neighbours(fit):
    fields = fit.event_set(2000, at=NEW, given={"mill": 80.0, "G01": 0.0})
    assert fields.shape == (2000, 3)
    assert (fields["mill"] == 80).all()
    assert fields["farm"].median() < 45 < fields["weir"].median() < 90
    assert fields["weir"].std() > 3


def test_the_level_of_a_total_holds_the_counted_one_and_agrees_with_the_set(fit, long):
    levels = fit.return_level(total, [10, 100], size=30)
    totals = total(long[list(fit.columns)])
    assert events_in(totals > levels["upper"][10]) < 100 < events_in(totals > levels["lower"][10])
    assert (levels["upper"] < 1.6 * levels["lower"]).all()
    in_the_set = total(fit.event_set(20_000)).nlargest(2000).iloc[[1999, 199]]
    np.testing.assert_allclose(levels["estimate"], in_the_set, rtol=0.04)


def test_the_level_of_one_place_is_its_own(fit):
    found = fit.return_level(lambda events: events["farm"], 100, at=NEW, size=60).iloc[0]
    own = fit.pooled.return_level(100, new=NEW.loc[["farm"]], definition="recurrence").iloc[0]
    assert found["estimate"] == pytest.approx(own["estimate"], rel=0.02)
    np.testing.assert_allclose(found, own, rtol=0.15)


def test_a_function_of_low_values_is_warned_of(fit):
    with pytest.warns(jx.FitWarning, match="may be too low"):
        fit.return_level(lambda events: -events.max(axis=1), 10, size=2)


def test_samples_are_in_their_region(fit):
    rows = fit.sample(200, periods=5, at_least=2, refits=2)
    assert len(rows) == 400
    assert (
        (fit.sample(200, periods=5, at_least=2) > fit.marginal_levels(5)).sum(axis=1) >= 2
    ).all()


def test_the_model_has_a_gradient_in_the_levels(fit):
    model, levels = fit.at(NEW).model, np.array([50.0, 55.0, -np.inf])
    value, gradient = jax.jit(jax.value_and_grad(model.log_probability))(levels)
    assert value.item() == pytest.approx(model.log_probability(levels).item(), abs=0.05)
    step = np.array([2.0, 2.0, 0.0])
    rise = (model.log_probability(levels + step) - model.log_probability(levels - step)) / 2
    assert (gradient @ step).item() == pytest.approx(rise.item(), rel=0.1)


def test_the_answers_do_not_depend_on_units_or_names(fit, record):
    rain, places = record
    metres = (1000 * places + 4e5).set_axis(["easting", "northing"], axis=1)
    other = jx.fit_spatial(rain / 25.4, metres[::-1])
    np.testing.assert_allclose(25.4 * other.marginal_levels(20), fit.marginal_levels(20), rtol=1e-3)
    ranges = [each.params["conditional", "slope_range"] for each in (fit, other)]
    assert ranges[1] == pytest.approx(1000 * ranges[0], rel=1e-3)


def test_lasting_dependence_is_recognised(record):
    """The rows are a Hüsler-Reiss Pareto vector, whose variogram is (h / 120 km) ** 1."""
    places = record[1]
    gamma = np.linalg.norm(places.to_numpy()[:, None] - places.to_numpy(), axis=2) / 120
    rows = jx.HuslerReiss(gamma).sample(jax.random.key(0), 8000, np.ones(12), risk="sum")
    fit = jx.fit_spatial(pd.DataFrame(rows, columns=places.index), places, margins="empirical")
    assert fit.weights.loc["brown_resnick", "weight"] > fit.weights.loc["conditional", "weight"]
    intervals = fit.intervals(0.99).loc["brown_resnick"].loc[["range", "smoothness"]]
    assert (intervals["lower"] < [120, 1]).all()
    assert (intervals["upper"] > [120, 1]).all()
    assert (intervals["upper"] < 3 * intervals["lower"]).all()
    with pytest.raises(jx.InputError, match="no margin at 'mill'"):
        fit.at(NEW)
    with pytest.raises(jx.InputError, match="number of rows in a year"):
        fit.event_set(10)


def test_undated_rows_are_pooled_and_a_short_record_borrows_its_levels(record):
    rain = record[0].reset_index(drop=True)[: 36 * 365]
    rain.loc[1000:, "G12"] = np.nan
    with pytest.warns(jx.DataWarning, match="fewer than 5 well-observed years of 'G12'"):
        fit = jx.fit_spatial(rain, record[1], per_year=365, model="brown_resnick")
    assert fit.pooled.counts.max() == 36
    borrowed = fit.pooled.return_level(10, new=record[1][-1:], definition="recurrence")
    assert fit.marginal_levels(10)["G12"] == pytest.approx(borrowed["estimate"].item())


def test_your_own_pooled_fit_and_a_window_are_used(record):
    rain, places = record
    places = places.assign(height=np.linspace(10, 900, 12))
    maxima = rain.groupby(rain.index.year).max().rename_axis("year")
    long = maxima.melt(var_name="gauge", ignore_index=False).dropna().reset_index()
    pooled = jx.fit_sites(long.join(places, on="gauge"), "value", "gauge", covariates=["height"])
    fit = jx.fit_spatial(rain, places, margins=pooled, model="brown_resnick", window="3D")
    assert fit.pooled is pooled
    assert (1 - fit.quantile) * len(rain) == pytest.approx(3 * 300, rel=0.02)
    assert fit.weights.index.tolist() == ["brown_resnick"]
    own = pooled.return_level(30, new={"height": 200.0}, definition="recurrence")["estimate"]
    np.testing.assert_allclose(fit.at(NEW.assign(height=200.0)).marginal_levels(30), own.item())
    with pytest.raises(jx.InputError, match="margins depend on 'height'"):
        fit.at(NEW)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.log_probability(1.0), "no `above` level that is so high"),
        (lambda fit: fit.probability(periods=5, at_least=1, block=2), "Leave `block` out"),
        (lambda fit: fit.at(NEW.rename(index={"mill": "G01"})), "name of a gauge but other"),
        (lambda fit: fit.at(NEW[["x_km"]]), "lacks the coordinate 'y_km'"),
        (lambda fit: fit.at(pd.DataFrame({"x_km": range(3001), "y_km": 0})), "at most 3,000"),
        (lambda fit: fit.event_set(10, min_period=0.001), "below the fit's threshold"),
        (lambda fit: fit.event_set(10, given={"G01": 1.0}), "nothing in `given` is so high"),
        (lambda fit: fit.event_set(10, given={"G1": 90.0}), "neither a gauge nor in `at`"),
        (lambda fit: fit.return_level(100, 10), "must take a table"),
        (lambda fit: fit.return_level(lambda events: events.sum(), 10), "one number for each"),
        (lambda fit: fit.return_level(lambda events: total(events) * np.nan, 10), "NaN"),
    ],
)
def test_a_bad_question_is_named(fit, ask, message):
    with pytest.raises(jx.InputError, match=message):
        ask(fit)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rain: rain.iloc[:, -3:], {}, "4 sites or more"),
        (lambda rain: rain.assign(G05=np.nan), {}, "fewer than 30 values of 'G05'"),
        (lambda rain: rain, {"quantile": 0.3}, "at least 0.6"),
        (lambda rain: rain, {"margins": "uniform"}, "outside that law's range"),
        (lambda rain: rain, {"model": "conditonal"}, "conditional"),
    ],
)
def test_a_bad_table_is_named(record, change, options, message):
    with pytest.raises(jx.InputError, match=message):
        jx.fit_spatial(change(record[0]), record[1], **options)
