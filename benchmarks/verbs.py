"""A small job for each verb. As a program, it prints the seconds of one's first and second call."""

import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness

_TERMS = "Season + s(V2) + s(V3)"

VERBS: dict[str, Callable[[pd.DataFrame, pd.DataFrame], Any]] = {
    "fit_gpd": lambda days, sites: jx.fit_gpd(days["Y"]),
    "fit_gev": lambda days, sites: jx.fit_gev(days["Y"][:60]),
    "fit_pot": lambda days, sites: jx.fit_pot(days, "Y", 60, per_year=300).return_level(100),
    "fit_maxima": lambda days, sites: jx.fit_maxima(sites[:60], "a").return_level(100),
    "fit_threshold": lambda days, sites: jx.fit_threshold(days, "Y", 0.9, _TERMS, _TERMS),
    "fit_tail, no covariates": lambda days, sites: jx.fit_tail(days, "Y", []).quantile(0.999),
    "fit_tail": lambda days, sites: jx.fit_tail(days, "Y").quantile(0.999, days[:10]),
    "impute": lambda days, sites: jx.impute(days.assign(V1=days["V1"].mask(days["V4"] > 3))),
    "fit_margins": lambda days, sites: jx.fit_margins(sites),
    "fit_hidden_regular_variation": lambda days, sites: _ask(
        jx.fit_hidden_regular_variation, sites
    ),
    "fit_conditional": lambda days, sites: _ask(jx.fit_conditional, sites),
    "fit_geometric": lambda days, sites: _ask(jx.fit_geometric, sites),
    "fit_mgp": lambda days, sites: _ask(jx.fit_mgp, sites),
    "fit_joint": lambda days, sites: _ask(jx.fit_joint, sites),
}


def _ask(verb: Callable[..., Any], sites: pd.DataFrame) -> float:
    return verb(sites).log_probability(7.0)


if __name__ == "__main__":
    jx.use_cache()
    warnings.simplefilter("ignore", jx.FitWarning)
    # Made without JAX, so that the verb pays for all that is done once.
    shocks = np.random.default_rng(0).gumbel(size=(3000, 4))
    tables = (
        jx.datasets.simulate_utopia(3000),
        pd.DataFrame(np.maximum(shocks[:, :3], shocks[:, 3:] - 1), columns=["a", "b", "c"]),
    )
    print(json.dumps([harness.seconds(lambda: VERBS[sys.argv[1]](*tables))[1] for _ in range(2)]))
