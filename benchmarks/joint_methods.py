"""The error and coverage of each single joint method, which is told if a law is exchangeable."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.joint_laws import ONE_FACTOR, OTHERS
from benchmarks.joint_trials import REPLICATES, summarise, trial

_METHODS: dict[str, Callable[..., Any]] = {
    "hidden regular variation": jx.fit_hidden_regular_variation,
    "conditional": jx.fit_conditional,
    "geometric": jx.fit_geometric,
    "generalized Pareto": lambda sites, exchangeable: jx.fit_mgp(
        sites, "logistic" if exchangeable else "husler_reiss", exchangeable=exchangeable
    ),
}


def main(run: harness.Run) -> None:
    quick = run.options.quick
    trials = pd.DataFrame(
        {"one_factor": name in ONE_FACTOR, "law": name, "method": method}
        | trial(law, replicate, partial(_fit, method, bool(law.exchangeable)), quick)
        for name, law in list((ONE_FACTOR | OTHERS).items())[: 1 if quick else None]
        for replicate in range(1 if quick else run.options.replicates or REPLICATES)
        for method in list(_METHODS)[: 1 if quick else None]
    )
    run.show("by method", summarise(trials, ["one_factor", "method"]))
    run.show("median error by law", summarise(trials, ["law", "method"])["median_error"].unstack())


def _fit(method: str, exchangeable: bool, data: pd.DataFrame) -> Any:
    return _METHODS[method](data.drop(columns="x", errors="ignore"), exchangeable=exchangeable)
