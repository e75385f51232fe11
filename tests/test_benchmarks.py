"""Each benchmark runs in its quick mode, and reports what it measured."""

import importlib.metadata
import json
import sys
from pathlib import Path

import pytest

from benchmarks import __main__ as benchmarks
from benchmarks import harness, reading, report

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
BENCHMARKS = [
    p.stem for p in sorted((ROOT / "benchmarks").glob("*.py")) if "def main(run" in p.read_text()
]
# These score real records alone, and have no simulated stand-in.
NEED_DATA = {"contour_buoy", "danube", "joint_basins", "sites_uk", "spatial_basins"}


@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")
@pytest.mark.usefixtures("quick_spatial")
def test_a_benchmark_runs(name, tmp_path, capsys, request):
    assert name in benchmarks.GROUPS["all"]
    if name in NEED_DATA:
        request.getfixturevalue("shared")
    assert benchmarks.main([name, "--quick", "--output", str(tmp_path)]) == 0
    (result,) = json.loads((tmp_path / "results.json").read_text())
    assert (result["benchmark"], result["precision"]) == (name, "float64")
    assert result["jobs"] or result["tables"]
    assert all(job["first_seconds"] > 0 and job["peak_gigabytes"] > 0 for job in result["jobs"])
    table = (tmp_path / "results.md").read_text(encoding="utf-8")
    assert f"jax {result['versions']['jax']}" in table
    assert table in capsys.readouterr().out


def test_float32_benchmarks_run_in_a_process_of_their_own(tmp_path):
    assert benchmarks.main(["gpd_batch", "--quick", "--float32", "--output", str(tmp_path)]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    assert [result["precision"] for result in results] == ["float64", "float32"]
    assert all("SciPy" in result["jobs"][0]["peers"][-1]["peer"] for result in results)


def test_the_table_marks_where_a_peer_wins_and_what_failed():
    run = harness.Run(harness.Options(), [harness.Job("fit", 4.0, 0.5, 1.0, {"R": 2.0})], {}, ["S"])
    table = report.table([report.describe("job", run, "The answers disagree.")])
    assert "| R | 2 | 4 | **0.5** |" in table
    assert "not run: S." in table
    assert "job failed in float64. The answers disagree." in table


@pytest.mark.parametrize(
    ("path", "warned"),
    [
        ("/usr/lib/x86_64-linux-gnu/blas/libblas.so.3.11.0", True),
        ("/Library/Frameworks/R.framework/Resources/lib/libRblas.0.dylib", True),
        ("/usr/lib/x86_64-linux-gnu/openblas-pthread/libblas.so.3", False),
        ("/opt/intel/lib/libmkl_rt.so.2", False),
    ],
)
def test_the_table_names_the_blas_of_r_and_warns_of_the_reference_one(path, warned):
    run = harness.Run(harness.Options(), versions={"R's BLAS": harness.blas_name(path)})
    table = report.table([report.describe("job", run, "")])
    assert "R's BLAS" in table
    assert ("flatter us" in table) == warned


def test_the_table_sets_float32_beside_float64():
    results = []
    for precision, answers in ("float64", [2.0, 2.0, 2.0]), ("float32", [2.0, 2.04, float("nan")]):
        job = harness.Job("fit", 4.0, 0.5, 1.0, answers=answers)
        result = report.describe("job", harness.Run(harness.Options(), [job]), "")
        results.append(result | {"precision": precision})
    assert "| job | fit | 0.5 | 0.5 | 0.01 | 0.02 | 1 of 3 |" in report.table(results)


def test_a_failure_keeps_its_figures_and_ends_no_other_benchmark(tmp_path, monkeypatch):
    def failing(run):
        run.measure("A first job", lambda: 1)
        raise MemoryError("out of memory")

    def uninstalled(package):
        raise importlib.metadata.PackageNotFoundError(package)

    monkeypatch.setattr(reading, "main", failing)
    # As in a plain checkout on Windows.
    monkeypatch.setattr(importlib.metadata, "version", uninstalled)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert benchmarks.main(["reading", "gpd_million", "--quick", "--output", str(tmp_path)]) == 1
    first, second = json.loads((tmp_path / "results.json").read_text())
    assert (first["error"], second["error"]) == ("MemoryError: out of memory", "")
    assert len(first["jobs"]) == len(second["jobs"]) == 1
