from concurrent.futures import ThreadPoolExecutor

import pytest

from npi_fast.core.progress import tracking
from tests.terminal import needs_terminal, on_terminal

START = """
        import sys, warnings
        from npi_fast.core import progress
        from npi_fast.core.progress import tracking
"""


@pytest.mark.parametrize("total", [400, None])
def test_a_function_hears_of_every_step_in_order(total):
    seen = []
    with (
        tracking(lambda *counts: seen.append(counts), "Adding", total) as advance,
        ThreadPoolExecutor(4) as pool,
    ):
        list(pool.map(advance, [2] * 200))
    assert seen == [(done, total) for done in range(2, 401, 2)]


@pytest.mark.parametrize("progress", [None, False, True])
def test_nothing_is_drawn_into_a_file(progress, capsys):
    with tracking(progress, "Adding", 1) as advance:
        advance(1)
    assert capsys.readouterr() == ("", "")


@needs_terminal
def test_a_quick_job_draws_nothing_and_does_not_load_rich():
    code = """
        progress.DELAY = 1000
        with tracking(None, "Adding", 1) as advance:
            advance(1)
        print("rich" in sys.modules)
    """
    with on_terminal(START + code) as terminal:
        assert (terminal.finish(), terminal.received) == (0, b"False\r\n")


@needs_terminal
def test_jobs_that_last_get_a_line_each_and_leave_no_trace():
    code = """
        streams = sys.stdout, sys.stderr
        print("before")
        with tracking(None, "Outer [/x]", None):
            with tracking(None, "Inner", 4) as advance:
                advance(1)
                input()
            input()
        print("after", streams == (sys.stdout, sys.stderr))
    """
    with on_terminal(START + code) as terminal:
        terminal.wait_for("25%")
        assert [line.split(" ")[0] for line in terminal.lines] == ["before", "Outer", "Inner"]
        assert terminal.lines[1].startswith("Outer [/x]")
        assert "%" not in terminal.lines[1]
        terminal.type("\n\n")
        assert (terminal.finish(), terminal.lines) == (0, ["before", "after True"])
        assert not terminal.screen.cursor.hidden


@needs_terminal
def test_text_printed_under_a_bar_stays_as_it_is():
    long = "word " * 30 + "end"
    code = f"""
        import time
        warnings.formatwarning = lambda message, *_: f"{{message}}\\n"
        with tracking(True, "Adding", 2) as advance:
            print("[bold]pump[/] :warning:", file=sys.stderr)
            print("[/valve] half", end="", file=sys.stderr, flush=True)
            time.sleep(0.3)
            print(" and half", file=sys.stderr)
            advance(1)
            input()
            warnings.warn("[red]" + {long!r})
            advance(1)
            input()
            print("a result")
    """
    with on_terminal(START + code, COLUMNS="80") as terminal:
        for share in ("50%", "100%"):
            terminal.wait_for(share)
            terminal.type("\n")
        assert terminal.finish() == 0
    first = ["[bold]pump[/] :warning:", "[/valve] half and half"]
    assert terminal.lines == [*first, "[red]" + long, "a result"]


@needs_terminal
@pytest.mark.parametrize("kind", ["xterm", "dumb"])
def test_a_job_that_is_never_ended_leaves_a_clean_terminal(kind):
    code = """
        job = tracking(True, "Adding", 2)
        job.__enter__()
        print("done")
        import time; time.sleep(0.3)
    """
    with on_terminal(START + code, TERM=kind) as terminal:
        assert (terminal.finish(), terminal.lines) == (0, ["done"])
    assert not terminal.screen.cursor.hidden
    assert (b"\x1b" in terminal.received) == (kind == "xterm")


@needs_terminal
def test_python_exits_though_an_abandoned_job_is_being_drawn():
    code = """
        progress._REDRAW_SECONDS = 0
        job = tracking(True, "Adding", 2)
        job.__enter__()
        import time; time.sleep(0.05)
        sys.setswitchinterval(60)  # the watcher gets no further turn unless it is waited for
    """
    with on_terminal(START + code) as terminal:
        assert (terminal.finish(), terminal.lines) == (0, [])
