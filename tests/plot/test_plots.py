import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx


def test_qq_shows_each_exceedance_near_the_diagonal(utopia_pot):
    expected, observed = jx.plot.qq(utopia_pot).axes[0].lines[-1].get_data()
    np.testing.assert_array_equal(observed, np.sort(utopia_pot.residuals()))
    assert np.median(np.abs(expected - observed)) < 0.1


def test_smooths_draw_the_fitted_effects(tmp_path):
    rng = np.random.default_rng(0)
    x, z, w = rng.uniform(size=(3, 800))
    table = pd.DataFrame(
        {"$x^$": x, "z": z, "w": w, "y": np.sin(6 * x) + z * w + rng.normal(0, 0.1, 800)}
    )
    figure = jx.plot.smooths(
        jx.fit_regression(table, "y", "normal", location="s(`$x^$`) + te(z, w, k=3)")
    )
    grid, curve = figure.axes[0].lines[-1].get_data()
    np.testing.assert_allclose(curve, np.sin(6 * grid) - np.sin(6 * x).mean(), atol=0.07)
    assert figure.axes[1].get_title().startswith("te(z, w)")
    figure.savefig(tmp_path / "smooths.png")


def test_intervals_count_the_misses():
    found = pd.DataFrame({"estimate": [3, 1, 2], "lower": [2, 0, 1], "upper": [4, 2, 3]})
    _, ax = plt.subplots()
    assert jx.plot.intervals(found, truth=[3.5, 5, 2], ax=ax) is ax.figure
    assert [t.get_text() for t in ax.get_legend().texts] == [
        "2 cover the truth",
        "1 miss the truth",
    ]
    assert list(jx.plot.intervals(found).axes[0].lines[0].get_ydata()) == [1, 2, 3]
    with pytest.raises(jx.InputError, match="3 predictions but 1"):
        jx.plot.intervals(found, truth=[1])


def test_the_wrong_result_is_refused(utopia_pot, utopia_threshold):
    with pytest.raises(jx.InputError, match="no smooth terms"):
        jx.plot.smooths(utopia_pot)
    with pytest.raises(jx.InputError, match="fit_pot"):
        jx.plot.qq(utopia_threshold)


@pytest.mark.parametrize("definition", ["recurrence", "annual_maximum"])
def test_the_return_level_curve_follows_the_data(utopia, utopia_pot, definition):
    for fit in (jx.fit_pot(utopia, "Y", 50, per_year=300), utopia_pot):
        ax = jx.plot.return_levels(fit, method="delta", definition=definition).axes[0]
        (periods, curve), (at, observed) = (line.get_data() for line in ax.lines)
        assert observed[0] == utopia.Y.max()
        gaps = np.interp(np.log(at), np.log(periods), curve) / observed - 1
        assert np.median(np.abs(gaps)) < 0.1


def test_the_profile_marks_its_interval(utopia):
    pot = jx.fit_pot(utopia, "Y", 50, per_year=300)
    ends = jx.plot.profile(pot, 50, level=0.9).axes[0].lines[2].get_xdata()
    np.testing.assert_allclose(ends, pot.return_level(50, 0.9, "profile").iloc[0, 1:], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The scores leave out")
def test_plots_of_choices(utopia_pot):
    decision = jx.minimise_loss(np.random.default_rng(0).normal(100, 5, 1000))
    values, losses = jx.plot.expected_loss(decision).axes[0].lines[0].get_data()
    assert values[np.argmin(losses)] == pytest.approx(decision.estimate, abs=0.3)
    ax = jx.plot.cross_validation(jx.cross_validate({"mine": utopia_pot}, 4), "coverage").axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["mine"]
    for plot in (jx.plot.expected_loss, jx.plot.cross_validation, jx.plot.return_levels):
        with pytest.raises(jx.InputError, match="not str"):
            plot("fit")


def test_a_name_with_a_leading_underscore_is_in_the_legend():
    sites = jx.datasets.copula("gaussian", 0.5, ["_a", "_b"]).sample(500)
    legend = jx.plot.tail_dependence(jx.tail_dependence(sites)).axes[1].get_legend()
    assert "_a" in legend.get_texts()[0].get_text()
