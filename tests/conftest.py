import dataclasses
import json
import os
from pathlib import Path

import jax
import pytest
from scipy import stats

import jaxtremes as jx


@pytest.fixture
def optimised():
    """For a test that spends most of its time computing."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("JAXTREMES_DATA"):
        pytest.skip(
            "set JAXTREMES_DATA to the folder that holds eva2023/, classics/ and reference/"
        )
    return Path(os.environ["JAXTREMES_DATA"])


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference" / "values.json").read_text())


@pytest.fixture(scope="session")
def design(shared):
    return json.loads((shared / "reference" / "design.json").read_text())


@pytest.fixture(scope="session")
def published(shared):
    return json.loads((shared / "reference" / "published.json").read_text())


@pytest.fixture(scope="session")
def joint_tails(shared):
    return json.loads((shared / "reference" / "joint_tails.json").read_text())


@pytest.fixture(scope="session")
def eva2023(shared):
    return jx.datasets.load_eva2023(shared / "eva2023")


@pytest.fixture(scope="session")
def task_4(eva2023, joint_tails):
    """For each cluster: its columns, its levels for p1 and for p2, and its reference values."""
    sites, (rare, common) = eva2023.utopula, stats.gumbel_r.isf([1 / 300, 12 / 300])
    return {
        name: (
            sites[[f"Y{i}" for i in cluster["columns"]]],
            {
                "log_p1": {f"Y{i}": rare if i <= 25 else common for i in cluster["columns"]},
                "log_p2": {f"Y{i}": rare for i in cluster["columns"]},
            },
            cluster,
        )
        for name, cluster in joint_tails["utopula"].items()
    }


@pytest.fixture(scope="session")
def utopia():
    return jx.datasets.simulate_utopia(2000, seed=3)


@pytest.fixture(scope="session")
def utopia_threshold(utopia):
    return jx.fit_threshold(utopia, "Y", 0.8, "Season + s(V3, k=5) + WindSpeed", "V3")


@pytest.fixture(scope="session")
def utopia_pot(utopia, utopia_threshold):
    return jx.fit_pot(utopia, "Y", utopia_threshold, scale="Season + V2", per_year=300)


@pytest.fixture(scope="session")
def saved_spatial():
    """A spatial model of six gauges with gaps. It is loaded, which is far quicker than a fit."""
    return jx.load(Path(__file__).parent / "io" / "saved" / "version-3" / "spatial.jxm")


@pytest.fixture(scope="session")
def spatial_with_threshold(saved_spatial):
    """A function that gives the saved spatial model another quantile as its threshold."""
    from jaxtremes.multivariate.spatial.result import fit_at

    gauges = saved_spatial.network.gauges
    return lambda quantile: fit_at(dataclasses.replace(gauges, quantile=quantile).network())


@pytest.fixture
def quick_spatial(monkeypatch):
    """`fit_spatial` with a short composite likelihood, for a test that needs no accuracy."""
    from jaxtremes.multivariate.spatial import rows

    settings = dataclasses.replace(rows.SPATIAL_SETTINGS, triples=2**10)
    monkeypatch.setattr(rows, "SPATIAL_SETTINGS", settings)


@pytest.fixture
def compilations():
    """A list that gains an entry whenever a program is lowered for compilation."""
    seen = []

    def listen(event, seconds, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
