"""`scripts/gpu`, with made-up results in place of those of an accelerator."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import harness, report
from benchmarks.gpu import __main__ as gpu
from benchmarks.gpu import comparison
from benchmarks.processes import run_apart

ROOT = Path(__file__).parent.parent


def result(name, precision, device, seconds, answers=(1.0, 2.0)):
    run = harness.Run(harness.Options(), [harness.Job(name, 9.0, seconds, 1.0, answers=[*answers])])
    return report.describe(name, run, "") | {"precision": precision, "device": device}


@pytest.fixture
def with_a_card(monkeypatch, tmp_path):
    """Run the command, with a function that gives each result of the card."""

    def run(on_card, *arguments, cores=16):
        def run_apart(name, options, precision, *, environment, **_):
            if environment.get("JAX_PLATFORMS") == "cpu":
                return result(name, precision, "cpu (cpu)", 6.0)
            return on_card(name, precision)

        monkeypatch.setattr(gpu, "run_apart", run_apart)
        monkeypatch.setattr(gpu, "accelerator_memory", lambda _: 60e9)
        monkeypatch.setattr(gpu, "core_count", lambda: cores)
        status = gpu.main([*arguments, "--output", str(tmp_path)])
        return status, (tmp_path / "results.md").read_text(encoding="utf-8")

    return run


@pytest.mark.parametrize("cores", [2, 16])
def test_the_table_names_the_card_and_gives_the_ratio(with_a_card, tmp_path, cores):
    status, table = with_a_card(lambda *job: result(*job, "gpu (Card)", 0.1), cores=cores)
    assert status == 0
    assert "Accelerator: 1 of gpu (Card)" in table
    assert ("up to 8 benchmarks at once" in table) == (cores == 16)
    assert "| threshold | threshold | float64 | 9 | 6 |  | 9 | 0.1 | 0 | 60 |" in table
    saved = json.loads((tmp_path / "results.json").read_text())
    assert len(saved) == 4 * len(gpu.BENCHMARKS + gpu.FURTHER_BENCHMARKS)
    assert (tmp_path / "chart.png").stat().st_size > 10_000


@pytest.mark.parametrize("answers", [(1.0, 2.2), (1.0, float("nan")), (1.0,)])
def test_answers_that_disagree_get_no_ratio(with_a_card, answers):
    status, table = with_a_card(lambda *job: result(*job, "gpu (Card)", 0.1, answers), "threshold")
    assert status == 1
    assert table.count("disagrees** |  |") == 2


def test_a_silent_fall_back_to_the_cpu_is_no_gpu_figure(with_a_card):
    status, table = with_a_card(lambda *job: result(*job, "cpu (cpu)", 0.1), "threshold")
    assert status == 1
    assert "JAX ran it on the CPU" in table
    assert "| 0.1 |" not in table


def test_a_job_that_fails_on_a_shared_card_is_tried_again_alone(with_a_card):
    tried = set()

    def on_card(*job):
        error = "" if job in tried else "out of memory"
        tried.add(job)
        return result(*job, "gpu (Card)", 0.1) | {"error": error}

    status, table = with_a_card(on_card, "threshold")
    assert (status, "out of memory" in table) == (0, False)


def test_a_further_benchmark_may_run_out_of_time(with_a_card):
    def on_card(name, precision):
        stopped = {"error": "It was stopped.", "out_of_time": True} if name == "mgp_fit" else {}
        return result(name, precision, "gpu (Card)", 0.1) | stopped

    status, table = with_a_card(on_card)
    assert status == 0
    assert "time did not allow all of mgp_fit." in table


def test_what_finds_no_time_is_named(with_a_card):
    status, table = with_a_card(None, "threshold", "--minutes", "0.1")
    assert status == 1
    assert table.count("No time was left") == 4


def test_benchmarks_that_share_a_card_take_turns_at_their_warm_calls(tmp_path, monkeypatch):
    fcntl, locked = pytest.importorskip("fcntl"), []
    monkeypatch.setenv(harness.TURNS_VARIABLE, str(tmp_path / "turns"))

    def try_to_lock():
        with open(tmp_path / "turns", "w") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked.append(False)
            except BlockingIOError:
                locked.append(True)

    harness.Run(harness.Options()).measure("A job", try_to_lock, 2)
    assert locked == [False, True, True]


def test_an_answer_that_neither_side_found_is_no_disagreement():
    assert report.answer_gaps([None, 2.0], [None, 2.0]).tolist() == [0, 0]
    assert comparison.is_sound([])


def test_a_benchmark_is_stopped_when_its_time_is_up():
    found = run_apart("threshold", harness.Options(), "float64", seconds=0.01)
    assert "stopped" in found["error"]


@pytest.mark.slow
def test_it_runs_from_any_folder_and_skips_a_job_whose_package_is_missing(tmp_path):
    (tmp_path / "xarray.py").write_text("raise ModuleNotFoundError('absent', name='xarray')")
    settings = {"PYTHON": sys.executable, "PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [ROOT / "scripts" / "gpu", "grid_fit", "gpd_million", "--quick"],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    table = (tmp_path / "build/gpu/results.md").read_text(encoding="utf-8")
    assert "JAX found no GPU" in table
    assert "grid_fit on the CPU in float32 was skipped. It needs xarray" in table
    assert table.count("| gpd_million |") == 2
