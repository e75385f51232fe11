"""The paper's table of unconditional 200-year levels: posterior means, 7 models by 4 thresholds.

If evgam is installed, its threshold is also put under our GPD fits and averaging. That shows how
much of a difference from the paper is due to the threshold.
"""

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import GPD_MODELS, PER_YEAR, fit_models, task_one, threshold_formula

_PERIOD = 200
_DEFINITION = "annual_maximum"
# Belzile, Hazra and Yadav, by threshold, for Models 1 to 7.
_PAPER = {
    0.95: [183.0, 181.5, 189.7, 209.5, 226.0, 215.0, 225.3],
    0.96: [182.2, 182.5, 195.5, 200.4, 210.8, 210.7, 215.4],
    0.97: [187.7, 189.9, 213.8, 202.5, 207.7, 217.8, 219.0],
    0.98: [195.5, 202.0, 239.6, 209.6, 213.8, 234.4, 237.7],
}


def main() -> None:
    options = harness.arguments(__doc__)
    data, _ = task_one(options.data, options.quick)
    size = 20 if options.quick else 1000
    for quantile in [0.95] if options.quick else _PAPER:
        models = fit_models(data, quantile, options.quick)
        means = [
            fit.return_level_draws(
                _PERIOD, size, definition=_DEFINITION, average="bootstrap", uncertain="rate"
            ).mean()
            for fit in models.values()
        ]
        table = pd.DataFrame({"threshold": quantile, "model": list(models), "ours": means})
        table["paper"] = _PAPER[quantile]
        table["difference %"] = 100 * (table["ours"] / table["paper"] - 1)
        table["our top"] = models[1].predict()["threshold"].max()
        if not options.quick:
            _add_evgam(table, data, quantile, size)
        print(table.to_string(index=False, float_format="{:.4g}".format), flush=True)


def _add_evgam(table: pd.DataFrame, data: pd.DataFrame, quantile: float, size: int) -> None:
    formula = threshold_formula(False)
    peer = harness.run_r("evgam", "threshold.R", {"data": data, "new": data}, formula, quantile)
    if peer is None:
        return
    threshold = peer["threshold"].to_numpy()
    excesses = data.assign(excess=data["Y"] - threshold)
    means = []
    for scale, shape in GPD_MODELS.values():
        coef = jx.fit_pot(excesses, "excess", 0, scale, shape).draws(size)
        log_scale, shapes = (_predictor(coef[name], data) for name in ("scale", "shape"))
        levels = [
            jx.return_level(
                _PERIOD, threshold, 1 - quantile, np.exp(a), b, PER_YEAR, 1.0, _DEFINITION
            )
            for a, b in zip(log_scale, shapes, strict=True)
        ]
        means.append(np.mean(levels))
    table["with evgam's threshold"] = means
    table["its top"], table["its % below"] = threshold.max(), 100 * peer["below"][0]


def _predictor(coef: pd.DataFrame, data: pd.DataFrame) -> np.ndarray:
    columns = data.assign(**{"Intercept": 1.0, "Season[S2]": 1.0 * (data["Season"] == "S2")})
    return coef.to_numpy() @ columns[coef.columns].to_numpy(float).T


if __name__ == "__main__":
    main()
