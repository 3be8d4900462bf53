"""Reporting how far a long job has come.

A job only counts. One thread watches all jobs and draws those that have lasted, so a quick job
draws nothing and never loads rich.
"""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TextIO

from npi_fast.core.arguments import as_flag

Progress = Callable[[int, Any], object] | bool | None
Advance = Callable[[int], None]

DELAY = 1.0  # seconds that a job runs before it gets a bar that nobody asked for
_REDRAW_SECONDS = 0.1


@dataclass(eq=False)
class _Job:
    label: str
    total: int | None
    delay: float
    done: int = 0
    started: float = field(default_factory=time.monotonic)


def _is_terminal(stream: TextIO | None) -> bool:
    try:
        return stream is not None and stream.isatty()
    except (AttributeError, ValueError):  # a stand-in that only writes, or a closed file
        return False


@contextmanager
def _quick_turns() -> Iterator[None]:
    """An import gives up the GIL at every system call. Beside a busy thread it would take seconds."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(interval / 100)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


class _Bars:
    """The bars on the screen."""

    def __init__(self, stream: TextIO) -> None:
        with _quick_turns():
            from rich import console, progress

        self._console = console.Console(file=stream)
        self._rows = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TimeElapsedColumn(),
            console=self._console,
            get_time=time.monotonic,
        )
        self._tasks: dict[_Job, progress.TaskID] = {}
        self._live: Any = None

    def draw(self, jobs: Iterable[_Job]) -> None:
        from rich.live import Live

        for job in jobs:
            if job not in self._tasks:
                self._tasks[job] = self._rows.add_task(job.label, total=job.total)
                self._rows.tasks[-1].start_time = job.started
            self._rows.update(self._tasks[job], completed=job.done)
        if self._live is None and (self._console.is_interactive or self._console.is_jupyter):
            # Its own redirection would wrap messages, and read an unfinished line as markup.
            options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
            self._live = Live(
                self._rows, console=self._console, auto_refresh=False, transient=True, **options
            )
            self._live.start()
        if self._live is not None:
            self._live.refresh()

    def erase(self) -> None:
        live, self._live = self._live, None
        if live is not None:
            live.stop()

    def remove(self, job: _Job) -> None:
        if (task := self._tasks.pop(job, None)) is not None:
            self._rows.update(task, completed=job.done)
            self.erase()
            self._rows.remove_task(task)


class _Shared:
    """Stands for a stream that goes to the terminal on which bars are drawn."""

    def __init__(self, stream: TextIO, display: "_Display") -> None:
        self.stream, self._display = stream, display

    def write(self, text: str) -> int:
        return self._display.write(self.stream, text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


class _Display:
    """All running jobs. Text for the terminal erases their bars, which return below it."""

    def __init__(self) -> None:
        self._shared: dict[str, _Shared] = {}
        self.forget()

    def forget(self) -> None:
        self._lock, self._jobs = threading.RLock(), list[_Job]()
        self._bars: _Bars | None = None
        self._watcher: threading.Thread | None = None
        self._within_line, self._closing = False, threading.Event()

    def add(self, job: _Job) -> None:
        with self._lock:
            self._jobs.append(job)
            if not job.delay:
                self._draw()
            if self._watcher is None:
                watcher = threading.Thread(target=self._watch, name="npi-progress", daemon=True)
                watcher.start()
                self._watcher = watcher

    def remove(self, job: _Job) -> None:
        with self._lock, suppress(OSError):
            if job in self._jobs:
                self._jobs.remove(job)
            try:
                if self._bars:
                    self._bars.remove(job)
            finally:
                if self._bars and not self._jobs:
                    self._release_streams()

    def close(self) -> None:
        # Python kills a daemon thread wherever it is, and one that held the lock would leave an
        # abandoned job waiting for it for ever. So the watcher ends first.
        self._closing.set()
        if watcher := self._watcher:
            watcher.join()
        for job in self._jobs[:]:
            self.remove(job)

    def write(self, stream: TextIO, text: str) -> int:
        with self._lock:
            if self._bars and text:
                self._bars.erase()
                self._within_line = not text.endswith("\n")
            written = stream.write(text)
            stream.flush()
            return written

    def _watch(self) -> None:
        while not self._closing.wait(_REDRAW_SECONDS):
            with self._lock:
                if not self._jobs:
                    self._watcher = None
                    return
                self._draw()

    def _draw(self) -> None:
        now = time.monotonic()
        due = [job for job in self._jobs if now >= job.started + job.delay]
        if not due or self._within_line or sys.stderr is None:
            return
        if self._bars is None:
            self._bars = _Bars(self._share_streams())
        with suppress(OSError):  # a terminal that has gone must not stop the work
            self._bars.draw(due)

    def _share_streams(self) -> TextIO:
        """Send all that goes to a terminal through `write`, and return the real standard error."""
        errors = sys.stderr
        for name in ("stdout", "stderr"):
            if _is_terminal(stream := getattr(sys, name)) and not isinstance(stream, _Shared):
                # Kept after its use too: `print` on another thread may hold no reference to it.
                self._shared[name] = _Shared(stream, self)
                setattr(sys, name, self._shared[name])
        return errors.stream if isinstance(errors, _Shared) else errors

    def _release_streams(self) -> None:
        self._bars, self._within_line = None, False
        for name, shared in self._shared.items():
            if getattr(sys, name) is shared:
                setattr(sys, name, shared.stream)


_display = _Display()
atexit.register(_display.close)  # an abandoned generator must not leave the cursor hidden
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_display.forget)


@contextmanager
def tracking(progress: Progress, label: str, total: int | None) -> Iterator[Advance]:
    """A function for any thread to call with the amount that it has just done.

    `progress` is a function of (done, total), or whether to draw a bar on standard error. None
    draws one if that is a terminal, once the job has taken `DELAY`. A `total` of None is unknown.
    Jobs may nest, and each gets a line.
    """
    job, lock = _Job(label, total, DELAY if progress is None else 0), threading.Lock()

    def advance(amount: int) -> None:
        with lock:
            job.done += amount
            if callable(progress):
                progress(job.done, total)

    if callable(progress) or not (
        _is_terminal(sys.stderr) if progress is None else as_flag("progress", progress)
    ):
        yield advance
        return
    try:
        _display.add(job)
        yield advance
    finally:
        _display.remove(job)
