"""What ruff's rule on private members cannot see, and cycles of imports."""

import ast
import graphlib
import re
from pathlib import Path

import grimp

PACKAGE = Path(__file__).parent.parent / "jaxtremes"


def is_private(name):
    return (
        name.startswith("_")
        and not name.endswith("__")
        and name not in ("_replace", "_asdict", "_fields")
    )


def test_no_file_imports_or_inherits_the_private_names_of_another():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        stored = [x for x in nodes if isinstance(getattr(x, "ctx", None), ast.Store)]
        own |= {getattr(node, "attr", getattr(node, "id", "")) for node in stored}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        used |= {node.name for node in nodes if isinstance(node, ast.alias)}
        assert not set(filter(is_private, used - own)), path


def test_only_the_public_interface_of_jax_is_used():
    unstable = re.compile(
        r"jax\._[a-z]|jaxlib\.|from jax import _|jax\.(extend|interpreters|lib)\b"
    )
    assert not [path for path in PACKAGE.rglob("*.py") if unstable.search(path.read_text("utf-8"))]


def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("jaxtremes", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    # The package imports its public names on first use, and the commands call them through it.
    del imports["jaxtremes"]
    graphlib.TopologicalSorter(imports).prepare()
