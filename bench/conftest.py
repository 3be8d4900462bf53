import itertools
import shutil
from collections import defaultdict
from pathlib import Path

import pytest

from bench import peers, report
from bench.timing import best_times

SECTIONS = defaultdict(list)
REMARKS = []
DOCS_OUTCOME = pytest.StashKey[str]()


def pytest_addoption(parser):
    parser.addoption("--docs", action="store_true", help="write the measured tables into docs/")
    parser.addoption("--seed", type=int, default=0, help="draws the random shapes of grids")
    parser.addoption("--aralia", metavar="FOLDER", help="holds the Aralia fault trees, as XML")


def pytest_collection_finish(session):
    if session.config.getoption("--docs"):
        try:
            report.read_docs()  # a broken mark should not wait for the end of a long run
        except report.DocsError as error:
            raise pytest.UsageError(error) from None


@pytest.fixture
def record():
    return lambda section, row: SECTIONS[section].append(row)


@pytest.fixture
def remark():
    """Print a line after the tables."""
    return REMARKS.append


@pytest.fixture
def fresh_path(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("tables"), itertools.count()
    yield lambda: folder / str(next(numbers))
    shutil.rmtree(folder)


@pytest.fixture
def race(benchmark):
    """Time our function and its rivals turn about, after a warm-up; give each one's best seconds."""

    def run(ours, *rivals, rounds=9, repeats=1):
        best = [float("inf")] * len(rivals)

        def time_rivals():
            best[:] = map(min, best, best_times(rivals, 1, repeats))

        turns = iter(range(rounds * repeats))

        def setup():
            if next(turns) % repeats == 0:
                time_rivals()

        for function in (ours, *rivals):
            function()
        benchmark.pedantic(ours, setup=setup, rounds=rounds * repeats)
        return benchmark.stats.stats.min, *best

    return run


def _is_partial(session):
    config = session.config
    left_out = config.pluginmanager.get_plugin("terminalreporter").stats.keys() & {
        "deselected",
        "skipped",
    }
    ignored = any(config.getoption(name, None) for name in ("ignore", "ignore_glob", "lf"))
    return bool(left_out or ignored) or not all(Path(path).is_dir() for path in config.args)


def pytest_sessionfinish(session, exitstatus):
    if not session.config.getoption("--docs"):
        return
    try:
        if exitstatus != 0 or not peers.HAVE_R:
            raise report.DocsError("they need a clean run with every peer")
        whole = report.published(SECTIONS)
        whole = report.whole_sections(whole) if _is_partial(session) else whole
        if not whole:
            raise report.DocsError("this run measured no section in full")
        report.write_docs(whole)
        session.config.stash[DOCS_OUTCOME] = f"Written to the docs: {', '.join(whole)}"
    except report.DocsError as error:
        session.config.stash[DOCS_OUTCOME] = f"The docs are unchanged: {error}"
        session.exitstatus = exitstatus or pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    for name, rows in SECTIONS.items():
        terminalreporter.section(name)
        terminalreporter.line(report.table(rows))
    for line in (*REMARKS, report.machine()):
        terminalreporter.line(line)
    if not peers.HAVE_R:
        terminalreporter.line(peers.NO_R)
    if DOCS_OUTCOME in config.stash:
        terminalreporter.line(config.stash[DOCS_OUTCOME])
