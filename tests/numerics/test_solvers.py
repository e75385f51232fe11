import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

from jaxtremes.numerics.batching import bucket, chunked_vmap, sum_over_blocks
from jaxtremes.numerics.derivatives import implicit_solution, second_order
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.newton import autodiff, minimise
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.runtime import serial_blas


def test_newton_follows_a_curved_valley_through_negative_curvature():
    def rosenbrock(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, False

    starts = jnp.array([[-1.2, 1.0], [0.0, 3.0]])
    found, converged, *_ = jax.vmap(lambda x: minimise(autodiff(rosenbrock), x))(starts)
    assert converged.all()
    np.testing.assert_allclose(found, 1, atol=1e-9)


@pytest.mark.parametrize("objective", [jnp.sum, lambda x: -jnp.sum(x**2), lambda x: jnp.nan * x[0]])
def test_newton_reports_a_slope_a_maximum_or_nan_as_failure(objective):
    assert not minimise(autodiff(lambda x: (objective(x), False)), jnp.zeros(1))[1]


def test_roots_and_their_derivatives_in_both_modes():
    def cube_root(a):
        return find_root(lambda x: x**3 - a, jnp.zeros_like(a), jnp.full_like(a, 1e4))

    a = jnp.array([1e-9, 2.0, 1e9])
    np.testing.assert_allclose(cube_root(a), np.cbrt(a), rtol=1e-14)
    second = jax.vmap(jax.jacfwd(jax.grad(cube_root)))(a)
    np.testing.assert_allclose(second, -2 / 9 * a ** (-5 / 3), rtol=1e-12)


def test_a_root_is_found_where_newton_alone_would_diverge():
    root = find_root(lambda x: jnp.arctan(x - 3), jnp.array(-1e3), jnp.array(1e2))
    assert root == pytest.approx(3, rel=1e-14)


def test_an_implicit_solution_has_higher_derivatives():
    def solve(a):
        return implicit_solution(lambda x, a: x**2 - a, jnp.array([2.0]), a)[0]

    assert jax.grad(jax.grad(solve))(4.0) == pytest.approx(-1 / 32)


def test_second_order_is_elementwise():
    x, y = jnp.array([1.0, 2.0]), jnp.array([3.0, 5.0])
    _, gradient, hessian = second_order(lambda x, y: x**3 * y**2, x, y)
    np.testing.assert_allclose(gradient, [3 * x**2 * y**2, 2 * x**3 * y])
    np.testing.assert_allclose(hessian, [[6 * x * y**2, 6 * x**2 * y], [6 * x**2 * y, 2 * x**3]])


@pytest.mark.parametrize("size", [1, 3, 6])
def test_positive_definite_inverse_or_nan(size):
    root = np.random.default_rng(size).normal(size=(size + 2, size))
    matrix = jnp.array(root.T @ root)
    np.testing.assert_allclose(invert_spd(matrix), np.linalg.inv(matrix), rtol=1e-10)
    assert np.isnan(invert_spd(matrix.at[-1, -1].set(-1))).any()


@given(st.integers(1, 10**7))
def test_a_bucket_holds_its_size_with_bounded_waste(size):
    assert size <= bucket(size) <= max(size + 2048, 1.125 * size)
    assert bucket(bucket(size)) == bucket(size)


def test_chunks_and_blocks_give_the_plain_answer():
    rows = jnp.arange(3 * 4096.0).reshape(4096, 3)
    np.testing.assert_array_equal(chunked_vmap(jnp.sum, rows, values_each=100), rows.sum(1))
    np.testing.assert_array_equal(sum_over_blocks(lambda r: r.T @ r, rows), rows.T @ rows)


@pytest.mark.parametrize("size", [3, 6])
def test_a_singular_matrix_is_never_inverted_by_luck(size):
    roots = np.random.default_rng(0).normal(size=(50, 40, size))
    roots[..., -1] = 0.3 * roots[..., 0]
    assert np.isnan(jax.vmap(invert_spd)(roots.mT @ roots)).any(axis=(1, 2)).all()


def test_blas_threads_are_restored_after_nested_use_and_errors():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info()]

    with serial_blas():
        pass
    with threadpool_limits(2):
        before = threads()
        with pytest.raises(KeyError), serial_blas(), serial_blas():
            raise KeyError
        assert threads() == before


@pytest.mark.parametrize("centre", [(0.2, 0.3), (3.0, 0.3), (3.0, -4.0), (-1.0, 2.0)])
def test_bounded_newton_reaches_its_bounds(centre):
    def objective(x, centre):
        gap = x - centre
        return jnp.cosh(gap).sum() + 0.8 * gap[0] * gap[1]

    box = jnp.array([-1.0, -1.0]), jnp.array([1.0, 1.0])
    centre = jnp.array(centre)
    found = minimise(autodiff(lambda x: (objective(x, centre), False)), jnp.zeros(2), bounds=box)
    expected = optimize.minimize(
        jax.jit(jax.value_and_grad(objective)), [0, 0], centre, jac=True, bounds=[(-1, 1)] * 2
    )
    assert found.converged
    np.testing.assert_allclose(found.x, expected.x, atol=1e-4)
    np.testing.assert_array_equal(np.abs(found.x) == 1, np.abs(expected.x) == 1)
