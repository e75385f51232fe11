import numpy as np
import pandas as pd

import jaxtremes as jx
from jaxtremes.regression import fit as fitting
from jaxtremes.regression.held_out import fold_shifts
from jaxtremes.regression.problem import problem_of


def test_one_step_comes_near_a_refit_without_the_fold():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=1500)})
    table["y"] = table["x"] + np.exp(0.3 * table["x"]) * rng.normal(size=1500)
    fit = jx.fit_regression(table, "y", "normal", location="x", scale="x")
    fold, posterior = np.arange(1500) % 5, fit.posterior
    shifts = fold_shifts(fit.family, problem_of(fit), posterior.mean, posterior.ridge, fold, 5)
    for number, shift in enumerate(shifts):
        refit = jx.fit_regression(table[fold != number], "y", "normal", location="x", scale="x")
        wanted = (refit.coef - fit.coef).to_numpy()
        np.testing.assert_allclose(fit.to_units @ shift, wanted, atol=0.15 * abs(wanted).max())


def test_a_threshold_takes_few_steps_where_the_spread_varies_a_hundredfold(monkeypatch):
    rng, steps = np.random.default_rng(1), []
    table = pd.DataFrame({"x": rng.normal(size=2000)})
    table["y"] = np.exp(1.5 * table["x"]) * (1 + rng.exponential(size=2000))

    def counted(*arguments, real=fitting.run_penalised):
        steps.append(int((found := real(*arguments)).steps))
        return found

    monkeypatch.setattr(fitting, "run_penalised", counted)
    threshold = jx.fit_threshold(table, "y", 0.85, "s(x)", "s(x)")
    assert abs(threshold.share_below - 0.85) < 0.02
    assert max(steps) < 45
