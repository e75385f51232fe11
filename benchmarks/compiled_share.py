"""The share of a warm automatic fit in which a compiled program runs: all that a GPU could gain."""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness, joint_data
from benchmarks.law_builders import chain, elliptical
from jaxtremes.numerics.programs.program import Program


def main(run: harness.Run) -> None:
    quick, data = run.options.quick, run.options.data
    warnings.simplefilter("ignore", jx.FitWarning)
    days = jx.datasets.simulate_utopia(500 if quick else 21_000, missing=0.02)
    if data is not None and not quick:
        days = jx.read_table(data / "eva2023" / "Amaurot.csv")
    tail = functools.partial(jx.fit_tail, days, "Y", [] if quick else None)
    fits: dict[str, Callable[[], Any]] = {f"fit_tail, {len(days):,} rows": tail}
    if not quick:
        fits["fit_tail, 3,000 rows"] = functools.partial(jx.fit_tail, days[:3000], "Y")
        for name, sites in {
            "50 sites in five blocks": joint_data.utopula(data, quick),
            "5 sites": elliptical(chain(0.7, 5), 5.0).sample(7305, 0),
        }.items():
            fits[f"fit_joint, {name}"] = functools.partial(jx.fit_joint, sites)
    # The first call compiles.
    calls = {name: [share(fit) for _ in range(2 if quick else 4)][1:] for name, fit in fits.items()}
    medians = {name: np.median(own, axis=0) for name, own in calls.items()}
    run.show("warm fits", pd.DataFrame(medians, ["seconds", "compiled share"]).T)


def share(fit: Callable[[], Any]) -> tuple[float, float]:
    """The seconds, and their compiled share. Programs that run side by side count once."""
    spans: list[tuple[float, float]] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            began = time.perf_counter()
            found = jax.block_until_ready(method(*arguments, **keywords))
            spans.append((began, time.perf_counter()))
            return found

        return call

    with mock.patch.multiple(
        Program, __call__=timed(Program.__call__), on_host=timed(Program.on_host)
    ):
        seconds = harness.seconds(fit)[1]
    inside = reached = 0.0
    for began, ended in sorted(spans):
        inside, reached = inside + max(0, ended - max(began, reached)), max(reached, ended)
    return seconds, inside / seconds
