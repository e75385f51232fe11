"""The error and coverage of `fit_joint` on laws with exact answers. Margins are estimated."""

from typing import Any

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.joint_laws import TUNING, UNSEEN
from benchmarks.joint_trials import REPLICATES, summarise, trial


def main(run: harness.Run) -> None:
    quick = run.options.quick
    groups = {"Unseen laws": UNSEEN, "Laws that set the constants": TUNING}
    trials = pd.DataFrame(
        {"laws": group, "law": name, **trial(law, replicate, automatic, quick)}
        for group, laws in (
            {"One law": dict(list(TUNING.items())[:1])} if quick else groups
        ).items()
        for name, law in laws.items()
        for replicate in range(1 if quick else run.options.replicates or REPLICATES)
    )
    run.show("in all", summarise(trials, ["laws"]))
    run.show("by law", summarise(trials, ["laws", "law"]))


def automatic(data: pd.DataFrame) -> Any:
    return jx.fit_joint(data, covariates=["x"] * ("x" in data))
