"""`TailRegressor` against known quantiles, in a search, and by scikit-learn's checks."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

import jaxtremes as jx
from jaxtremes.sklearn import TailRegressor

# Two of these fit 10 and 15 rows, and the rest a response of at most four different values. Neither
# shows a tail, so the fit is refused.
REFUSED = {
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_fit_returns_self",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_1feature",
    "check_fit2d_predict1d",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_readonly_memmap_input",
    "check_regressors_int",
    "check_regressors_no_decision_function",
    "check_supervised_y_2d",
    "check_positive_only_tag_during_fit",
}


class OnMoreRows(TailRegressor):
    """Repeats a check's few rows with noise, after they are read, so that the check can go on."""

    def _fit_table(self, covariates, values, tail):
        rows = np.arange(200) % len(values)
        noise = np.random.default_rng(0).exponential(size=len(rows))
        repeated = covariates.iloc[rows].reset_index(drop=True)
        return super()._fit_table(repeated, values[rows] + noise, tail)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning", "ignore::jaxtremes.FitWarning")
@estimator_checks.parametrize_with_checks([TailRegressor()])
def test_a_check_passes_or_is_refused_for_its_sample_and_passes_on_more_rows(estimator, check):
    if check.func.__name__ not in REFUSED:
        check(estimator)
        return
    with pytest.raises((jx.InputError, AssertionError)) as failure:
        check(estimator)
    assert "to show a tail" in str(failure.value.__cause__ or failure.value)
    check(OnMoreRows())


@pytest.fixture(scope="module")
def sample():
    """The columns' names and the index are chosen to clash with what the estimator uses itself."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"y": rng.uniform(size=4000), "soil": rng.choice(["clay", "sand"], 4000)})
    shift = 10 * X["y"] + 5 * (X["soil"] == "clay")
    y = shift + rng.exponential(size=4000)
    return X.set_axis(rng.integers(9, size=4000)), y, shift.to_numpy()


@pytest.fixture(scope="module")
def fitted(sample):
    X, y, _ = sample
    return TailRegressor(0.99).fit(X, y)


def test_the_predictions_are_near_the_true_quantile_and_inside_their_intervals(sample, fitted):
    X, _, shift = sample
    truth = shift[:200] + np.log(100)
    predicted, (lower, upper) = fitted.predict(X[:200]), fitted.predict_interval(X[:200]).T
    assert np.abs(predicted - truth).mean() < 0.4
    assert np.all((lower < predicted) & (predicted < upper))
    assert np.mean((lower < truth) & (truth < upper)) > 0.8
    assert np.all(np.diff(fitted.predict_interval(X[:200], level=0.5))[:, 0] < upper - lower)


def test_the_score_is_the_negated_pinball_loss(sample, fitted):
    X, y = sample[0][:200], sample[1].to_numpy()[:200]
    errors, weights = y - fitted.predict(X), np.arange(200.0)
    losses = np.maximum(0.99 * errors, -0.01 * errors)
    assert fitted.score(X, y) == pytest.approx(-losses.mean())
    assert fitted.score(X, y, weights) == pytest.approx(-np.average(losses, weights=weights))


def test_a_pickle_and_another_kind_of_frame_give_the_same_predictions(sample, fitted):
    X = sample[0][:5]
    X = X.assign(y=[0.2, np.nan, 0.5, np.nan, 0.9])
    expected = fitted.predict(X)
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), expected)  # noqa: S301
    np.testing.assert_array_equal(fitted.predict(pl.DataFrame(X.to_dict("list"))), expected)
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(X[["soil", "y"]])
    with pytest.raises(NotFittedError):
        clone(fitted).predict(X)


def test_a_low_quantile_is_of_the_lower_tail_and_a_constant_column_is_left_out(sample, fitted):
    X, y, _ = sample
    X = X.assign(gauge=1.0)
    with pytest.warns(jx.DataWarning, match="as constant: 'gauge'"):
        mirrored = TailRegressor(0.01).fit(X, -y)
    np.testing.assert_allclose(-mirrored.predict(X[:5]), fitted.predict(sample[0][:5]), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*beyond:jaxtremes.FitWarning")
def test_a_search_over_a_pipeline_prefers_the_column_that_matters():
    rng = np.random.default_rng(2)
    X = rng.uniform(size=(2000, 2))
    y = 10 * X[:, 1] + rng.exponential(size=2000)
    pipeline = make_pipeline(FunctionTransformer(np.take), StandardScaler(), TailRegressor(0.99))
    columns = [{"indices": [column], "axis": 1} for column in (0, 1)]
    search = GridSearchCV(
        pipeline, {"functiontransformer__kw_args": columns}, cv=2, error_score="raise"
    )
    assert search.fit(X, y).best_index_ == 1
    # The least expected loss of a unit exponential is -(1 - τ) log(1 - τ).
    assert search.best_score_ == pytest.approx(0.01 * np.log(0.01), rel=0.2)


def test_a_fit_that_is_refused_says_why_and_leaves_no_model(sample, fitted):
    X, y, _ = sample
    estimator = pickle.loads(pickle.dumps(fitted))  # noqa: S301
    with pytest.raises(jx.InputError, match="n_samples=30 is too few"):
        estimator.fit(X[:30], y[:30])
    with pytest.raises(NotFittedError):
        estimator.predict(X)
    with pytest.raises(jx.InputError, match="`quantile` must lie strictly between"):
        TailRegressor(99).fit(X, y)
    with pytest.raises(jx.InputError, match="below the threshold's"):
        TailRegressor(0.5).fit(X, y)
