"""The manual covers the public names, and names nothing else. MkDocs checks its links."""

import inspect
import pkgutil
import re
import typing
from pathlib import Path

import pytest

import jaxtremes as jx

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def documented(page):
    return re.findall(r"^::: (\S+)", (ROOT / "docs" / page).read_text("utf-8"), re.M)


def our_classes(annotation):
    origin = typing.get_origin(annotation) or annotation
    if inspect.isclass(origin) and origin.__module__.startswith("jaxtremes."):
        yield origin
    for argument in typing.get_args(annotation):
        yield from our_classes(argument)


def test_the_reference_has_every_public_name_once():
    # A module's entry shows the whole of its `__all__`.
    results = [name for name in documented("results.md") if name.count(".") == 1]
    listed = documented("reference.md") + results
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
    assert not returned - {pkgutil.resolve_name(name) for name in documented("results.md")}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_name_in_a_page_is_public(page):
    for path in set(re.findall(r"\bjx((?:\.\w+)+)", page.read_text("utf-8"))):
        owner = jx
        for name in path[1:].split("."):
            assert name in getattr(owner, "__all__", dir(owner)), f"jx{path}"
            owner = getattr(owner, name)


def test_the_readme_lists_every_page():
    table = "\n".join(re.findall(r"^\| \[.*", README.read_text("utf-8"), re.M))
    assert sorted(re.findall(r"\(docs/([\w-]+\.md)\)", table)) == [page.name for page in PAGES]
