"""Reports on spatial models, and on structured generalized Pareto ones."""

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.reporting import networks
from jaxtremes.reporting.numbers import significant

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")]


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    monkeypatch.setattr(networks, "_SAMPLES", 2)
    monkeypatch.setattr(networks, "_MOST_ASKED", 4)

    def page_of(fit, **options):
        jx.report(fit, tmp_path / "page.html", **{"periods": 5} | options)
        return (tmp_path / "page.html").read_text("utf-8")

    return page_of


def test_a_spatial_report_at_other_places(saved_spatial, page_of):
    town = pd.DataFrame({"x_km": [150.0], "y_km": [150.0]}, ["<town>"])
    fit = saved_spatial.at(pd.concat([saved_spatial.places, town]))
    event = jx.Event(periods={"<town>": 3})
    page = page_of(fit, event=event, units="mm")
    for text in "4 places that are spread over all 7", "White is a gap", "Wadsworth", "axis_ratio":
        assert text in page
    assert "<town>" not in page
    assert f"{fit.marginal_levels(5)['<town>']:.4g}" in page
    assert significant(fit.return_period(periods=event.periods, size=2)["estimate"]) in page
    # The gauges and their gaps, χ at two levels, two sets of events, and the levels.
    assert page.count("<img") == 7


def test_a_spatial_report_says_why_a_short_period_has_no_estimate(spatial_with_threshold, page_of):
    page = page_of(spatial_with_threshold(0.999), periods=[2, 10])
    assert "no estimate for levels below" in page
    assert "synthetic events in which one place or more is above the 10-year levels" in page


def test_a_structured_report_shows_its_graph(page_of):
    rain, places = jx.datasets.simulate_storms(sites=11, years=6)
    fit = jx.fit_mgp(rain, "husler_reiss", graph="tree", coordinates=places)
    page = page_of(fit)
    for text in "10 edges among 11 sites", "should follow the observed means", "Any one of 4":
        assert text in page
    assert "no estimate" not in page


def test_the_places_that_are_asked_about_span_the_network():
    chosen = networks.spread_out(np.arange(300.0)[:, None])
    assert (len(chosen), chosen[0], chosen[-1]) == (30, 0, 299)
    assert np.diff(chosen).max() < 20
