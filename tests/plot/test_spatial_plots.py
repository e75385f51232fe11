"""Maps of events, and the joint plots of a spatial model."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.multivariate.places import read_places
from jaxtremes.plot.event_maps import draw_places

TOWN = pd.DataFrame({"x_km": [150.0], "y_km": [150.0]}, ["town"])


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


def maps(figure):
    """Each map's title, and the values that colour it, in rising order."""
    return {ax.get_title(): ax.collections[-1].get_array() for ax in figure.axes[:-1]}


def test_return_levels_are_coloured_by_their_periods(saved_spatial):
    periods = dict(zip(saved_spatial.columns, [2, 3, 5, 10, 20, 30], strict=True))
    storm = saved_spatial.marginal_levels(periods)[::-1].rename("design")
    assert list(maps(jx.plot.events(saved_spatial, storm))["design"]) == pytest.approx(
        list(periods.values()), rel=0.01
    )
    in_units = maps(jx.plot.events(saved_spatial, storm, quantity="value"))
    assert list(in_units["design"]) == sorted(storm)


def test_the_largest_events_are_chosen_and_a_short_table_keeps_its_order(saved_spatial):
    years = pd.Index([5, 20, 2, 10], name="year")
    events = pd.DataFrame([saved_spatial.marginal_levels(each) for each in years], years)
    assert list(maps(jx.plot.events(saved_spatial, events, 2))) == ["Year 20", "Year 10"]
    assert list(maps(jx.plot.events(saved_spatial, events))) == [f"Year {x}" for x in years]


def test_observed_storms_are_distinct_and_have_their_dates(saved_spatial):
    drawn = maps(jx.plot.events(saved_spatial.at(TOWN), count=5, quantity="value"))
    dates = pd.to_datetime(list(drawn))
    assert len(dates) == 5
    assert dates.sort_values().diff().min() > pd.Timedelta("3D")
    record = pd.DataFrame(saved_spatial.observed, pd.date_range("1980", "1987-12-31"))
    assert list(drawn[str(dates[0].date())]) == sorted(record.loc[dates[0]].dropna())


def test_a_map_in_degrees_has_its_aspect_and_crosses_its_gaps():
    table = pd.DataFrame({"lon": [179, -179, 178], "lat": [59, 60, 61]}, list("abc"))
    _, ax = plt.subplots()
    markers = draw_places(ax, read_places(table, list("abc")), np.array([1, 2, np.nan]))
    assert ax.get_aspect() == pytest.approx(2)
    assert markers.get_offsets().tolist() == [[179, 59], [181, 60]]
    assert ax.collections[0].get_offsets().tolist() == [[178, 61]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"events": pd.DataFrame({"town": [1.0]})}, "no column for.*`at`"),
        ({"events": pd.DataFrame({"town": ["wet"]}), "at": TOWN}, "must hold numbers"),
        ({"events": pd.DataFrame({"town": [np.nan]}), "at": TOWN}, "missing"),
        ({"events": [1, 2]}, "pandas table"),
        ({"at": TOWN}, "at the gauges"),
        ({"count": 100}, "room for 24"),
        ({"quantity": "depth"}, "return_period"),
    ],
)
def test_bad_events_are_refused(saved_spatial, options, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.plot.events(saved_spatial, **options)


@pytest.mark.parametrize("is_gauged", [True, False])
@pytest.mark.parametrize("quantile", [0.95, 0.995])
def test_pair_chi_agrees_with_draws_from_the_model(saved_spatial, quantile, is_gauged):
    fit = saved_spatial if is_gauged else saved_spatial.at(pd.concat([saved_spatial.places, TOWN]))
    level, rng = -np.log1p(-quantile), np.random.default_rng(0)
    draws = (fit.draw_above(j, level, 20_000, rng) for j in range(len(fit.columns)))
    shares = np.array([(rows > level).mean(axis=0) for rows in draws])
    assert fit.pair_chi(quantile).to_numpy() == pytest.approx((shares + shares.T) / 2, abs=0.025)


def test_chi_is_observed_only_between_gauges(saved_spatial):
    fit = saved_spatial.at(pd.concat([saved_spatial.places[:3], TOWN]))
    observed = jx.plot.chi_distance(fit).axes[0].collections[0].get_offsets()
    assert observed.shape == (3, 2)
    assert np.isfinite(observed).all()
    with pytest.raises(jx.InputError, match="must be at least"):
        jx.plot.chi_distance(fit, 0.5)


def test_chi_is_drawn_at_a_high_threshold_by_default(spatial_with_threshold):
    fit = spatial_with_threshold(0.985)
    assert jx.plot.chi_distance(fit).axes[0].get_ylabel() == "χ at the 0.985 quantile"
    assert fit.pair_chi().equals(fit.pair_chi(0.985))
    assert list(fit.pair_chi()) == list(fit.pair_chi().index) == list(fit.columns)


@pytest.mark.slow
def test_the_joint_plots_work_with_gaps_and_ungauged_places(saved_spatial, monkeypatch):
    monkeypatch.setattr("jaxtremes.multivariate.joint.contours._POINTS", 6)
    fit = saved_spatial.at(pd.concat([saved_spatial.places[:1], TOWN]))
    curves = jx.plot.joint_return_periods(fit, periods=[2, 5]).axes[0]
    assert [text.get_text() for text in curves.texts] == ["2 years", "5 years"]
    either, both = jx.plot.at_least(fit, periods=2, size=3).axes[0].lines[0].get_ydata()
    assert 1 < either < 2 < both
