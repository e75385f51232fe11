import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx
from jaxtremes import Status

FIT = {"gpd": jx.fit_gpd, "gev": jx.fit_gev}
each_law = pytest.mark.parametrize("law", FIT)


def draw(law, shape, size, seed=0):
    if law == "gpd":
        return stats.genpareto.rvs(shape, scale=2, size=size, random_state=seed)
    return stats.genextreme.rvs(-np.asarray(shape), 5, 2, size=size, random_state=seed)


def scipy_loglik(law, x, params):
    if law == "gpd":
        return stats.genpareto.logpdf(x, params[1], scale=params[0]).sum()
    return stats.genextreme.logpdf(x, -params[2], *params[:2]).sum()


def brute_force(law, x):
    """The best log likelihood over a grid of endpoints, by a route of its own."""
    spread, count = np.ptp(x), len(x)
    if law == "gpd":
        ratios = np.expm1(np.linspace(-14, 14, 2800))[:, None] / x.max()
        shapes = np.log1p(ratios * x).mean(axis=1)
        logliks = -count * (np.log(shapes / ratios[:, 0]) + shapes + 1)
        return max(logliks[shapes >= -1].max(), -count * np.log(x.max()))
    gaps = spread * np.exp(np.linspace(-9, 7, 130))[:, None]
    best = -count * (np.log(np.mean(x.max() - x)) + 1)
    for distances, shapes in (
        (x.max() + gaps - x, -np.linspace(0.01, 0.99, 50)),
        (x - x.min() + gaps, np.linspace(0.01, 2, 80)),
    ):
        for shape in shapes:
            logs = -np.log(distances) / shape
            logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True) - np.log(count)
            best = max(best, (np.sum(logs - np.log(abs(shape) * distances), axis=1) - count).max())
    return best


@each_law
@pytest.mark.slow
def test_short_records_reach_the_optimum_in_any_units(law):
    rng = np.random.default_rng(5)
    records = draw(law, rng.uniform(-0.9, 0.9, (120, 1)), (120, 50))
    records *= 10.0 ** rng.integers(-9, 10, (120, 1))
    records[np.arange(50) >= rng.integers(20, 51, (120, 1))] = np.nan
    fit = jax.device_get(FIT[law](records))
    assert fit.converged.all()
    assert fit.params.shape.min() == -1
    for i, record in enumerate(records):
        x, params = record[~np.isnan(record)], [p[i] for p in fit.params]
        assert fit.loglik[i] > brute_force(law, x) - 1e-7
        if params[-1] > -1:
            assert fit.loglik[i] == pytest.approx(scipy_loglik(law, x, params), abs=1e-7)

    shape = fit.params.shape
    wanted = np.select([shape == -1, shape < -0.5], [Status.AT_BOUND, Status.IRREGULAR], Status.OK)
    np.testing.assert_array_equal(fit.status, wanted)
    np.testing.assert_array_equal(np.isfinite(fit.cov).all(axis=(1, 2)), wanted == Status.OK)


@each_law
def test_the_covariance_is_the_inverse_of_a_numerical_hessian(law):
    x = draw(law, 0.1, 60)
    fit = FIT[law](x)
    params, steps = np.array(fit.params), 1e-4 * np.eye(len(fit.params))

    def second(a, b):
        corners = [(i, j) for i in (1, -1) for j in (1, -1)]
        return sum(i * j * scipy_loglik(law, x, params + i * a + j * b) for i, j in corners) / 4e-8

    hessian = np.array([[second(a, b) for b in steps] for a in steps])
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=1e-4)
    polished = optimize.minimize(lambda p: -scipy_loglik(law, x, p), params, method="Nelder-Mead")
    assert -polished.fun <= fit.loglik + 1e-9


@each_law
@given(st.integers(0, 10**6), st.floats(-0.3, 1), st.integers(-12, 12), st.floats(-1e4, 1e4))
def test_units_and_order_change_nothing(law, seed, shape, power, shift):
    x, unit = draw(law, shape, 60, seed), 10.0**power
    shift = shift if law == "gev" else 0
    plain, moved = jax.device_get([FIT[law](x), FIT[law]((x[::-1] + shift) * unit)])
    assert moved.status == plain.status
    assert moved.params.shape == pytest.approx(plain.params.shape, abs=1e-7)
    assert moved.params.scale == pytest.approx(plain.params.scale * unit, rel=1e-7)
    assert moved.loglik == pytest.approx(plain.loglik - 60 * np.log(unit), abs=1e-7)


@each_law
def test_weights_are_frequencies_and_broadcast(law):
    x = draw(law, -0.1, 30, seed=2)
    counts = np.random.default_rng(0).integers(0, 3, (2, 30))
    counts[:, x.argmax()] = 0
    x[x.argmax()] = 1e6
    weighted = FIT[law](x, counts)
    for i, count in enumerate(counts):
        for a, b in zip(
            *map(jax.tree.leaves, (weighted, FIT[law](np.repeat(x, count)))), strict=True
        ):
            np.testing.assert_allclose(a[i], b, rtol=1e-7)


@each_law
@pytest.mark.slow
def test_derivatives_in_data_and_weights_match_differences(law):
    x = np.append(draw(law, 0.2, 59), np.nan)
    point = np.stack([x, np.append(0, np.linspace(0.5, 2, 59))])

    @jax.jit
    def outputs(point):
        fit = FIT[law](*point)
        return jnp.array([*fit.params, fit.loglik, fit.cov[0, -1]])

    direction = np.abs(np.random.default_rng(1).normal(size=point.shape))
    step = 1e-5 * direction
    # One-sided, because a weight of zero cannot go down.
    difference = (4 * outputs(point + step) - outputs(point + 2 * step) - 3 * outputs(point)) / 2e-5
    jacobian = jax.jit(jax.jacrev(outputs))(point)
    np.testing.assert_allclose(np.sum(jacobian * direction, axis=(1, 2)), difference, rtol=1e-4)


@each_law
def test_each_bad_record_has_its_status_and_leaves_the_rest_alone(law):
    records = np.tile(draw(law, 0.1, 50), (120, 1))
    records[1], records[2], records[3, 2:], records[4, 0] = np.nan, 3.0, np.nan, np.inf
    records[5, 0] = -1.0 if law == "gpd" else -np.inf
    fit = jax.device_get(FIT[law](records))
    wanted = ["OK", "TOO_FEW", "CONSTANT", "TOO_FEW", "INVALID_DATA", "INVALID_DATA"]
    assert [Status(code).name for code in fit.status[:6]] == wanted
    assert not fit.converged[1:6].any()
    assert np.isnan([fit.params.shape[1:6], fit.loglik[1:6]]).all()
    assert fit.params.shape[0] == pytest.approx(float(FIT[law](records[0]).params.shape))


def test_bad_records_and_bounds_do_not_poison_a_shared_gradient():
    records = np.stack([draw("gpd", 0.1, 60), np.full(60, np.nan), np.linspace(0.5, 1, 60)])

    def total(unit):
        fit = jax.vmap(jx.fit_gpd)(
            jnp.where(np.isnan(records), np.nan, unit * np.nan_to_num(records))
        )
        return jnp.nansum(fit.params.scale)

    value, slope = jax.value_and_grad(total)(1.0)
    np.testing.assert_allclose(slope, value)


def test_ties_that_leave_no_maximum_are_not_called_converged():
    fit = jx.fit_gev(np.array([1.0] * 17 + [1.5, 3.0, 40.0]))
    assert fit.status == Status.NOT_CONVERGED
    assert np.isnan(fit.params.shape)


def test_negative_weights_and_misshapen_input():
    x = draw("gpd", 0.1, 30)
    assert (jx.fit_gpd(x, [[-1] + [1] * 29, [np.nan] * 30]).status == Status.INVALID_DATA).all()
    assert jx.fit_gpd([]).status == Status.TOO_FEW
    for arguments in ((x, np.ones(7)), (3.0,), ([[1, 2], [1]],), (["a", "b"],)):
        with pytest.raises(jx.InputError):
            jx.fit_gpd(*arguments)


@each_law
def test_float32_and_batch_axes(law):
    records = draw(law, 0.1, (2, 3, 60))
    fit = FIT[law](records.astype(np.float32))
    assert fit.cov.dtype == np.float32
    assert fit.status.shape == fit.cov.shape[:2] == (2, 3)
    np.testing.assert_allclose(
        fit.params.shape[1, 2], FIT[law](records[1, 2]).params.shape, atol=1e-3
    )


@each_law
def test_a_float32_batch_agrees_with_float64(law):
    records = np.concatenate([draw(law, shape, (2, 3, 60)) for shape in (-0.2, 0, 0.2, 0.6)], 1)
    for start in range(0, 12, 3):
        part = (1e3 * records[:, start : start + 3]).astype(np.float32)
        single, double = FIT[law](part), FIT[law](part.astype(float))
        np.testing.assert_array_equal(single.status, double.status)
        np.testing.assert_allclose(single.params.shape, double.params.shape, atol=1e-3)
        np.testing.assert_allclose(single.params[:-1], double.params[:-1], rtol=1e-3, atol=1)
        np.testing.assert_allclose(single.loglik, double.loglik, rtol=1e-5)
        variances = (np.diagonal(fit.cov, axis1=-2, axis2=-1) for fit in (single, double))
        np.testing.assert_allclose(*variances, rtol=0.02)


def test_records_of_other_lengths_and_types_share_a_program(compilations):
    x = draw("gpd", 0.1, 64)
    first = jx.fit_gpd(x[:40])
    compilations.clear()
    fits = [
        jx.fit_gpd(r)
        for r in (list(x[:21]), pd.Series(x), np.ma.array(x, mask=np.arange(64) >= 40))
    ]
    assert not compilations
    assert fits[2].loglik == first.loglik


def test_textbook_fits(shared, reference):
    rain = jx.read_table(shared / "classics/rain.csv")["Rainfall"]
    sea = jx.read_table(shared / "classics/portpirie.csv")["SeaLevel"]
    for name, fit in (("rain", jx.fit_gpd(rain[rain > 30] - 30)), ("portpirie", jx.fit_gev(sea))):
        for field, value in {**fit.params._asdict(), "loglik": fit.loglik}.items():
            assert value == pytest.approx(reference[name][field], abs=1e-4)
