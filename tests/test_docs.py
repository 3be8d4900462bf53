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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name)
def test_docstring(test):
    check_examples(test, {"npi": npi, "np": np})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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


def test_every_public_function_has_an_example_and_is_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for path, item in public_objects():
        assert re.search(rf"\b{path.rpartition('.')[2]}\b", page), path
        assert not inspect.isroutine(item) or ">>>" in item.__doc__, path
