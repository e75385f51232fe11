"""How often the 95% intervals of design values hold the truth, on records of 30 and 100 years."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.design_laws import TRIALS


def main(run: harness.Run) -> None:
    quick = run.options.quick
    replicates = run.options.replicates or (1 if quick else 400)
    names = ["knowledge", "durations"] if quick else TRIALS
    run.show("Coverage", coverage(names, [30] if quick else [30, 100], replicates))


def coverage(
    names: Iterable[str], lengths: Iterable[int], replicates: int, seed: int = 0
) -> pd.DataFrame:
    """A missing end counts as a miss. Records that could not be fitted are counted apart."""
    rows, failed = [], {}
    for name, years in ((name, years) for name in names for years in lengths):
        failed[name, years] = 0
        for replicate in range(replicates):
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = TRIALS[name](years, np.random.default_rng([seed, years, replicate]))
            except jx.FitError:
                failed[name, years] += 1
                continue
            for case, (interval, truth) in found.items():
                _, lower, upper = interval.iloc[0]
                rows.append((name, case, years, lower <= truth <= upper))
    print(f"Records without a fit: { {key: count for key, count in failed.items() if count} }")
    table = pd.DataFrame(rows, columns=["fit", "interval", "years", "covered"])
    return table.pivot_table("covered", ["fit", "interval"], "years", sort=False)
