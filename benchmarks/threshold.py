"""The paper's 132-coefficient threshold at 0.95, beside evgam."""

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import rmse, task_one, threshold_formula

_QUANTILE = 0.95


def main(run: harness.Run) -> None:
    options = run.options
    data, validation = task_one(options.data, options.quick)
    formula = threshold_formula(options.quick)
    truth = validation[f"q{_QUANTILE}"]

    ours = run.measure(
        f"A spline threshold on {len(data):,} rows",
        lambda: jx.fit_threshold(data, "Y", _QUANTILE, formula, formula),
    )
    predicted = ours.result.predict(validation)
    ours.answered(predicted)
    print(
        f"jaxtremes: {len(ours.result.coef)} coefficients, {ours.result.share_below:.2%} below, "
        f"RMSE {rmse(predicted, truth):.2f}"
    )

    tables = {"data": data, "new": validation}
    peer = run.r("evgam", "threshold.R", tables, formula, _QUANTILE)
    if peer is None:
        return
    print(f"evgam: {peer['below'][0]:.2%} below, RMSE {rmse(peer['threshold'], truth):.2f}")
    gap = rmse(predicted, peer["threshold"])
    harness.require(gap < 0.1 * truth.mean(), f"The thresholds differ by {gap:.2f} (RMS).")
    harness.compare(ours, "evgam", peer["seconds"][0])
