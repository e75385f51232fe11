"""Every public kernel and distribution traces, with its gradient, under strict type promotion."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtremes as jx
from jaxtremes import kernels
from jaxtremes.regression.registry import FAMILIES, LMOMENT_LAWS, is_built_in

pytestmark = pytest.mark.slow
each_type = pytest.mark.parametrize("dtype", [np.float32, np.float64])

KEY = jax.random.key(0)
# Nothing is computed, so only shapes and types matter. Each case takes a traced vector y, a matrix
# x with three columns, and the weights w.
ROWS = 24


def estimates(fit):
    return fit.params, fit.loglik


def gamma(x):
    return x[0, 0] * (1 - jnp.eye(3, dtype=x.dtype))


KERNELS = {
    "gpd_loglik": lambda y, x, w: kernels.gpd_loglik(y[:4], y, [x, None], w),
    "gev_loglik": lambda y, x, w: kernels.gev_loglik(y[:5], y, [x, None, None], w),
    "ald_loglik": lambda y, x, w: kernels.ald_loglik(y[:4], y, 0.9, [x, None], w),
    "regression_loglik": lambda y, x, w: kernels.regression_loglik("skewnorm", y[:3], y, None, w),
    "conditional_loglik": lambda y, x, w: kernels.conditional_loglik(tuple(y[:5]), x, 1.0, w),
    "geometric_loglik": lambda y, x, w: kernels.geometric_loglik(y[:4], x, 4.0, w),
    "ray_loglik": lambda y, x, w: kernels.ray_loglik(y[0], x, 1.0, w),
    "mgp_loglik": lambda y, x, w: kernels.mgp_loglik(jx.Logistic(y[0]), x, 5.0, w, 2.0),
    "mgp_loglik general": lambda y, x, w: kernels.mgp_loglik(
        jx.HuslerReiss(gamma(x)), x, 5.0, w, 2.0
    ),
    "interval_score": lambda y, x, w: kernels.interval_score(y, 2 * y, y, 0.9, w),
    "fit_gpd": lambda y, x, w: estimates(kernels.fit_gpd(y, w)),
    "fit_gev": lambda y, x, w: estimates(kernels.fit_gev(y, w)),
    **{
        f"fit_lmoments {law}": lambda y, x, w, law=law: kernels.fit_lmoments(y, law, w).params
        for law in LMOMENT_LAWS
    },
    "fit_bulletin17c": lambda y, x, w: (
        kernels.fit_bulletin17c(y, (y[:1], w[:1], x[0, :1]), (y[1], 0.1)).params
    ),
    "fit_penalised": lambda y, x, w: (
        kernels.fit_penalised("gpd", y, [x, None], w, np.float32([[0, 1, 1, 0]])).coef
    ),
    "smooth_ald": lambda y, x, w: kernels.smooth_ald(0.7).loss(y, y, w),
    "fit_function": lambda y, x, w: (
        kernels.fit_function(
            KEY, "gpd", lambda slopes, row: row @ slopes, x[:3, :2], x, y, w
        ).params
    ),
    "fit_conditional": lambda y, x, w: estimates(
        kernels.fit_conditional(x, 1.0, w, residuals="skewnorm")
    ),
    "fit_geometric": lambda y, x, w: estimates(kernels.fit_geometric(x, 4.0, weights=w)),
    "fit_hidden_regular_variation": lambda y, x, w: estimates(
        kernels.fit_hidden_regular_variation(x, 1.0, weights=w)
    ),
    "fit_mgp": lambda y, x, w: estimates(kernels.fit_mgp(x, 5.0, weights=w, censor=2.0)),
    "fit_mgp extremal_t": lambda y, x, w: estimates(kernels.fit_mgp(x, 5.0, w, model="extremal_t")),
    "map_chunks": lambda y, x, w: kernels.map_chunks(jnp.sin, y, values_each=2**18),
    "bootstrap_weights": lambda y, x, w: kernels.bootstrap_weights(KEY, ROWS, 2, 3),
    "fold_weights": lambda y, x, w: kernels.fold_weights(KEY, ROWS, 4),
}


def trace(case, dtype, mode=jax.jacrev):
    """Trace the derivative of a case, which traces its value too."""

    def total(*arrays):
        leaves = jax.tree.leaves(case(*arrays))
        return sum(jnp.sum(leaf).astype(dtype) for leaf in leaves)

    shapes = [jax.ShapeDtypeStruct(shape, dtype) for shape in ((ROWS,), (ROWS, 3), (ROWS,))]
    with jax.numpy_dtype_promotion("strict"):
        gradients = jax.eval_shape(mode(total, (0, 1, 2)), *shapes)
    assert [gradient.dtype for gradient in gradients] == [dtype] * 3


# These take seconds to trace. In 64-bit mode, float32 is the harder case: every constant that is
# made without a type clashes with it.
COSTLY = ("mgp_loglik general", "fit_mgp", "fit_bulletin17c", "fit_conditional", "fit_geometric")
CASES = [(name, np.float32) for name in KERNELS]
CASES += [(name, np.float64) for name in KERNELS if not name.startswith(COSTLY)]


@pytest.mark.parametrize(("name", "dtype"), CASES)
def test_a_kernel(name, dtype):
    trace(KERNELS[name], dtype, jax.jacfwd if name == "fit_function" else jax.jacrev)


def test_no_kernel_is_left_out():
    public = {x for x in kernels.__all__ if inspect.isfunction(inspect.unwrap(getattr(kernels, x)))}
    assert public == {name.split()[0] for name in KERNELS}


@each_type
@pytest.mark.parametrize("law", [jx.gpd, jx.gev, jx.ald, jx.skewnorm], ids=lambda law: law.__name__)
def test_a_distribution(law, dtype):
    def every_function(y, x, w):
        first = {"sample": (KEY, 0.0), "loss": (y,) if law is jx.gpd else (y, 0)}
        return [getattr(law, name)(*first.get(name, (y, 0)), w, x[:, 0]) for name in law.__all__]

    trace(every_function, dtype)


@each_type
@pytest.mark.parametrize("name", [name for name, each in FAMILIES.items() if is_built_in(each)])
def test_a_family(name, dtype):
    family = FAMILIES[name]

    def every_function(y, x, w):
        functions = family.logpdf, family.loss, family.logcdf, family.sf, family.isf
        return [function(y, *x.T[: len(family.links)]) for function in functions]

    trace(every_function, dtype)


@each_type
def test_the_other_functions_of_arrays(dtype):
    def functions(y, x, w):
        return (
            jx.return_level(100, y, 0.1, w, x[:, 0], per_year=365),
            jx.log_orthant_probability(y[:3], w[:3], x[:3]),
            jx.log_orthant_probability(y[:3], w[:3], x[:3], df=4.0),
        )

    trace(functions, dtype)


@pytest.mark.parametrize("name", ["gpd_loglik", "ray_loglik", "fit_gpd", "fit_penalised"])
def test_float32_data_with_numpy_counts_as_weights(name):
    trace(lambda y, x, w: KERNELS[name](y, x, np.arange(ROWS) % 3), np.float32)
