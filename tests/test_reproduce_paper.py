"""The script that reproduces the paper, on small simulated data."""

import ast
import importlib
import math
import re
import sys
from pathlib import Path

import pytest

import jaxtremes as jx

pytestmark = pytest.mark.slow

SCRIPTS = Path(__file__).parents[1] / "scripts"
TABLES = [*(f"table-{number}" for number in range(1, 11)), "extra-table"]
FIGURES = [f"figure-{number}" for number in range(1, 10)]
LIBRARIES = {"jaxtremes", "matplotlib", "numpy", "pandas", "paper", "scipy"}


@pytest.fixture
def main(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("reproduce_paper").main


def test_a_quick_run_has_every_table_and_figure(main, tmp_path, capsys):
    assert main(["--quick", "--output", str(tmp_path / "report.html")]) == 0
    assert "[20/20]" in capsys.readouterr().err
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    sections = dict(re.findall(r'<section id="(.+?)">(.+?)</section>', page, re.DOTALL))
    assert sorted(sections) == sorted(TABLES + FIGURES)
    for name, section in sections.items():
        assert "No result" not in section, name
        assert ('src="data:image/png;base64,' if name in FIGURES else "<table>") in section, name
        cells = re.findall(r'<td class="ours">(.*?)</td>', section)
        assert cells or name in FIGURES, name
        if name != "table-3":  # It has only ticks and crosses.
            numbers = [float(cell.replace("−", "-").replace(",", "")) for cell in cells]
            assert all(map(math.isfinite, numbers)), name
    assert re.search(r"The truth is \d", sections["table-5"])
    assert re.search(r'<td class="truth">\d', sections["figure-5"])
    assert "The paper&#39;s numbers are for other data" in page
    assert "−4.834<sup>†</sup>" in sections["table-9"]
    assert "Correction" in sections["table-9"]
    assert "fit_tail" in sections["table-4"]
    assert "fit_tail" in sections["table-5"]
    assert "fit_joint" in sections["table-6"]


def test_a_shared_fit_warns_each_user_and_a_missing_extra_is_named(main, utopia, monkeypatch):
    notices = importlib.import_module("paper.notices")
    drop_a_row = notices.shared(lambda: jx.compare_imputers(utopia.shift(), ["median"], 2))
    for _ in range(2):
        with pytest.warns(jx.DataWarning, match="^Gaps: "), notices.about("Gaps"):
            drop_a_row()
    monkeypatch.setitem(sys.modules, "quantile_forest", None)
    with pytest.warns(jx.FitWarning, match=r"jaxtremes\[forest\]"), notices.attempted():
        jx.fit_forest_threshold(utopia, "Y")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["."], "has no Amaurot.csv. Download it"),
        ([".", "--tasks", "4"], "has no UtopulaU1.csv. Download it"),
        (["absent"], "is not a folder"),
        (["--output", "absent/report.html"], "Cannot write"),
    ],
)
def test_missing_files_stop_it_at_once(main, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert message in capsys.readouterr().err


def test_only_the_public_api_is_used():
    public = {"jx": [*jx.__all__, "__version__"]}
    public |= {f"jx.{name}": getattr(jx, name).__all__ for name in ("datasets", "plot")}
    for path in [SCRIPTS / "reproduce_paper.py", *(SCRIPTS / "paper").glob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = (
                    [node.module] if "module" in node._fields else [n.name for n in node.names]
                )
                for module in modules:
                    assert module.split(".")[0] in LIBRARIES | sys.stdlib_module_names, path
                    # The page shares the templates of the package's own reports.
                    inner = "jaxtremes" in module and not module.startswith("jaxtremes.pages")
                    assert not inner or ast.unparse(node) == "import jaxtremes as jx"
            elif isinstance(node, ast.Attribute):
                assert not re.match(r"_[^_]", node.attr), (path, node.attr)
                assert node.attr in public.get(ast.unparse(node.value), [node.attr]), path
