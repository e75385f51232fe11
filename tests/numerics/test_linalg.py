import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from jaxtremes.numerics.linalg import factorise, solve_spd, solve_square

ROOT = np.random.default_rng(0).normal(size=(6, 6))
MATRIX = ROOT @ ROOT.T + np.eye(6)
FUNCTIONS = {
    "factorise": lambda matrix: sum(factorise(matrix)),
    "solve_spd": lambda matrix: solve_spd((matrix + matrix.T) / 2, jnp.arange(6.0)),
    "solve_square": lambda matrix: solve_square(matrix + ROOT, jnp.arange(6.0)),
}


def test_values_agree_with_numpy():
    factor, inverse = factorise(MATRIX)
    np.testing.assert_allclose(factor, np.linalg.cholesky(MATRIX), atol=1e-13)
    np.testing.assert_allclose(inverse @ factor, np.eye(6), atol=1e-13)
    np.testing.assert_allclose(solve_square(ROOT, MATRIX[0]), np.linalg.solve(ROOT, MATRIX[0]))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_agree_with_differences(name):
    check_grads(jax.jit(FUNCTIONS[name]), (jnp.asarray(MATRIX),), order=1)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="LAPACK is the CPU's")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_batch_reaches_lapack_where_it_could_deadlock(name):
    hessians = jax.vmap(jax.hessian(lambda matrix: FUNCTIONS[name](matrix).sum()))
    program = jax.jit(hessians).lower(np.tile(MATRIX, (7, 1, 1))).as_text()
    calls = re.findall(r"@lapack_.*? : \((tensor<.*?>)", program)
    assert set(calls) == {"tensor<6x6xf64>"}
