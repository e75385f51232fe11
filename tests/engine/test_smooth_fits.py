"""`fit_penalised` with smooths: batches, dense penalties, missing rows and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import jaxtremes as jx
from jaxtremes.kernels import fit_penalised

slow = pytest.mark.slow
RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(0, 1, 300))
DESIGN = jx.design({"x": X}, scale="s(x)", shape="1")
EXCESS = np.exp(np.sin(5 * X)) * RNG.pareto(10, len(X)) * 10
WIDTH = DESIGN.penalties.shape[1]


@slow
@pytest.mark.usefixtures("optimised")
def test_the_bands_of_500_smooth_fits_cover_the_truth():
    x = np.linspace(0, 1, 400)
    log_scale = np.sin(2 * np.pi * x)
    excess = jx.gpd.sample(jax.random.key(0), 0.0, np.exp(log_scale), 0.1, size=(500, 400))
    d = jx.design({"x": x}, scale="s(x)", shape="1")
    fits = jax.vmap(lambda y: jx.kernels.fit_penalised("gpd", y, d.matrices, None, d.penalties))(
        excess
    )
    errors = d.predictors(fits.coef)["scale"] - log_scale
    assert (fits.status == jx.Status.OK).all()
    assert 0.9 <= np.mean(abs(errors) < 1.96 * d.standard_errors(fits.cov)["scale"]) < 0.99


@slow
@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_a_dense_penalty_gives_the_same_fit_in_any_basis(seed):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(WIDTH - 1, WIDTH - 1))).Q * rng.uniform(1, 50, WIDTH - 1)
    change = linalg.block_diag(mixing, 1)
    penalty = change.T @ np.diag(DESIGN.penalties[0]) @ change
    dense = fit_penalised("gpd", EXCESS, [DESIGN.matrices[0] @ mixing, None], penalties=penalty)
    diagonal = fit_penalised("gpd", EXCESS, DESIGN.matrices, penalties=DESIGN.penalties)
    assert dense.status == jx.Status.OK
    np.testing.assert_allclose(change @ dense.coef, diagonal.coef, atol=1e-3)
    np.testing.assert_allclose(change @ dense.cov @ change.T, diagonal.cov, atol=1e-4)
    chosen = dense.ridge[0, 0] / penalty[0, 0]
    np.testing.assert_allclose(dense.ridge, chosen * penalty, atol=1e-9 * abs(dense.ridge).max())
    np.testing.assert_allclose(chosen * DESIGN.penalties[0], diagonal.ridge, rtol=0.01)


@slow
def test_overlapping_penalties_maximise_the_exact_marginal_likelihood():
    # With a known variance, the Laplace approximation is exact. Two parameters share the mean, so
    # that a penalty can join them, and no one basis makes these three penalties diagonal.
    family = jx.Family(lambda y, a, b: -((y - a - b) ** 2) / 2, {"a": "identity", "b": "identity"})
    rng, size = np.random.default_rng(1), 12
    matrix = rng.normal(size=(100, size))
    y = matrix @ np.sin(np.arange(size) ** 2 / 10) + rng.normal(size=100)
    steps, bends = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    penalties = np.array([root.T @ root for root in (bends[:6], bends[4:], steps[::3])])
    rank = np.linalg.matrix_rank(penalties.sum(axis=0))

    def solve(logs):
        total = np.tensordot(np.exp(logs), penalties, 1)
        precision = matrix.T @ matrix + total
        coef = np.linalg.solve(precision, matrix.T @ y)
        of_prior = np.log(np.linalg.eigvalsh(total)[-rank:]).sum()
        return coef, np.linalg.slogdet(precision)[1] - of_prior - y @ matrix @ coef

    best = optimize.minimize(lambda logs: solve(logs)[1], np.zeros(3), bounds=[(-10, 12)] * 3)
    fit = fit_penalised(family, y, np.hsplit(matrix, [5]), penalties=penalties)
    assert fit.status == jx.Status.OK
    np.testing.assert_allclose(fit.coef, solve(best.x)[0], atol=1e-3)


def test_nan_marks_a_missing_row():
    y, matrix, weights = EXCESS.copy(), DESIGN.matrices[0].copy(), np.ones(len(X))
    y[:20], matrix[50:60, 3] = np.nan, np.nan
    weights[:20] = weights[50:60] = 0
    with_gaps = fit_penalised("gpd", y, [matrix, None], penalties=DESIGN.penalties)
    weighted = fit_penalised("gpd", EXCESS, DESIGN.matrices, weights, DESIGN.penalties)
    assert with_gaps.status == jx.Status.OK
    np.testing.assert_allclose(with_gaps.coef, weighted.coef, atol=1e-4)
    assert float(with_gaps.loglik) == pytest.approx(float(weighted.loglik), abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"y": np.where(X < 0.1, np.inf, EXCESS)}, jx.Status.INVALID_DATA),
        ({"weights": X - 0.1}, jx.Status.INVALID_DATA),
        ({"penalties": -DESIGN.penalties}, jx.Status.INVALID_DATA),
        pytest.param({"penalties": 1 - np.eye(WIDTH)}, jx.Status.INVALID_DATA, marks=slow),
        ({"y": EXCESS * np.nan}, jx.Status.TOO_FEW),
    ],
)
def test_bad_values_give_a_status_and_no_estimate(changes, status):
    arguments = {"y": EXCESS, "matrices": DESIGN.matrices, "penalties": DESIGN.penalties}
    fit = fit_penalised("gpd", **arguments | changes)
    assert fit.status == status
    assert np.isnan(fit.coef).all()


def test_the_shape_of_the_penalties_says_how_they_are_read():
    def ridge_of(penalties):
        return jax.eval_shape(lambda: fit_penalised("normal", X, penalties=penalties).ridge).shape

    assert ridge_of([[2, -1], [-1, 2]]) == ridge_of(np.ones((3, 2, 2))) == (2, 2)
    assert ridge_of([[1, 0], [1, 1]]) == ridge_of([1, 0]) == ridge_of(np.eye(3, 2)) == (2,)
    for shape in [(3,), (2, 3), (1, 3, 2), (1, 1, 2, 2)]:
        with pytest.raises(jx.InputError, match="each of 2 coefficients"):
            ridge_of(np.ones(shape))


@slow
def test_gradients_include_the_change_in_the_smoothing():
    # Only the first penalty acts, and the last row is missing.
    penalties = np.vstack([DESIGN.penalties, 0 * DESIGN.penalties])
    point = np.array([np.append(EXCESS[:-1], np.nan), np.ones(len(X))])

    def answers(point):
        fit = fit_penalised("gpd", point[0], DESIGN.matrices, point[1], penalties)
        row = DESIGN.at(x=0.3)
        at_row = row.predictors(fit.coef)["scale"], row.standard_errors(fit.cov)["scale"]
        return jnp.append(jnp.concatenate(at_row), jnp.trace(fit.influence))

    # The search ends within a tolerance, which a smaller step would measure in place of the slope.
    step = 0.01 * np.random.default_rng(2).normal(size=point.shape) * np.nan_to_num(point)
    slopes = jnp.sum(jax.jit(jax.jacrev(answers))(point) * step, axis=(1, 2))
    np.testing.assert_allclose(2 * slopes, answers(point + step) - answers(point - step), rtol=0.01)


@pytest.mark.parametrize("dense", [False, pytest.param(True, marks=slow)])
def test_float32_stays_under_strict_promotion(dense):
    penalties = np.diag(DESIGN.penalties[0]) if dense else DESIGN.penalties
    y, matrices = jax.tree.map(np.float32, (EXCESS, DESIGN.matrices))

    def fitted(y):
        return fit_penalised("gpd", y, matrices, penalties=penalties).coef

    with jax.numpy_dtype_promotion("strict"):
        results = jax.eval_shape(lambda: jax.jvp(fitted, (y,), (y,)))
    assert [each.dtype for each in results] == [np.float32] * 2


@slow
def test_an_identity_is_one_penalty_and_a_row_of_zeros_makes_it_one_for_each_coefficient():
    family = jx.Family(lambda y, mean: -((y - mean) ** 2) / 2, {"mean": "identity"})
    # With these orthonormal columns, the best λ is 1 / (z² - 1), for each z² or for their mean.
    z = np.array([2.0, 3.0, 6.0])
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 3))).Q
    one, each = (
        fit_penalised(family, matrix @ z, [matrix], penalties=np.eye(rows, 3)) for rows in (3, 4)
    )
    np.testing.assert_allclose(one.coef, z * (1 - 1 / np.mean(z**2)), rtol=0.01)
    np.testing.assert_allclose(each.coef, z * (1 - 1 / z**2), rtol=0.01)
