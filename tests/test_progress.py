from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import pytest
from jupyter_client.manager import run_kernel

from npi_fast.core.progress import tracking
from tests.terminal import COLUMNS, needs_terminal, on_terminal

START = """
        import sys, warnings
        from npi_fast import errors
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
        print("before")
        with tracking(None, "Outer [/x]", None):
            with tracking(None, "Inner", 4) as advance:
                advance(1)
                input()
            input()
        print("after")
    """
    with on_terminal(START + code) as terminal:
        terminal.wait_for("25%")
        assert [line.split(" ")[0] for line in terminal.lines] == ["before", "", "Outer", "Inner"]
        assert terminal.lines[2].startswith("Outer [/x]")
        assert "%" not in terminal.lines[2]
        terminal.type("\n\n")
        assert (terminal.finish(), terminal.lines) == (0, ["before", "after"])
        assert not terminal.screen.cursor.hidden


@needs_terminal
def test_a_bar_appears_beside_a_busy_thread_with_no_import_and_no_change_to_the_interpreter():
    code = """
        import select
        def state():
            return sys.stdout, sys.stderr, sys.getswitchinterval(), set(sys.modules)
        progress.DELAY, sys.setswitchinterval, before = 0.2, None, state()
        with tracking(None, "Adding", None):
            while not select.select([0], [], [], 0)[0]:
                sum(i for i in range(10**6))
            during = state()
        print(before == during == state())
    """
    with on_terminal(START + code) as terminal:
        terminal.wait_for("Adding")
        terminal.type("\n")
        assert (terminal.finish(), terminal.lines) == (0, ["True"])


@needs_terminal
@pytest.mark.parametrize("earlier", [0, 400], ids=["at the top", "at the bottom"])
def test_text_printed_under_a_bar_stays_as_it_is(earlier):
    long = "word " * 50 + "end"
    code = f"""
        print(end="\\n" * {earlier})
        with tracking(True, "Adding" * 20, None), tracking(True, "Adding", 4) as advance:
            print("[bold]pump[/] :warning:", file=sys.stderr)
            advance(1)
            input()
            print("[/valve] half", end="", flush=True)
            advance(1)
            input()
            print(" and half")
            advance(1)
            input()
            print({long!r})
            print("a result", end="", flush=True)
    """
    with on_terminal(START + code) as terminal:
        for share in ("25%", "50%", "75%"):
            terminal.wait_for(share)
            terminal.type("\n")
        assert terminal.finish() == 0
    first = ["[bold]pump[/] :warning:", "[/valve] half and half"]
    *lines, rest, last = filter(None, terminal.lines)
    assert (lines, last) == ([*first, long[:COLUMNS].rstrip()], "a result")
    assert rest.startswith(long[COLUMNS:])  # it was printed over a bar


@needs_terminal
def test_our_own_warnings_messages_and_rows_share_no_line_with_a_bar():
    code = """
        from npi_fast.cli.common.output import Output, say
        warnings.formatwarning = lambda message, *_: f"{message}\\n"
        for show in (errors.warn, lambda _: [say("a"), say("b")], Output().write_columns):
            with tracking(True, "Adding", 2):
                show("a\\nb" if show is errors.warn else {"a": ["b"]})
    """
    with on_terminal(START + code) as terminal:
        assert (terminal.finish(), terminal.lines) == (0, ["a", "b"] * 3)


@pytest.mark.slow
def test_a_notebook_shows_a_bar_that_was_asked_for_in_an_output_of_its_own():
    code = """
        from npi_fast.core.progress import tracking
        with tracking(None, "Unasked", 1), tracking(True, "Adding", 1):
            print("a result")
    """
    messages = []
    with run_kernel(startup_timeout=120) as kernel:
        reply = kernel.execute_interactive(dedent(code), output_hook=messages.append, timeout=120)
    assert reply["content"]["status"] == "ok"
    kinds = [message["msg_type"] for message in messages]
    frames = [x["content"]["data"]["text/plain"] for x in messages if "data" in x["content"]]
    assert kinds.count("display_data") == 1
    assert {frame.partition(" ")[0] for frame in frames} == {"Adding", ""}
    assert frames[-1] == ""
    assert "".join(x["content"].get("text", "") for x in messages) == "a result\n"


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
