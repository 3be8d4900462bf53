"""Progress bars on standard error, for jobs that last.

A job only counts its work. One thread draws the bars of all jobs, and imports nothing to do so:
beside a busy Python thread an import would take seconds.
"""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from importlib import import_module
from typing import Any, TextIO

from npi_fast import errors
from npi_fast.core.arguments import as_flag

Progress = Callable[[int, Any], object] | bool | None
Advance = Callable[[int], None]
_Screen = Callable[[Sequence[str]], None]  # shows these lines in place of the last

DELAY = 1.0  # seconds that a job runs before it gets a bar that nobody asked for
_REDRAW_SECONDS = 0.1
_WIDTH = 20


@dataclass(eq=False)
class _Bar:
    label: str
    total: int | None
    delay: float
    done: int = 0
    started: float = field(default_factory=time.monotonic)

    def is_due(self) -> bool:
        return time.monotonic() >= self.started + self.delay

    def __str__(self) -> str:
        seconds = time.monotonic() - self.started
        elapsed = timedelta(seconds=int(seconds))
        if not self.total:
            return f"{self.label} {elapsed}"
        share = min(self.done / self.total, 1)
        left = f", {timedelta(seconds=int(seconds / share - seconds))} left" if share > 1e-6 else ""
        return f"{self.label} [{'#' * int(share * _WIDTH):-<{_WIDTH}}] {share:.0%} {elapsed}{left}"


def _show_on_terminal(stream: TextIO, lines: Sequence[str]) -> None:
    """Draw lines below the cursor, and erase only from the cursor on, so no printed text is lost."""
    codes = "\x1b[J"
    if lines:
        # Scroll first, or the saved position of the cursor would be wrong. Cut long lines off.
        codes += "\x1bD" * len(lines) + f"\x1b[{len(lines)}A"
        codes += "\x1b7\x1b[?7l" + "".join(f"\r\n{line}" for line in lines) + "\x1b[?7h\x1b8"
    with suppress(OSError, ValueError):  # a terminal that has gone must not stop the work
        stream.write(codes)
        stream.flush()


def _screen_of(stream: TextIO, in_notebooks: bool) -> _Screen | None:
    """A function that redraws progress bars on a stream; None for a file or a dumb terminal."""
    if in_notebooks and type(stream).__module__.startswith("ipykernel."):
        output = import_module("IPython.display").display(
            {"text/plain": ""}, raw=True, display_id=True
        )
        return lambda lines: output.update({"text/plain": "\n".join(lines)}, raw=True)
    is_old_console = os.name == "nt" and not {"WT_SESSION", "TERM_PROGRAM"} & {*os.environ}
    with suppress(AttributeError, ValueError):  # no stream, one that only writes, or a closed one
        if stream.isatty() and os.getenv("TERM") not in ("dumb", "unknown") and not is_old_console:
            return partial(_show_on_terminal, stream)
    return None


class _Display:
    """The bars of all running jobs, and the thread that redraws them."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._bars: dict[_Bar, _Screen] = {}
        self._drawn_on: _Screen | None = None
        self._watcher: threading.Thread | None = None
        self._hiders = 0  # how many `hidden` blocks are open

    def add(self, bar: _Bar, screen: _Screen) -> None:
        with self._lock:
            self._bars[bar] = screen
            if bar.is_due():
                self._draw()
            if self._watcher is None:
                watcher = threading.Thread(target=self._watch, name="npi-progress", daemon=True)
                watcher.start()
                self._watcher = watcher

    def remove(self, bar: _Bar) -> None:
        with self._lock:
            self._bars.pop(bar, None)
            if bar.is_due():
                self._draw()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Erase the bars, and keep them away while the block prints."""
        with self._lock:
            self._hiders += 1
        try:
            self._draw()
            yield
        finally:
            with self._lock:
                self._hiders -= 1

    def close(self) -> None:
        # Python kills a daemon thread wherever it is, and one that held the lock would leave an
        # abandoned job waiting for it for ever. So the watcher ends first.
        self._closing.set()
        if watcher := self._watcher:
            watcher.join()
        self._bars.clear()
        self._draw()

    def _watch(self) -> None:
        while not self._closing.wait(_REDRAW_SECONDS):
            with self._lock:
                self._draw()
                if not self._bars:
                    self._watcher = None
                    return

    def _draw(self) -> None:
        with self._lock:
            if not self._hiders and (due := [bar for bar in [*self._bars] if bar.is_due()]):
                self._drawn_on = self._drawn_on or self._bars[due[0]]
                self._drawn_on([*map(str, due)])
            elif self._drawn_on:
                self._drawn_on([])
                self._drawn_on = None


_display = _Display()
bars_hidden = errors.around_warning = _display.hidden
atexit.register(_display.close)  # an abandoned generator must not leave its bar behind
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_display.reset)


@contextmanager
def tracking(progress: Progress, label: str, total: int | None) -> Iterator[Advance]:
    """Track a job: gives a function that any thread calls with the amount that it has just done.

    `progress` is a function of (done, total), or whether to draw a bar on standard error. None
    draws one if that is a terminal, once the job has taken `DELAY`. A `total` of None is unknown.
    Jobs may nest, and each gets a line.
    """
    bar, lock = _Bar(label, total, DELAY if progress is None else 0), threading.Lock()

    def advance(amount: int) -> None:
        with lock:
            bar.done += amount
            if callable(progress):
                progress(bar.done, total)

    is_wanted = progress is None or (not callable(progress) and as_flag("progress", progress))
    if not (screen := is_wanted and _screen_of(sys.stderr, in_notebooks=progress is not None)):
        yield advance
        return
    try:
        _display.add(bar, screen)
        yield advance
    finally:
        _display.remove(bar)
