import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtremes as jx
from jaxtremes.univariate.validation.kernel import excess_interval

pytestmark = pytest.mark.filterwarnings("ignore:The scores leave out")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(size=600)})
TABLE["y"] = stats.genpareto.rvs(-0.1, scale=np.exp(TABLE.x), size=600, random_state=RNG)


@pytest.fixture(scope="module")
def models():
    return {
        name: jx.fit_pot(TABLE, "y", 0, scale) for name, scale in (("flat", "1"), ("sloped", "x"))
    }


def test_intervals_without_sorting_agree_with_sorted_draws():
    mean, cov = np.array([0.3, -0.1]), np.array([[0.006, -0.003], [-0.003, 0.003]])
    log_scale, shape = np.random.default_rng(0).multivariate_normal(mean, cov, 10**6).T
    rarities = np.array([1e-4, 1.0, 4.0, 7.0])
    found = excess_interval(rarities, np.tile(mean, (4, 1)), np.tile(cov, (4, 1, 1)), np.array(0.5))
    draws = np.exp(log_scale) * np.expm1(np.outer(rarities, shape)) / shape
    np.testing.assert_allclose(found, np.quantile(draws, [0.25, 0.75], axis=1), rtol=1e-3)


def test_a_repetition_is_the_algorithm_written_out(models):
    found = jx.cross_validate(models, repetitions=1, seed=4).scores.query("model == 'sloped'")
    folds = [TABLE.iloc[rows] for rows in np.split(np.random.default_rng(4).permutation(600), 3)]
    fits = [jx.fit_regression(fold, "y", "gpd", scale="x") for fold in folds]
    for row, (first, second, third) in zip(
        found.itertuples(), itertools.permutations(range(3)), strict=True
    ):
        test = folds[third]
        at = fits[first].predict(test)
        tails = stats.genpareto.sf(test.y, at["shape"], scale=at.scale)
        test, tails, coef = test[tails > 0], tails[tails > 0], fits[second].draws(10_000).to_numpy()
        scale = np.exp(coef[:, :1] + np.outer(coef[:, 1], test.x))
        lower, upper = np.quantile(
            stats.genpareto.isf(tails, coef[:, 2:], scale=scale), [0.25, 0.75], 0
        )
        miss = np.maximum(lower - test.y, 0) + np.maximum(test.y - upper, 0)
        assert row.score == pytest.approx(np.mean(upper - lower + 4 * miss), rel=0.03)
        assert row.coverage == pytest.approx(np.mean(miss == 0), abs=0.05)
        assert (row.scored, row.beyond_endpoint) == (len(test), 200 - len(test))


@pytest.mark.slow
def test_a_right_model_covers_37_percent_and_comparisons_are_paired(models):
    result = jx.cross_validate(models, repetitions=60)
    assert result.table.coverage["sloped"] == pytest.approx(0.37, abs=0.04)
    means = result.scores.groupby(["model", "repetition"]).score.mean()
    wanted, found = (
        stats.ttest_rel(means["flat"], means["sloped"]),
        result.compare().loc["flat", "sloped"],
    )
    assert (found.difference / found.error, found.p_value) == pytest.approx(tuple(wanted))
    assert "60 repetitions, 180 fits" in result.summary()
    assert jx.cross_validate(models, 5).scores.equals(
        result.scores.query("repetition < 5").reset_index(drop=True)
    )


def test_unequal_folds_swap_only_their_equals(models):
    result = jx.cross_validate(list(models.values()), repetitions=3, folds=(2, 2, 1))
    assert (result.fits, len(result.scores), set(result.scores.model)) == (6, 12, {1, 2})
    assert (result.scores.scored + result.scores.beyond_endpoint == 120).all()


def test_failed_fits_are_counted_aloud():
    rare = jx.fit_pot(TABLE.assign(x=(TABLE.index < 5) * 1.0), "y", 0, "x")
    with pytest.warns(jx.FitWarning, match="failed fold fits"):
        result = jx.cross_validate({"rare": rare}, repetitions=20)
    rng = np.random.default_rng(0)
    absent = sum((rng.permutation(600).reshape(3, -1) >= 5).all(axis=1).sum() for _ in range(20))
    assert result.failed_fits["rare"] == absent > 0
    assert result.scores.score.isna().equals(result.scores.scored == 0)


def test_errors(models, utopia_threshold):
    other = jx.fit_pot(TABLE, "y", 1)
    for options, message in (
        ({"models": [models["flat"], other]}, "different exceedances"),
        ({"models": [utopia_threshold]}, "fit_pot"),
        ({"models": []}, "empty"),
        ({"folds": 5}, "three proportions"),
        ({"folds": (1, 100, 1)}, "Too few exceedances"),
    ):
        with pytest.raises(jx.InputError, match=message):
            jx.cross_validate(**{"models": models} | options)
    with pytest.raises(jx.InputError, match="fit_threshold"):
        jx.validate_threshold(other)


def test_threshold_calibration_is_that_of_separate_fits():
    result = jx.validate_threshold(jx.fit_threshold(TABLE, "y", 0.8, "x"), folds=4, seed=2)
    fold = np.random.default_rng(2).permutation(600) % 4
    for k, row in result.folds.iterrows():
        test = TABLE[fold == k]
        residuals = test.y - jx.fit_threshold(TABLE[fold != k], "y", 0.8, "x").predict(test)
        assert row.share_below == pytest.approx(np.mean(residuals <= 0), abs=0.014)
        assert row.check_loss == pytest.approx(
            np.mean(residuals * (0.8 - (residuals < 0))), rel=0.005
        )
    assert abs(result.share_below - 0.8) < 2 * result.error
    assert "held-out" in result.summary()
