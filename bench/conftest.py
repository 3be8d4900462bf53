import time
from collections import defaultdict

import pytest

from bench import peers, report

SECTIONS = defaultdict(list)


def pytest_addoption(parser):
    parser.addoption("--docs", action="store_true", help="write the measured tables into docs/")


@pytest.fixture
def record():
    return lambda section, row: SECTIONS[section].append(row)


@pytest.fixture
def race(benchmark):
    """Time our function and its rivals turn about, after a warm-up; give each one's best seconds."""

    def run(ours, *rivals, rounds=9, repeats=1):
        best = [float("inf")] * len(rivals)

        def time_rivals():
            for i, rival in enumerate(rivals):
                for _ in range(repeats):
                    started = time.perf_counter()
                    rival()
                    best[i] = min(best[i], time.perf_counter() - started)

        turns = iter(range(rounds * repeats))

        def setup():
            if next(turns) % repeats == 0:
                time_rivals()

        for function in (ours, *rivals):
            function()
        benchmark.pedantic(ours, setup=setup, rounds=rounds * repeats)
        return benchmark.stats.stats.min, *best

    return run


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, exitstatus, config):
    for name, rows in SECTIONS.items():
        terminalreporter.section(name)
        terminalreporter.line(report.table(rows))
    terminalreporter.line(report.machine())
    if not peers.HAVE_R:
        terminalreporter.line(peers.NO_R)
    if config.getoption("--docs"):
        if exitstatus == 0 and peers.HAVE_R and not config.getoption("keyword"):
            report.write_docs(SECTIONS)
        else:
            terminalreporter.line(
                "The docs are unchanged: they need a whole, clean run with every peer"
            )
