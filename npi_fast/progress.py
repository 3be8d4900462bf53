"""Reporting how far a long job has come."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from npi_fast.domain import as_flag

Progress = Callable[[int, int], object] | bool | None
Advance = Callable[[int], None]


@contextmanager
def _bar(label: str, total: int) -> Iterator[Callable[[int, int], object]]:
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
    errors = console.Console(stderr=True)
    with progress.Progress(*columns, console=errors, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done, _: bar.update(task, completed=done)


@contextmanager
def tracking(progress: Progress, label: str, total: int) -> Iterator[Advance]:
    """A function for any thread to call with the amount that it has just done.

    `progress` is a function of (done, total), or whether to draw a bar on standard error. None
    draws one if that is a terminal.
    """
    if not callable(progress):
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        if on_terminal if progress is None else as_flag("progress", progress):
            with _bar(label, total) as draw, tracking(draw, label, total) as advance:
                yield advance
        else:
            yield lambda _: None
        return
    done, lock = 0, threading.Lock()

    def report(amount: int) -> None:
        nonlocal done
        with lock:
            done += amount
            progress(done, total)

    yield report
