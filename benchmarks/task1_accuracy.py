"""The paper's 35 configurations against the true 0.9999 quantiles."""

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import fit_models, rmse, task_one


def main(run: harness.Run) -> None:
    options = run.options
    data, validation = task_one(options.data, options.quick)
    truth, rows = validation["q0.9999"], []
    for quantile in (0.9,) if options.quick else (0.95, 0.96, 0.97, 0.98, 0.99):
        for model, fit in fit_models(data, quantile, options.quick).items():
            found = fit.quantile(0.9999, validation)
            covered = truth.between(found["lower"], found["upper"]).mean()
            rows.append((quantile, model, rmse(found["estimate"], truth), covered))
    table = pd.DataFrame(rows, columns=["threshold", "model", "rmse", "cover95"])

    if options.data is not None and not options.quick:
        recorded = jx.read_table(options.data / "reference" / "evgam_task1.csv")
        table = table.merge(
            recorded[table.columns], on=["threshold", "model"], suffixes=("", "_evgam")
        )
    run.show("configurations", table)
