"""The documentation's examples, the demo and the benchmarks run."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import __main__ as benchmarks
from benchmarks import harness, report
from jaxtremes.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BENCHMARKS = [
    p.stem for p in sorted((ROOT / "benchmarks").glob("*.py")) if "def main(run" in p.read_text()
]


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore:The scores leave out")
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch, request):
    if "fit_tail(" in page.read_text(encoding="utf-8"):
        request.getfixturevalue("optimised")
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), "utf-8")
    runpy.run_path("page.py")
    for line in re.findall(r"^jaxtremes ([a-z-]+ \S+\.csv .*)", text.replace("\\\n", ""), re.M):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        assert stop.value.code == 0, line


def test_the_demo_prints_intervals_and_writes_a_plot(tmp_path):
    assert "intervals cover the truth" in python("scripts/demo.py", tmp_path / "demo.png")
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")
def test_a_benchmark_runs(name, tmp_path, capsys):
    assert name in benchmarks.GROUPS["all"]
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


def test_importing_is_light_and_respects_the_precision_setting():
    code = (
        "import sys, jax, jaxtremes as jx;"
        "heavy = {'matplotlib', 'typer', 'formulaic', 'scipy.stats', 'xarray', 'sklearn'};"
        "print(heavy & set(sys.modules));"
        "print(jx.gpd.sf(1, 0, 1, 0).dtype);"
        "pot = jx.fit_pot(jx.datasets.simulate_utopia(), 'Y', 60);"
        "print(pot.quantile(0.999).notna().all(axis=None))"
    )
    assert python("-c", code, JAX_ENABLE_X64="0").split() == ["set()", "float32", "True"]
