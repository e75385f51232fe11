import jax
import numpy as np
import pytest
from scipy import stats

import jaxtremes as jx

pytestmark = pytest.mark.slow

COV = np.array([[4.0, 1.2, -0.3], [1.2, 1.0, 0.2], [-0.3, 0.2, 0.5]])
LOWER, UPPER = np.array([1.0, -np.inf, 0.2]), np.array([np.inf, 0.5, 1.5])


@pytest.mark.usefixtures("optimised")
def test_rare_equicorrelated_orthants(reference):
    for case in reference["equicorrelated_normal_all_above"]:
        # Free components fill every case up to one size, and so one compiled program.
        cov = np.eye(100) + case["correlation"] * (1 - np.eye(100))
        lower = np.where(np.arange(100) < case["dim"], case["level"], -np.inf)
        value, error = jx.log_orthant_probability(lower, np.inf, cov)
        assert abs(value - case["log_probability"]) < min(0.02, 5 * error + 1e-5)


@pytest.mark.parametrize("df", [None, 3.5])
def test_a_box_agrees_with_scipy_and_its_draws_with_plain_rejection(df):
    law = stats.multivariate_t(shape=COV, df=df or 1e9, seed=0)
    found = jx.log_orthant_probability(LOWER, UPPER, COV, df)
    expected = law.cdf(np.minimum(UPPER, 1e4), lower_limit=np.maximum(LOWER, -1e4), maxpts=10**5)
    assert np.exp(found.value) == pytest.approx(expected, rel=2e-3)

    draws = np.asarray(jx.sample_truncated(jax.random.key(0), 5000, LOWER, UPPER, COV, df))
    plain = law.rvs(400_000)
    plain = plain[((plain > LOWER) & (plain <= UPPER)).all(axis=1)]
    for direction in (*np.eye(3), np.ones(3)):
        assert stats.ks_2samp(draws @ direction, plain @ direction).pvalue > 1e-3


def test_an_empty_box_has_no_probability_and_no_draws():
    assert jx.log_orthant_probability(UPPER, LOWER, COV).value == -np.inf
    with pytest.raises(jx.InputError, match="empty"):
        jx.sample_truncated(jax.random.key(0), 5, UPPER, LOWER, COV)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 1, [[1, 2], [2, 1]]), "not positive definite"),
        ((0, 1, [[1, 0.2], [0.3, 1]]), "symmetric"),
        (([0, 0], 1, COV), "one number or 3"),
        ((0, 1, COV, 0.5), "at least 1"),
    ],
)
def test_bad_laws_are_named(arguments, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.log_orthant_probability(*arguments)
