"""Putting a time limit on a call that has none."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")

_WATCH_SECONDS = 0.5


def in_background(call: Callable[[], Result]) -> Future[Result]:
    """On a daemon thread, since Python waits at exit for the threads of an executor."""
    future = Future[Result]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def awaited(
    future: Future[Result], seconds: float, watch: Callable[[], object] = lambda: None
) -> Result:
    """The result, unless time runs out or `watch` raises. Then it is cancelled, if it can be."""
    deadline = time.monotonic() + seconds
    try:
        while not wait([future], _WATCH_SECONDS).done:
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer in {seconds:.0f} seconds")
            watch()
        return future.result()
    finally:
        future.cancel()
