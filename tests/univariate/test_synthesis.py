import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx

Z = stats.norm.ppf(0.975)


def normal(estimates, errors):
    centre, half = np.array(estimates, float), Z * np.array(errors)
    return pd.DataFrame({"estimate": centre, "lower": centre - half, "upper": centre + half})


def combined(observations, models, quantity="intensity_change"):
    return jx.synthesise(observations, models, quantity).loc["synthesis"]


def test_a_case_that_can_be_worked_by_hand():
    # The observations have the variance 1 + 2. The models' variance is 4, of which 1 is sampling,
    # so their mean has the variance 1/3 + 3.
    table = jx.synthesise(normal([1, 3], 1), normal([2, 4, 6], 1), "intensity_change")
    assert table.attrs["representation_error"] == pytest.approx(2**0.5)
    assert table.attrs["model_spread"] == pytest.approx(3**0.5)
    variances = [3, 10 / 3, 30 / 19, 19 / 12]
    expected = normal([2, 4, 56 / 19, 3], np.sqrt(variances))
    np.testing.assert_allclose(table.loc["synthesis"], expected)


def test_models_that_agree_are_weighted_by_precision():
    found = combined(None, normal([1, 1.5], [1, 2]))
    np.testing.assert_allclose(found, normal([1.1], 0.8**0.5))


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=6), st.floats(0.01, 100))
def test_units_and_scales_do_not_matter(estimates, unit):
    seen, runs = normal([0.5, 1], 0.4), normal(estimates, 0.3)
    plain = combined(seen, runs)
    np.testing.assert_allclose(combined(unit * seen, unit * runs) / unit, plain, atol=1e-8)
    ratios = combined(np.exp(seen), np.exp(runs), "probability_ratio")
    np.testing.assert_allclose(np.log(ratios), plain, atol=1e-8)
    percentages = combined(100 * np.expm1(seen), 100 * np.expm1(runs), "relative_change")
    np.testing.assert_allclose(percentages, 100 * (ratios - 1), atol=1e-6)


def test_infinite_and_disordered_estimates():
    ratios = pd.DataFrame({"estimate": [4.0], "lower": [2.0], "upper": [np.inf]}, ["gauge"])
    with pytest.warns(jx.FitWarning, match="'gauge' is unbounded"):
        np.testing.assert_allclose(combined(ratios, None, "probability_ratio"), [[4, 2, 8]])
    for bad, message in [
        (ratios.assign(estimate=np.inf), "cannot be weighed"),
        (ratios.assign(lower=-1.0), "cannot be weighed"),
        (ratios.assign(lower=5.0), "does not lie in"),
        ({"gauge": 4}, "must be a dict"),
        (None, "needs"),
    ]:
        with pytest.raises(jx.InputError, match=message):
            jx.synthesise(bad, None)
