"""The paper's table of unconditional 200-year levels, for 7 models by 4 thresholds.

Its entries are the levels of least expected loss. The posterior means are shown beside them.
"""

import math

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import fit_models, task_one

# Belzile, Hazra and Yadav, by threshold, for Models 1 to 7.
_PAPER = {
    0.95: [183.0, 181.5, 189.7, 209.5, 226.0, 215.0, 225.3],
    0.96: [182.2, 182.5, 195.5, 200.4, 210.8, 210.7, 215.4],
    0.97: [187.7, 189.9, 213.8, 202.5, 207.7, 217.8, 219.0],
    0.98: [195.5, 202.0, 239.6, 209.6, 213.8, 234.4, 237.7],
}


def main(run: harness.Run) -> None:
    options = run.options
    data, _ = task_one(options.data, options.quick)
    size = 20 if options.quick else 2000
    for quantile in [0.9] if options.quick else _PAPER:
        rows = []
        for number, fit in fit_models(data, quantile, options.quick).items():
            draws = fit.return_level_draws(200, size, average="bootstrap", uncertain="rate")
            rows.append(
                (quantile, number, draws.mean(), jx.minimise_loss(draws, "challenge").estimate)
            )
        table = pd.DataFrame(rows, columns=["threshold", "model", "mean", "least loss"])
        table["paper"] = _PAPER.get(quantile, math.nan)
        table["difference %"] = 100 * (table["least loss"] / table["paper"] - 1)
        run.show(f"threshold {quantile}", table)
