"""The manual builds, covers the public names, and names nothing else. MkDocs checks its links."""

import calendar
import inspect
import pkgutil
import re
import subprocess
import sys
import typing
from pathlib import Path

import griffe
import pytest

import jaxtremes as jx

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
MODULES = [jx, *(x for name in jx.__all__ if inspect.ismodule(x := getattr(jx, name)))]
MODULES += [jx.numpyro, jx.sklearn]
FUNCTIONS = {
    f"{module.__name__}.{name}": found
    for module in MODULES
    for name in module.__all__
    if callable(found := getattr(module, name)) and not inspect.isclass(found)
}


def documented(page):
    return re.findall(r"^::: (\S+)", (ROOT / "docs" / "reference" / page).read_text("utf-8"), re.M)


def our_classes(annotation):
    origin = typing.get_origin(annotation) or annotation
    if inspect.isclass(origin) and origin.__module__.startswith("jaxtremes."):
        yield origin
    for argument in typing.get_args(annotation):
        yield from our_classes(argument)


@pytest.mark.slow
def test_the_manual_builds_and_its_examples_print_what_it_shows():
    # As a child of the tests, the build shares their compiled programs and their compiler's flags.
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_reference_has_every_public_name_once():
    # A module's entry shows the whole of its `__all__`.
    results = [name for name in documented("results.md") if name.count(".") == 1]
    listed = documented("functions.md") + results
    assert sorted(listed) == sorted(f"jaxtremes.{name}" for name in jx.__all__)


def test_the_reference_has_every_class_that_a_function_returns():
    public = [getattr(module, name) for module in (jx, jx.datasets) for name in module.__all__]
    returned = {
        result
        for function in public
        if callable(function) and not inspect.isclass(function)
        for result in our_classes(inspect.signature(function, eval_str=True).return_annotation)
    }
    assert len(returned) > 20
    listed = documented("results.md") + documented("functions.md")
    assert not returned - {pkgutil.resolve_name(name) for name in listed}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_name_in_a_page_is_public(page):
    for path in set(re.findall(r"\bjx((?:\.\w+)+)", page.read_text("utf-8"))):
        owner = jx
        for name in path[1:].split("."):
            assert name in getattr(owner, "__all__", dir(owner)), f"jx{path}"
            owner = getattr(owner, name)


def citations(text):
    """The last surname and the year of each citation, as in "Ferro and Segers (2003)"."""
    found = re.findall(r"([A-Z]\w+)(?: et al\.)?(?:'s)?\s+\(?((?:19|20)\d\d)[);]", text)
    return {(name, year) for name, year in found if name not in calendar.month_name}


def test_every_cited_source_is_in_the_list():
    public = [getattr(module, name) for module in MODULES for name in module.__all__]
    members = [x for each in public if inspect.isclass(each) for _, x in inspect.getmembers(each)]
    texts = [page.read_text("utf-8") for page in PAGES]
    texts += [each.__doc__ for each in public + members if isinstance(each.__doc__, str)]
    cited = citations("\n".join(texts))
    listed = (ROOT / "docs" / "methods" / "sources.md").read_text("utf-8").split("\n- ")
    assert len(cited) > 30
    for name, year in cited:
        assert any(name in entry and f"({year})" in entry for entry in listed), (name, year)


def faults_of(name, function):
    """Read as the manual reads it."""
    signature = inspect.signature(function)
    sections = griffe.Docstring(inspect.getdoc(function)).parse("google", warnings=False)
    found = {section.kind.value: section.value for section in sections}
    described = [x.name.lstrip("*") for x in found.get("parameters", []) if x.description]
    faults = set(described) ^ set(signature.parameters)
    if "returns" not in found and signature.return_annotation is not None:
        faults.add("the result")
    if f".{name.rpartition('.')[2]}(" not in str(found.get("examples")):
        faults.add("an example")
    return faults


def test_every_function_describes_its_arguments_and_result_and_has_an_example():
    assert len(FUNCTIONS) > 100
    faults = {name: faults_of(name, function) for name, function in FUNCTIONS.items()}
    assert {name: own for name, own in faults.items() if own} == {}


def test_an_argument_without_a_description_is_found():
    def fit(data, novel=1) -> int:
        """Fit.

        Args:
            data: A table.
        """

    assert faults_of("jx.fit", fit) == {"novel", "the result", "an example"}
