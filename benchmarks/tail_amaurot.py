"""`fit_tail` with no options on the raw Amaurot.csv: its scores, and its time beside evgam's."""

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import interval_scores, rmse, task_one, threshold_formula


def main(run: harness.Run) -> None:
    options = run.options
    imputed, validation = task_one(options.data, options.quick)
    if options.data is None or options.quick:
        raw = jx.datasets.simulate_utopia(len(imputed), missing=0.02)
    else:
        raw = jx.read_table(options.data / "eva2023" / "Amaurot.csv")
    covariates, repeats = (["Season", "V3"], 0) if options.quick else (None, 3)
    ours = run.measure("The whole of fit_tail", lambda: jx.fit_tail(raw, "Y", covariates), repeats)
    ours.answered(ours.result.quantile(0.9999, validation[:1000])["estimate"])
    if options.brief:
        return
    scores = interval_scores(ours.result, 0.9999, validation, validation["q0.9999"].to_numpy())
    run.show("scores", pd.DataFrame([scores], ["fit_tail"]))

    tables = {"data": imputed, "new": validation}
    peer = run.r("evgam", "threshold.R", tables, threshold_formula(options.quick), 0.95)
    if peer is not None:
        gap = rmse(ours.result.quantile(0.95, validation)["estimate"], peer["threshold"])
        agrees = gap < 0.1 * validation["q0.95"].mean()
        harness.require(agrees, f"The 0.95 quantiles differ by {gap:.2f} (RMS).")
        harness.compare(ours, "One evgam threshold", peer["seconds"][0])
