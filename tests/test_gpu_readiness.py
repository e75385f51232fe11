"""Without a GPU: the samplers and the dependence models lower for one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtremes as jx
from jaxtremes.numerics.batching import sum_over_blocks
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.logarithm import log1p
from jaxtremes.regression.kernel import fit_problem
from jaxtremes.regression.problem import problem_of
from tests.engine import lowering

pytestmark = pytest.mark.slow

U = np.array([1.0, 2.0, 5.0])
MATRIX = 0.5 + 0.5 * np.eye(3)
KEY = np.zeros(2, np.uint32)
MODELS = {
    "logistic": jx.Logistic,
    "negative logistic": jx.NegativeLogistic,
    "Hüsler–Reiss": jx.HuslerReiss,
    "general Hüsler–Reiss": lambda x: jx.HuslerReiss(x * (1 - np.eye(3))),
    "extremal t": lambda x: jx.ExtremalT(x, 3.0),
    "general extremal t": lambda x: jx.ExtremalT(x + (1 - x) * np.eye(3), 3.0),
}
KERNELS = {
    "fit_gpd": lambda key, x: jax.grad(lambda y: jx.fit_gpd(y, U).cov.sum())(x * U * U[:, None]),
    "fit_gev": lambda key, x: jx.fit_gev(x * U * U[:, None], U),
    "return_level": lambda key, x: jx.return_level(100, U, 0.05, U, x, 365),
    "log_orthant_probability": lambda key, x: [
        jx.log_orthant_probability(x * U, np.inf, MATRIX, df, key=key) for df in (None, 4.0)
    ],
    "sample_truncated": lambda key, x: [
        jx.sample_truncated(key, 5, x * U, np.inf, MATRIX, df) for df in (None, 4.0)
    ],
}


def assert_stays_on_the_device(kernel):
    text = lowering.for_cuda(lambda key, x: kernel(jax.random.wrap_key_data(key), x), KEY, 0.5)
    assert lowering.host_calls(text) == []
    assert lowering.rough_products(text) == []


@pytest.mark.parametrize("law", ["gpd", "gev", "ald", "skewnorm"])
def test_the_distributions_lower_for_cuda(law):
    module = getattr(jx, law)

    def call(name, key, x):
        # The GPD's loss is of an excess, so it takes no location.
        parameters = (U, x) if (law, name) == ("gpd", "loss") else (0.0, U, x)
        return getattr(module, name)(key if name == "sample" else x, *parameters)

    assert_stays_on_the_device(lambda key, x: [call(name, key, x) for name in module.__all__])


@pytest.mark.parametrize("name", KERNELS)
def test_the_other_kernels_lower_for_cuda(name):
    assert_stays_on_the_device(KERNELS[name])


@pytest.mark.parametrize("name", MODELS)
def test_the_dependence_models_lower_for_cuda(name):
    def everything(key, x):
        model = MODELS[name](x)
        return (
            [model.exponent_measure(U), model.joint_measure(U), model.chi()],
            [model.log_measure(U, 2 * U), model.log_intensity(U, 1.5)],
            [model.sample(key, 5, U, risk) for risk in ("max", "min", "sum")],
        )

    assert_stays_on_the_device(everything)


def test_the_regression_lowers_for_cuda(utopia_threshold):
    fit = utopia_threshold.regression
    problem = problem_of(fit)
    assert_stays_on_the_device(
        lambda key, x: fit_problem(fit.family, problem._replace(weights=x * problem.weights))
    )


def test_a_host_callback_would_be_found():
    assert_stays_on_the_device(lambda key, x: jnp.sin(x))
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_stays_on_the_device(lambda key, x: jax.pure_callback(np.sin, x, x))


def test_a_product_in_tf32_would_be_found():
    with pytest.raises(AssertionError):
        assert_stays_on_the_device(lambda key, x: (x * MATRIX) @ MATRIX)


@pytest.mark.parametrize(
    ("kernel", "shape", "mark_of_the_cpu"),
    [
        (lambda x: jx.kernels.map_chunks(jnp.sum, x, values_each=512), (1000, 512), "while"),
        (jax.vmap(invert_spd), (4, 8, 8), "while"),
        (lambda x: sum_over_blocks(jnp.sum, x), (8192,), "while"),
        (log1p, (8,), "bitcast"),
    ],
    ids=["chunks", "factorisations", "sums", "logarithm"],
)
def test_one_trace_gives_each_platform_its_own_variant(kernel, shape, mark_of_the_cpu):
    traced = jax.jit(kernel).trace(np.zeros(shape))
    assert mark_of_the_cpu in traced.lower(lowering_platforms=("cpu",)).as_text()
    assert mark_of_the_cpu not in traced.lower(lowering_platforms=("cuda",)).as_text()
