"""A small job for each verb. As a program, it times one in a new process and prints JSON.

It imports nothing else of the benchmarks, so that it can time another checkout too.
"""

import importlib
import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

_TERMS = "Season + s(V2) + s(V3)"


def _joint(verb: str) -> Callable[..., Any]:
    return lambda jx, days, sites: getattr(jx, verb)(sites).log_probability(7.0)


VERBS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "fit_gpd": lambda jx, days, sites: jx.fit_gpd(days["Y"]),
    "fit_gev": lambda jx, days, sites: jx.fit_gev(days["Y"]),
    "fit_pot": lambda jx, days, sites: jx.fit_pot(days, "Y", 60, per_year=300).return_level(100),
    "fit_maxima": lambda jx, days, sites: jx.fit_maxima(sites[:60], "a").return_level(100),
    "fit_threshold": lambda jx, days, sites: jx.fit_threshold(days, "Y", 0.9, _TERMS, _TERMS),
    "fit_tail, no covariates": lambda jx, days, sites: jx.fit_tail(days, "Y", []).quantile(0.999),
    "fit_tail": lambda jx, days, sites: jx.fit_tail(days, "Y").quantile(0.999, days[:10]),
    "impute": lambda jx, days, sites: jx.impute(days.assign(V1=days["V1"].mask(days["V4"] > 3))),
    "fit_margins": lambda jx, days, sites: jx.fit_margins(sites),
    "fit_hidden_regular_variation": _joint("fit_hidden_regular_variation"),
    "fit_conditional": _joint("fit_conditional"),
    "fit_geometric": _joint("fit_geometric"),
    "fit_mgp": _joint("fit_mgp"),
    "fit_joint": _joint("fit_joint"),
}


def _figures(verb: str, *files: str) -> dict[str, float]:
    began = time.perf_counter()
    jax, pd = map(importlib.import_module, ["jax", "pandas"])
    figures = {"import": time.perf_counter() - began, "programs": 0}

    def count(event: str, seconds: float, **_: object) -> None:
        figures["programs"] += event.endswith("backend_compile_duration")

    def discount(event: str, **_: object) -> None:
        # JAX times the loading of a cached executable as a compilation.
        figures["programs"] -= event.endswith("cache_hits")

    jax.monitoring.register_event_duration_secs_listener(count)
    jax.monitoring.register_event_listener(discount)
    jx = importlib.import_module("jaxtremes")
    jx.use_cache()
    warnings.simplefilter("ignore")
    # They come from files, so that the verb pays for all that is done once.
    tables = list(map(pd.read_csv, files))
    for call in ("first", "warm"):
        began = time.perf_counter()
        jax.block_until_ready(VERBS[verb](jx, *tables))
        figures[call] = time.perf_counter() - began
    return figures


if __name__ == "__main__":
    print(json.dumps(_figures(*sys.argv[1:])))
