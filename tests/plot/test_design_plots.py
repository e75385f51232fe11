import numpy as np
import pytest

import jaxtremes as jx
from benchmarks.design_laws import intensities

pytestmark = pytest.mark.slow

DATA = {"$y$": np.random.default_rng(2).gumbel(100, 20, 40)}


def curves(figure):
    figure.canvas.draw()
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_the_frame_is_what_the_plot_draws():
    fit = jx.fit_maxima(
        DATA, "$y$", history={"lower": [215, None], "upper": [215, 160], "years": [1, 50]}
    )
    data, drawn = jx.plot.return_level_data(fit), curves(jx.plot.return_levels(fit))
    own = dict(list(data.groupby("kind")))
    np.testing.assert_allclose(drawn["Estimate"], own["fit"][["period", "estimate"]])
    np.testing.assert_allclose(drawn["History"], own["history"][["period", "observed"]])
    assert sorted(own["data"]["observed"]) == sorted(DATA["$y$"])


def test_design_values_are_drawn_where_they_are():
    fit = jx.fit_maxima(DATA, "$y$", shape_prior="martins_stedinger")
    risks, levels = curves(jx.plot.design_life(fit, 50))["Estimate"].T
    np.testing.assert_allclose(fit.design_life_risk(levels, 50)["estimate"], risks)
    period = fit.return_period(170)["estimate"].item()
    assert any(
        np.allclose(x[0], (period, 170)) for x in curves(jx.plot.return_period(fit, 170)).values()
    )
    drawn = curves(jx.plot.expected_shortfall(fit))
    assert (drawn["Expected shortfall"][:, 1] > drawn["Quantile"][:, 1]).all()
    losses = curves(jx.plot.layer_loss(fit, [150, 120], 30))["Estimate"]
    np.testing.assert_allclose(losses[:, 1], fit.layer_loss([120, 150], 30)["estimate"])
    shapes, density = curves(jx.plot.shape_posterior(fit))["Prior"].T
    assert np.trapezoid(shapes * density, shapes) == pytest.approx(0.1)


def test_laws_are_drawn_side_by_side_and_on_the_ratio_diagram():
    fits = {name: jx.fit_lmoments(DATA, "$y$", name) for name in ("gev", "glo")}
    drawn = curves(jx.plot.compare_fits(fits, [10, 100]))
    np.testing.assert_allclose(drawn["glo"][:, 1], fits["glo"].return_level([10, 100])["estimate"])
    for shown in (fits, fits["gev"]):
        assert tuple(curves(jx.plot.lmoment_ratios(shown))["Data"][0]) == fits["gev"].lmoments[2:]
    assert len(jx.plot.diagnostics(fits["gev"]).axes) == 4


def test_curves_by_duration():
    fit = jx.fit_durations(intensities(40, np.random.default_rng(0)))
    hours, levels = curves(jx.plot.durations(fit, [10], size=32))["10 years"].T
    np.testing.assert_allclose(levels, fit.model.return_level(10, hours), 1e-6)
    assert "Data" not in curves(jx.plot.return_levels(fit.at("3h"), size=32))
