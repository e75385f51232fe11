"""`return_period` is the inverse of `return_level` for every kind of result."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.results import DAYS, TAILS, YEARS

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The answers do not depend", "ignore:An interval reaches"),
]
ROWS = DAYS.join(YEARS["year"])[:2]


@pytest.mark.parametrize("name", TAILS)
@settings(max_examples=4)
@given(st.floats(3, 1e5), st.sampled_from(["recurrence", "annual_maximum"]), st.booleans())
def test_the_period_of_a_level_is_its_own(name, fitted, period, definition, at_rows):
    fit, asked = fitted(name), {"definition": definition, "size": 64}
    asked["new"] = ROWS if at_rows else None
    levels = fit.return_level(period, **asked)["estimate"]
    found = fit.return_period(levels, **asked).to_numpy().reshape(len(levels), -1, 3)
    estimate, lower, upper = np.diagonal(found)
    np.testing.assert_allclose(estimate, period, 1e-7)
    assert np.all((lower < estimate) & (estimate < upper))


def test_levels_that_come_several_times_a_year_have_their_periods_too(fitted):
    fit = fitted("events")
    levels = fit.return_level([0.6, 0.8])["estimate"]
    np.testing.assert_allclose(fit.return_period(levels)["estimate"], [0.6, 0.8], 1e-7)


@pytest.mark.parametrize("name", ["lower tail", "average", "events", "l-moments"])
def test_a_model_inverts_its_levels_under_grad(name, fitted):
    model = fitted(name).model
    found = jax.value_and_grad(lambda years: model.return_period(model.return_level(years)))(80.0)
    assert found == pytest.approx((80, 1), 1e-6)


@pytest.mark.parametrize(
    "name", ["posterior", "average", "forest", "automatic", "annual", "events"]
)
@pytest.mark.filterwarnings("ignore:The shape may be 1")
def test_every_kind_gives_the_design_values(name, fitted):
    fit, asked = fitted(name), {"over": ROWS, "size": 64}
    level = fit.design_life_level(0.1, 30, **asked)["estimate"]
    assert fit.design_life_risk(level, 30, **asked)["estimate"].item() == pytest.approx(0.1, 1e-7)
    # A thin layer pays its limit as often as it is reached.
    thin = fit.layer_loss(level, 1e-4, yearly=True, **asked)["estimate"].item()
    assert thin / 1e-4 == pytest.approx(-np.log(0.9) / 30, 0.03)
    # So a shortfall is the quantile, plus the whole layer above it over its chance.
    quantile = fit.quantile(0.995, ROWS[:1])["estimate"].item()
    beyond = fit.layer_loss(quantile, new=ROWS[:1])["estimate"].item() / 0.005
    shortfall = fit.expected_shortfall(0.995, ROWS[:1])["estimate"].item()
    assert shortfall - quantile == pytest.approx(beyond, 0.06)
