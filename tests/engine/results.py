"""One small result of every kind that has a `.model`. Each is made from `get`, for the others."""

from dataclasses import replace
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks.design_laws import intensities
from benchmarks.record_laws import RECORD_LAWS
from jaxtremes.multivariate.spatial import rows

RNG = np.random.default_rng(0)
DAYS = pd.DataFrame({"x": RNG.uniform(0.1, 1, 600), "g": RNG.choice(list("ab"), 600)})
DAYS["y"] = 2 * DAYS["x"] + RNG.gamma(2, size=600)
YEARS = pd.DataFrame({"year": range(1950, 2010), "y": RNG.gumbel(10, 2, 60)})
SITES = jx.datasets.copula("gaussian", 0.6, list("abc")).sample(1500)
LONE = jx.datasets.copula("logistic", 0.6, list("de")).sample(1500, seed=1)
GAUGES = jx.datasets.copula("gaussian", 0.6, list("abcd")).sample(1500)
PLACES = pd.DataFrame({"x_km": [0, 10, 0, 20], "y_km": [0, 0, 10, 20]}, list("abcd"))
LOG_NORMAL = jx.Family(
    lambda y, median, spread: (
        jx.skewnorm.logpdf(jnp.log(y / median), 0.0, spread, 0.0) - jnp.log(y)
    ),
    {"median": "log", "spread": "log"},
)


def pot(threshold=3.5, scale="1", **options):
    return jx.fit_pot(DAYS, "y", threshold, scale, per_year=50, **options)


def pooled(get):
    gappy = DAYS.assign(x=DAYS["x"].mask(DAYS.index < 30))
    return jx.pool_imputations(pot(scale="x"), jx.fit_imputer(gappy, "mice").draws(2))


def quick_spatial_fit():
    """A spatial model with a short composite likelihood, since these tests need no accuracy."""
    with mock.patch.object(rows, "SPATIAL_SETTINGS", replace(rows.SPATIAL_SETTINGS, triples=2**10)):
        return jx.fit_spatial(GAUGES, PLACES, margins="gumbel", quantile=0.9, per_year=50)


TAILS = {
    "pot": lambda get: pot(),
    "pot with covariates": lambda get: pot(get("threshold"), "x + g"),
    "lower tail": lambda get: jx.fit_pot(-DAYS[["y"]], "y", -3.5, per_year=50, tail="lower"),
    "posterior": lambda get: get("pot").posterior(formulation="poisson", size=501),
    "maxima": lambda get: jx.fit_maxima(YEARS, "y", "year"),
    "own family": lambda get: jx.fit_maxima(YEARS, "y", family=LOG_NORMAL),
    "history and prior": lambda get: jx.fit_maxima(
        YEARS, "y", shape_prior="martins_stedinger", history={"upper": 20, "years": 50}
    ),
    "l-moments": lambda get: jx.fit_lmoments(YEARS, "y", "glo"),
    "duration": lambda get: jx.fit_durations(intensities(30, np.random.default_rng(0))).at("1h"),
    "average": lambda get: jx.average_models([get("pot"), pot(scale="x")]),
    "imputations": pooled,
    "forest": lambda get: jx.fit_extremal_forest(DAYS, "y", 3.5, trees=25, per_year=50),
    "automatic": lambda get: jx.fit_tail(DAYS, "y", ["x"], 50),
    "annual": lambda get: jx.fit_tail(YEARS, "y"),
    "events": lambda get: jx.fit_tail(RECORD_LAWS["slow river"].record(12, 0), "y"),
}
JOINTS = {
    "rays": lambda get: jx.fit_hidden_regular_variation(SITES, 0.9, exchangeable=True),
    "conditional": lambda get: jx.fit_conditional(SITES, 0.9),
    "exchangeable": lambda get: jx.fit_conditional(SITES, 0.9, "gumbel", True),
    "geometric": lambda get: jx.fit_geometric(SITES, 0.9, "gumbel", exchangeable=True),
    "mgp": lambda get: jx.fit_mgp(SITES, quantile=0.9),
    "blocks": lambda get: jx.combine_blocks(get("mgp"), jx.fit_conditional(LONE, 0.9, "gumbel")),
    "spatial": lambda get: quick_spatial_fit(),
    "joint": lambda get: jx.fit_joint(SITES.join(LONE["d"]), "gumbel"),
}
OTHERS = {
    "threshold": lambda get: jx.fit_threshold(DAYS, "y", 0.7, "x"),
    "forest threshold": lambda get: jx.fit_forest_threshold(DAYS, "y", 0.7, trees=25),
    "regression": lambda get: jx.fit_regression(DAYS, "y", "normal", location="x"),
    "margins": lambda get: jx.fit_margins(SITES),
}
RESULTS = TAILS | JOINTS | OTHERS
