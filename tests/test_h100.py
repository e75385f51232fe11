"""The main programs compile for an H100, within a bound on their scratch memory.

It needs no GPU, but it needs `pip install jax-cuda13-plugin jax-cuda13-pjrt nvidia-cuda-nvcc`.
"""

import warnings

import jax
import numpy as np
import pytest
import xarray as xr
from jax.experimental import topologies

import jaxtremes as jx
from benchmarks import conditional_replicates, harness, husler_reiss_folds
from benchmarks.law_builders import chain, elliptical
from jaxtremes.numerics import platforms
from tests.engine import lowering
from tests.engine.recording import calls_as_on, is_array

pytestmark = pytest.mark.slow

COMPILER = "jax-cuda13-plugin", "jax-cuda13-pjrt", "nvidia-cuda-nvcc"


@pytest.fixture(scope="module")
def h100(shared):
    if missing := [name for name in COMPILER if harness.python_version(name) is None]:
        pytest.skip(f"install {' '.join(missing)} to compile for a GPU")
    description = (shared / "reference" / "h100.txtpb").read_text()
    topology = topologies.get_topology_desc(
        "t", "cuda", target_config=description, topology="1x1x1"
    )
    return jax.sharding.make_single_device_sharding(topology.devices[0])


def scratch_gigabytes(h100, function, args):
    """Compile by the way that a stored program takes, through an export and its bytes."""
    leaves, tree = jax.tree.flatten(args)

    def flat(*arrays):
        given = iter(arrays)
        whole = tree.unflatten(next(given) if is_array(leaf) else leaf for leaf in leaves)
        with platforms.assuming("gpu"):
            return jax.tree.leaves(function(*whole))

    shapes = [jax.ShapeDtypeStruct(x.shape, jax.typeof(x).dtype) for x in leaves if is_array(x)]
    stored = jax.export.export(jax.jit(flat), platforms=["cuda"])(*shapes).serialize()
    placed = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=h100) for x in shapes]
    lowered = jax.jit(jax.export.deserialize(stored).call).lower(*placed)
    assert lowering.host_calls(lowered.as_text()) == []
    assert lowering.rough_products(lowered.as_text()) == []
    return lowered.compile().memory_analysis().temp_size_in_bytes / 1e9


def tail():
    days = jx.datasets.simulate_utopia(21_000, missing=0.02)
    jx.fit_tail(days, "Y").quantile(0.9999, days.dropna()[:100])


def joint():
    jx.fit_joint(elliptical(chain(0.7, 5), 5.0).sample(7305, 0)).log_probability(7.0)


def grid():
    values = np.random.default_rng(0).gumbel(size=(50_000, 60))
    jx.grid.return_level(jx.grid.fit_gev(xr.DataArray(values, dims=["cell", "time"])), 100)


def bootstrap():
    sites = jx.datasets.copula("gaussian", 0.5).sample(21_000)
    jx.fit_conditional(sites, 0.95, given="Y1", constrained=True).probability(6.0, size=8)


@pytest.mark.parametrize(
    ("job", "most"), [(tail, 0.1), (joint, 0.1), (grid, 0.5), (bootstrap, 0.1)]
)
def test_the_programs_of_a_verb(h100, optimised, job, most):
    with calls_as_on("gpu") as calls, warnings.catch_warnings(action="ignore"):
        job()
    distinct = {
        (name, *(x.shape for x in jax.tree.leaves(args) if is_array(x))): (function, args)
        for name, function, args in calls
    }
    scratch = {key: scratch_gigabytes(h100, *call) for key, call in distinct.items()}
    assert 0 < max(scratch.values()) < most, scratch


@pytest.mark.parametrize(
    ("job", "most"),
    [
        (lambda: (jx.fit_gpd, (np.broadcast_to(1.0, (10**6, 100)),)), 3),
        (conditional_replicates.job, 1.5),
        (husler_reiss_folds.job, 0.5),
    ],
    ids=["gpd_million", "conditional_replicates", "husler_reiss_folds"],
)
@pytest.mark.parametrize("double", [True, False], ids=["float64", "float32"])
def test_the_batches_that_fill_a_card(h100, optimised, job, most, double):
    function, args = job()
    with jax.enable_x64(double):
        scratch = scratch_gigabytes(h100, function, args)
    assert 0 < scratch < most
