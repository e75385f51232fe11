"""Kernels run where their arrays are, and a mesh divides a batch. Two CPU devices are emulated."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxtremes as jx
from jaxtremes import kernels
from jaxtremes.numerics import batching
from tests.engine.recording import calls_as_on

pytestmark = pytest.mark.slow

SAMPLES = np.random.default_rng(0).pareto(5, (1400, 50))
WEIGHTS = np.random.default_rng(1).poisson(1, (8, 50)).astype(float)
ROWS = PartitionSpec("rows")


def shapes(*arrays):
    return jx.fit_gpd(*arrays).params.shape


def coefficients(sample, weights):
    return kernels.fit_penalised("gpd", sample, None, weights).coef


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.skipif(jax.local_device_count() > 1, reason="the tests below run in this process")
def test_on_two_emulated_devices():
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
    environment |= {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert " passed, 1 skipped" in done.stdout


@pytest.fixture(params=[AxisType.Explicit, AxisType.Auto], ids=["explicit", "auto"])
def mesh(request):
    return jax.make_mesh((2,), ("rows",), (request.param,))


def on(mesh, array, *layout):
    return jax.device_put(array, NamedSharding(mesh, PartitionSpec(*layout)))


class TestTwoDevices:
    # On one device they would all be skipped, although the test above runs them.
    __test__ = jax.local_device_count() > 1

    @pytest.mark.parametrize("fit", [jx.fit_gpd, kernels.fit_lmoments])
    def test_each_device_fits_its_own_half_of_a_sharded_batch(self, mesh, fit, monkeypatch):
        counts, sharded = set(), on(mesh, SAMPLES, "rows")

        def counting(function, size, *arrays):
            counts.add(len(arrays[0]))
            return in_chunks(function, size, *arrays)

        in_chunks = batching.in_chunks
        with monkeypatch.context() as patch:
            patch.setattr(batching, "in_chunks", counting)
            program = jax.jit(fit).lower(sharded).compile()
        assert counts == {700}
        assert "all-gather" not in program.as_text()
        found = program(sharded).params.shape
        assert [shard.data.shape for shard in found.addressable_shards] == [(700,), (700,)]
        assert_same(found, fit(SAMPLES).params.shape)

    def test_any_batch_axis_or_the_weights_may_be_sharded(self, mesh):
        cube = on(mesh, SAMPLES.reshape(7, 200, 50), None, "rows")
        assert_same(shapes(cube), shapes(SAMPLES).reshape(7, 200))
        assert_same(shapes(SAMPLES[0], on(mesh, WEIGHTS, "rows")), shapes(SAMPLES[0], WEIGHTS))

    def test_a_batch_that_the_devices_do_not_divide_evenly(self, mesh):
        with jax.set_mesh(mesh):
            found = shapes(SAMPLES[:7])
        assert_same(found, shapes(SAMPLES)[:7])

    def test_fits_and_their_gradients_under_shard_map(self):
        def total(samples):
            found = shapes(samples)
            return found.sum(), found

        mesh, gradient = jax.make_mesh((2,), ("rows",)), jax.grad(total, has_aux=True)
        divided = jax.jit(jax.shard_map(gradient, mesh=mesh, in_specs=ROWS, out_specs=ROWS))
        found = divided(on(mesh, SAMPLES[:8], "rows"))
        jax.tree.map(assert_same, found, jax.jit(gradient)(SAMPLES[:8]))

    def test_a_regression_for_each_set_of_weights(self, mesh):
        sample, weights = on(mesh, SAMPLES[0]), on(mesh, WEIGHTS, "rows")
        expected = jax.vmap(coefficients, (None, 0))(SAMPLES[0], WEIGHTS)
        mapped = kernels.map_chunks(lambda w: coefficients(sample, w), weights, values_each=2**14)
        for found in mapped, jax.vmap(coefficients, (None, 0))(sample, weights):
            assert found.addressable_shards[0].data.shape == (4, 2)
            assert_same(found, expected)

    def test_map_chunks_gives_each_device_half_of_the_loop(self, mesh):
        factors, rows = on(mesh, SAMPLES[0]), on(mesh, SAMPLES, "rows")

        def total(factors, rows):
            return kernels.map_chunks(lambda row: jnp.exp(factors) @ row, rows, values_each=2**12)

        program = jax.jit(total).lower(factors, rows).compile()
        assert "all-gather" not in program.as_text()
        assert "f64[1400" not in program.as_text().partition("\n")[2]
        assert_same(program(factors, rows), SAMPLES @ np.exp(SAMPLES[0]))
        with jax.set_mesh(mesh):
            gradient = jax.grad(lambda x: total(x, rows).sum())(factors)
        assert_same(gradient, SAMPLES.sum(axis=0) * np.exp(SAMPLES[0]))

    def test_the_joint_fits_keep_the_batch_divided_under_shard_map_and_under_vmap(self):
        mesh, rows = jax.make_mesh((2,), ("rows",)), np.exp(SAMPLES[:3].T * 10)
        weights = on(mesh, WEIGHTS, "rows")

        def fits(own):
            return [
                kernels.fit_conditional(np.log(rows), 1.0, own, given=0).loglik,
                kernels.fit_geometric(np.log(rows), 2.0, own, exchangeable=True).loglik,
                kernels.fit_hidden_regular_variation(np.log(rows), 0.2, own).loglik,
                kernels.fit_mgp(rows, 5.0, own, censor=2.0).loglik,
            ]

        divided = jax.shard_map(jax.vmap(fits), mesh=mesh, in_specs=ROWS, out_specs=ROWS)
        for function in divided, jax.vmap(fits):
            results = jax.jit(function).trace(weights).jaxpr.out_avals
            assert [result.sharding.spec[0] for result in results] == ["rows"] * 4

    @pytest.mark.parametrize("samples", [SAMPLES[0], SAMPLES[:9]], ids=["one", "several"])
    def test_a_fit_runs_on_the_device_of_its_arrays(self, samples):
        first, second = jax.local_devices()[:2]
        expected = shapes(samples)
        with jax.default_device(second):
            by_default, made_there = shapes(samples), jnp.asarray(samples)
        committed = shapes(jax.device_put(samples, second))
        assert expected.devices() == {first}
        assert by_default.devices() == committed.devices() == {second}
        assert committed.committed
        for found in by_default, committed, shapes(made_there):
            assert_same(found, expected)

    def test_a_grid_uses_the_devices_that_the_user_has_chosen(self):
        cells = xr.DataArray(SAMPLES[:200], dims=["cell", "time"])
        with calls_as_on("cpu") as calls:
            shared = jx.grid.fit_gev(cells)["shape"]
            with jax.default_device(jax.local_devices()[1]):
                assert_same(jx.grid.fit_gev(cells)["shape"], shared)
            with jax.set_mesh(jax.make_mesh((2,), ("any",))):
                assert_same(jx.grid.fit_gev(cells)["shape"], shared)
        placed = [{x.device.id: len(x.data) for x in a[0].addressable_shards} for *_, a in calls]
        assert placed == [{0: 128, 1: 128}, {1: 256}, {0: 128, 1: 128}]
