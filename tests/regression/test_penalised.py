"""The regression kernel under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.regression.design import build_design
from jaxtremes.regression.family import GPD
from jaxtremes.regression.formula import parse_formula
from jaxtremes.regression.kernel import fit_problem
from jaxtremes.regression.problem import build_problem

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(size=300)})
TABLE["y"] = np.exp(np.sin(5 * TABLE.x)) * RNG.exponential(size=300)


def problem_for(scale):
    built = [build_design(parse_formula(text, ["x"], "y"), TABLE) for text in (scale, "1")]
    return build_problem(GPD, *zip(*built, strict=True), TABLE.y.to_numpy())


def test_folds_as_weights_under_vmap_equal_separate_fits():
    problem = problem_for("x")
    folds = np.array([np.arange(2048) % 3 == k for k in range(3)] + [np.zeros(2048, bool)])
    weights = folds * problem.weights
    fits = jax.vmap(lambda w: fit_problem(GPD, problem._replace(weights=w)))(weights)
    for fold, loglik in zip(folds[:3], fits.loglik, strict=False):
        alone = jx.fit_regression(TABLE[fold[:300]], "y", "gpd", scale="x")
        assert loglik == pytest.approx(alone.loglik, abs=1e-9)
    assert fits.status.tolist() == [0, 0, 0, jx.Status.NOT_CONVERGED]
    assert np.isnan(fits.cov[3]).all()


def test_derivatives_in_data_and_weights_match_differences():
    problem = problem_for("x")

    @jax.jit
    def output(response, weights):
        fit = fit_problem(GPD, problem._replace(response=response, weights=weights))
        return fit.coef[1] + 100 * fit.cov[0, 0] + fit.loglik / 100

    point = jnp.stack([problem.response, problem.weights])
    step = 1e-4 * RNG.normal(size=point.shape) * point
    slope = jnp.sum(jnp.stack(jax.grad(output, (0, 1))(*point)) * step)
    np.testing.assert_allclose(2 * slope, output(*(point + step)) - output(*(point - step)), 1e-3)


def test_smooth_fits_run_in_float32():
    problem = problem_for("s(x)")
    single = jax.tree.map(lambda a: a.astype("float32") if a.dtype == float else a, problem)
    fit = fit_problem(GPD, single)
    assert (fit.coef.dtype, fit.status) == (np.float32, 0)
    assert fit.loglik == pytest.approx(
        jx.fit_regression(TABLE, "y", "gpd", scale="s(x)").loglik, abs=0.02
    )


def test_small_models_share_one_program(compilations):
    jx.fit_regression(TABLE, "y", "gpd")
    compilations.clear()
    for rows, scale in ((100, "x"), (251, "x + I(x^2)")):
        jx.fit_regression(TABLE[:rows], "y", "gpd", scale=scale)
    assert not compilations
