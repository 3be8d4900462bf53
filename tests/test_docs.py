"""The examples in the README, the docs and the docstrings are true."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import npi_fast as npi
from tests.support import ROOT
from tests.test_interface import public_objects

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [
    "npi_fast",
    *(module.name for module in pkgutil.walk_packages(npi.__path__, "npi_fast.")),
]
DOCSTRINGS = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def check_examples(test, names):
    test.globs, report = names, []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


def documented_in(page):
    """The names whose docstrings the site puts on this page."""
    return {*re.findall(r"^::: (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)}


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    slugs = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    return slugs | documented_in(page)


@pytest.mark.slow
@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name)
def test_docstring(test):
    check_examples(test, {"npi": npi, "np": np})


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page, npi_command):
    text, names = page.read_text(encoding="utf-8"), {}  # so a page must import what it uses
    for kind, block in re.findall(
        r"^```(pycon|console)\n(.*?)^```", text, re.DOTALL | re.MULTILINE
    ):
        if kind == "pycon":
            check_examples(
                doctest.DocTestParser().get_doctest(block, {}, page.name, None, 0), names
            )
            continue
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            line, _, expected = step.partition("\n")
            program, *arguments = shlex.split(line)
            status, out, err = npi_command("", *arguments)
            assert (program, status, out) == ("npi", 0, expected), err
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), (link, anchor)


def test_the_reference_lists_every_public_name_and_no_other():
    assert set().union(*map(documented_in, PAGES)) == {path for path, _ in public_objects()}


def test_every_public_function_has_an_example():
    for path, item in public_objects():
        assert not inspect.isroutine(item) or ">>>" in item.__doc__, path


def test_the_architecture_page_names_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    sources = [f"{path}/" for top in ("npi_fast", "kernels") for path in (ROOT / top).rglob("*")]
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", text):
        assert any(path.endswith(f"/{name.rstrip('/')}/") for path in sources), name
