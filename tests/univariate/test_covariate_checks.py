"""A threshold's rate along each covariate, and new rows beyond the fitted ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jaxtremes as jx
from jaxtremes.records.chronology import chronology_of
from jaxtremes.univariate.self_checks.of_rate import uneven_rate

pytestmark = pytest.mark.filterwarnings("error::jaxtremes.CheckWarning")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(-1, 1, 5000), "g": RNG.choice([*"abc"], 5000)})
TABLE["y"] = RNG.exponential(size=5000)


@pytest.mark.parametrize(
    ("name", "effect"), [("x", TABLE["x"] / 2), ("x", TABLE["x"] ** 2), ("g", TABLE["g"] == "b")]
)
def test_a_rate_that_varies_with_a_covariate(name, effect):
    with pytest.warns(jx.CheckWarning, match=f"exceedance rate runs from .* along '{name}'"):
        jx.fit_pot(TABLE.assign(y=TABLE["y"] * np.exp(effect * 1.0)), "y", 3, scale="x + g")


def test_a_threshold_that_follows_the_covariate_is_no_finding():
    table = TABLE.assign(y=TABLE["y"] + 2 * TABLE["x"])
    jx.fit_pot(table, "y", jx.fit_threshold(table, "y", 0.9, "x"), scale="x + g")


def test_slow_covariates_of_a_clustered_record_seldom_raise_it():
    chronology, raised = chronology_of(None, None, np.ones(7000, bool), None), 0
    for seed in range(200):
        x, y = signal.lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=(2, 7000)))
        raised += bool(uneven_rate(pd.DataFrame({"x": x}), y > np.quantile(y, 0.95), chronology))
    assert raised <= 10


@pytest.mark.parametrize(
    "fit",
    [
        lambda: jx.fit_pot(TABLE, "y", 2, "x"),
        lambda: jx.fit_maxima(TABLE.assign(y=RNG.gumbel(size=5000))[:80], "y", "x"),
    ],
)
def test_rows_beyond_the_fitted_range(fit):
    fit, far = fit(), {"x": [0, 3]}
    fit.quantile(0.999, {"x": 1.0})
    questions = [
        lambda: fit.quantile(0.999, far),
        lambda: fit.predict(far),
        lambda: fit.model_at(far),
        lambda: fit.attribute(3, {"x": 3}, {"x": 0}, size=50),
        lambda: fit.layer_loss(3, 1, over=far, size=50),
    ]
    for ask in questions:
        with pytest.warns(jx.CheckWarning, match="1 of 2 rows lie outside the fitted range"):
            ask()


def test_a_threshold_column_is_extrapolated_only_by_a_formula():
    rng = np.random.default_rng(0)
    tide = rng.uniform(size=1000)
    sea, higher = {"u": tide + 1, "y": tide + rng.exponential(size=1000)}, {"u": 3.0}
    with warnings.catch_warnings(action="error"):
        jx.fit_pot(sea, "y", threshold="u").predict(higher)
    with pytest.warns(jx.CheckWarning, match="outside the fitted range"):
        jx.fit_pot(sea, "y", threshold="u", scale="u").predict(higher)
