"""The README's example and the demo run, and the import is light."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent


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


def test_the_readme_prints_what_it_shows_and_its_links_resolve(tmp_path, monkeypatch, capsys):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (ROOT / target).exists()
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), "utf-8")
    runpy.run_path("page.py")
    shown = re.findall(r"```text\n(.*?)```", text, re.S)
    assert capsys.readouterr().out.split() == " ".join(shown).split()


def test_the_demo_prints_intervals_and_writes_a_plot(tmp_path):
    assert "intervals cover the truth" in python("scripts/demo.py", tmp_path / "demo.png")
    assert (tmp_path / "demo.png").stat().st_size > 10_000


def test_importing_is_light_and_respects_the_precision_setting():
    code = (
        "import sys, jax, jaxtremes as jx;"
        "heavy = {'matplotlib', 'typer', 'jinja2', 'formulaic',"
        "'scipy.stats', 'xarray', 'sklearn'};"
        "print(heavy & set(sys.modules));"
        "print(jx.gpd.sf(1, 0, 1, 0).dtype);"
        "pot = jx.fit_pot(jx.datasets.simulate_utopia(), 'Y', 60);"
        "print(pot.quantile(0.999).notna().all(axis=None))"
    )
    assert python("-c", code, JAX_ENABLE_X64="0").split() == ["set()", "float32", "True"]
