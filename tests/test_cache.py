import os
import subprocess
import sys

import jax
import pytest

import jaxtremes as jx

pytestmark = pytest.mark.slow


def test_a_second_run_compiles_nothing(tmp_path, utopia):
    utopia.to_csv(tmp_path / "data.csv", index=False)
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_EXPLAIN_CACHE_MISSES": "1"}
    command = [sys.executable, "-m", "jaxtremes", "quantile", tmp_path / "data.csv", "-r", "Y"]
    command.append("--no-covariates")
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout
    assert "PERSISTENT COMPILATION CACHE MISS" in first.stderr
    assert "PERSISTENT COMPILATION CACHE MISS" not in second.stderr
    assert (tmp_path / "jaxtremes").stat().st_mode & 0o777 == 0o700


def test_python_gets_the_cache_with_one_call_even_after_compiling(tmp_path, compilation_cache):
    jax.jit(lambda x: x + 1)(1.0)
    try:
        assert jx.use_cache(tmp_path / "own") == tmp_path / "own"
        jax.jit(lambda x: x + 2)(1.0)
    finally:
        jx.use_cache(compilation_cache)
    assert list((tmp_path / "own").iterdir())


@pytest.mark.parametrize("inner", ["", "inner"])
def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch, inner):
    before = jax.config.jax_compilation_cache_dir
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    monkeypatch.setenv("JAXTREMES_CACHE", str(tmp_path / "open" / inner))
    with pytest.warns(UserWarning, match="other users"):
        assert jx.use_cache() is None
    assert jax.config.jax_compilation_cache_dir == before
