import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxtremes as jx

pytestmark = pytest.mark.slow


COUNTED = """
import json, sys, warnings
import jax, numpy as np, pandas as pd
import jaxtremes as jx
from jaxtremes.numerics.programs.program import Program

events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
trace = Program._trace
Program._trace = lambda *args: events.append("traced") or trace(*args)
jx.use_cache(sys.argv[1])
warnings.simplefilter("ignore")
days = jx.datasets.simulate_utopia(1500)[["Y", "V3", "Season"]]
shocks = np.random.default_rng(0).gumbel(size=(1500, 3))
sites = pd.DataFrame(np.maximum(shocks[:, :2], shocks[:, 2:] - 1), columns=["a", "b"])
answer = {job}
traces, loads, programs = (
    sum(word in event for event in events) for word in ("traced", "hits", "backend_compile")
)
print(json.dumps([float(answer), traces, programs - loads]))
"""


def start(job, folder, *flags, **settings):
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k} | settings
    command = [sys.executable, *flags, "-c", COUNTED.format(job=job), folder]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


def finish(process):
    """The answer, and the numbers of traces and of compilations."""
    return json.loads(process.communicate()[0])


@pytest.mark.parametrize(
    ("job", "programs"),
    [
        ('jx.fit_pot(days, "Y", 60, per_year=300).return_level(100).iloc[0, 0]', 1),
        ('jx.fit_tail(days, "Y").quantile(0.999, days[:1]).iloc[0, 0]', 4),
        ("jx.fit_joint(sites).log_probability(7.0)", 8),
    ],
    ids=["pot", "tail", "joint"],
)
def test_a_second_process_neither_traces_nor_compiles(tmp_path, job, programs):
    first, second = (finish(start(job, tmp_path)) for _ in range(2))
    assert 0 < first[2] <= programs
    assert first[1] > 0
    assert second == [first[0], 0, 0]


def test_processes_at_once_agree_and_a_changed_source_is_compiled_again(tmp_path):
    job, cache = 'jx.fit_gpd(days["Y"]).params.shape', tmp_path / "cache"
    shutil.copytree(Path(jx.__file__).parent, tmp_path / "jaxtremes")
    copy = {"PYTHONPATH": str(tmp_path)}
    first, second = map(finish, [start(job, cache, "-P", **copy) for _ in range(2)])
    assert first[0] == second[0]
    assert finish(start(job, cache, "-P", **copy))[:2] == [first[0], 0]

    kernel = tmp_path / "jaxtremes/univariate/samples/kernel.py"
    kernel.write_text(kernel.read_text().replace("(params * units)", "(2 * params * units)"))
    assert finish(start(job, cache, "-P", **copy))[0] == 2 * first[0]


def test_the_command_keeps_its_programs_in_a_private_folder(tmp_path, utopia):
    utopia.to_csv(tmp_path / "data.csv", index=False)
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    command = [sys.executable, "-m", "jaxtremes", "quantile", tmp_path / "data.csv", "-r", "Y"]
    subprocess.run([*command, "--threshold", "60"], env=environment, check=True)
    assert (tmp_path / "jaxtremes").stat().st_mode & 0o777 == 0o700
    assert {p.stat().st_mode & 0o777 for p in (tmp_path / "jaxtremes").glob("*.program")} == {0o600}


def test_python_gets_the_cache_with_one_call_even_after_compiling(tmp_path, compilation_cache):
    jax.jit(lambda x: x + 1)(1.0)
    try:
        assert jx.use_cache(tmp_path / "own") == tmp_path / "own"
        jax.jit(lambda x: x + 2)(1.0)
    finally:
        jx.use_cache(compilation_cache)
    assert list((tmp_path / "own").iterdir())


def test_no_other_user_can_enter_the_cache_whatever_the_umask(tmp_path, compilation_cache):
    (tmp_path / "readable").mkdir(mode=0o755)
    umask = os.umask(0o002)
    try:
        for folder in tmp_path / "readable", tmp_path / "new" / "nested":
            assert jx.use_cache(folder) == folder
            used = Path(jax.config.jax_compilation_cache_dir)
            assert used.is_relative_to(folder)
            assert used.stat().st_mode & 0o077 == 0
    finally:
        os.umask(umask)
        jx.use_cache(compilation_cache, megabytes=10_000)


@pytest.mark.parametrize("mode", [0o777, 0o775, 0o730], ids=oct)
@pytest.mark.parametrize("inner", ["", "inner", "inner/deeper"])
def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch, inner, mode):
    before = jax.config.jax_compilation_cache_dir
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(mode)
    monkeypatch.setenv("JAXTREMES_CACHE", str(tmp_path / "open" / inner))
    with pytest.warns(UserWarning, match="other users"):
        assert jx.use_cache() is None
    assert jax.config.jax_compilation_cache_dir == before
