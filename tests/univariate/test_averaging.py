import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtremes as jx

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(size=2000), "z": RNG.normal(size=2000)})
TABLE["y"] = stats.genpareto.rvs(0.1, scale=np.exp(TABLE.x / 2), size=2000, random_state=RNG)
NEW = pd.DataFrame({"x": [0.0, 1.0], "z": 0.0})


@pytest.fixture(scope="module")
def models():
    return {
        scale: jx.fit_pot(TABLE, "y", 1.5, scale, per_year=100) for scale in ("1", "x", "x + z")
    }


def test_bic_weights(models):
    odds = np.exp([(models["1"].bic - model.bic) / 2 for model in models.values()])
    average = jx.average_models(models)
    np.testing.assert_allclose(average.weights, odds / odds.sum())
    assert "BIC weights" in average.summary()


def test_predictive_weights_are_those_of_separate_fits(models):
    above = TABLE[TABLE.y > 1.5].assign(y=lambda t: t.y - 1.5)
    fold, scores = np.random.default_rng(0).permutation(len(above)) % 3, np.zeros(3)
    for i, scale in enumerate(models):
        for k in range(3):
            test = above[fold == k].assign(Intercept=1.0)
            coef = jx.fit_regression(above[fold != k], "y", "gpd", scale=scale).draws(8000)
            scales = np.exp(coef["scale"].to_numpy() @ test[coef["scale"].columns].to_numpy().T)
            density = stats.genpareto.pdf(test.y, coef["shape"].to_numpy(), scale=scales)
            scores[i] += np.log(density.mean(axis=0)).sum()
    found = np.log(jx.average_models(models, "cv", folds=3).weights.to_numpy())
    np.testing.assert_allclose(found - found[0], scores - scores[0], atol=0.15)


def test_the_average_is_the_mixture_of_its_members(models):
    average = jx.average_models(models, {"x": 3, "1": 1, "x + z": 0})
    found = average.quantile(0.99, NEW, level=0.8)
    flat, sloped = models["1"], models["x"]
    wanted = (flat.quantile(0.99, NEW).estimate + 3 * sloped.quantile(0.99, NEW).estimate) / 4
    np.testing.assert_allclose(found.estimate, wanted)
    pooled = np.hstack(
        [flat.quantile_draws(0.99, NEW, 10_000), sloped.quantile_draws(0.99, NEW, 30_000)]
    )
    np.testing.assert_allclose(
        found.iloc[:, 1:], np.quantile(pooled, [0.1, 0.9], axis=1).T, rtol=0.01
    )
    np.testing.assert_allclose(average.return_level(1, 0.8, new=NEW, size=20_000), found, rtol=0.01)
    np.testing.assert_allclose(average.return_level(1, 0.8, "delta", new=NEW), found, rtol=0.08)


def test_it_answers_like_any_model_across_thresholds(models):
    higher = jx.fit_pot(TABLE, "y", 2.5, per_year=100)
    average = jx.average_models([models["x"], higher], [1, 1])
    found = average.return_level([10, 50], size=400)
    members = [m.return_level([10, 50], method="delta").estimate for m in (models["x"], higher)]
    np.testing.assert_allclose(found.estimate, np.mean(members, axis=0))
    assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()
    assert len(average.return_level_draws(50, 400)) == 400
    with pytest.raises(jx.InputError, match="below the threshold's"):
        average.quantile(1 - models["x"].rate, NEW)
    with pytest.raises(jx.InputError, match="no single likelihood"):
        average.return_level(10, method="profile")
    with pytest.raises(jx.InputError, match="as numbers"):
        jx.average_models([models["x"], higher])


def test_errors(models):
    for weights in ([1, 1], [1, -1, 1], [0, 0, 0], {"x": 1}, "aic"):
        with pytest.raises(jx.InputError, match="weights"):
            jx.average_models(models, weights)
    for table, per_year, message in (
        (TABLE[1:], 100, "different rows"),
        (TABLE, 50, "per_year"),
        (TABLE.assign(x=-TABLE.x), 100, "different values of 'x'"),
    ):
        with pytest.raises(jx.InputError, match=message):
            jx.average_models([models["x"], jx.fit_pot(table, "y", 1.5, "x", per_year=per_year)])
