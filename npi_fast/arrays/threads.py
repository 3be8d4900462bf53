"""Running serial kernels on several threads.

Threads live for one call. With no pool to share or inherit, calls are safe from any thread and
after a fork.
"""

import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from npi_fast.domain import show

Task = TypeVar("Task")

_MOST_THREADS = 1024
_INTEGERS = (int, np.integer)
_helper_state = threading.local()


def check_threads(threads: Any) -> None:
    whole = isinstance(threads, _INTEGERS) and not isinstance(threads, bool)
    if threads is not None and not (whole and threads > 0):
        raise ValueError(f"threads must be a positive integer or None, not {show(threads)}")


def configured_threads() -> int:
    import numba

    try:
        numba.threading_layer()
    except ValueError:
        # get_num_threads() would start Numba's threading layer, which may not survive a fork.
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


def stop_if_cancelled() -> None:
    """For a long task to call now and then: only the calling thread sees Ctrl-C itself."""
    interrupted = getattr(_helper_state, "interrupted", None)
    if interrupted is not None and interrupted.is_set():
        raise CancelledError


def run_tasks(work: Callable[[Task], object], tasks: Iterable[Task], threads: int | None) -> None:
    """Call `work` on each task. The earliest task's error is raised, whatever the threads.

    Tasks are drawn as needed, and must be short: Ctrl-C takes effect between them.
    """
    pending = enumerate(tasks)
    # A look ahead shows how many threads have anything to do.
    ahead = list(islice(pending, 2))
    if len(ahead) < 2 or threads == 1:
        for _, task in chain(ahead, pending):
            work(task)
        return
    wanted = min(int(threads or configured_threads()), _MOST_THREADS)
    ahead += islice(pending, max(wanted - 2, 0))
    queue = chain(ahead, pending)
    lock, interrupted = threading.Lock(), threading.Event()
    errors: dict[int, Exception] = {}

    def drain() -> None:
        number = sys.maxsize
        try:
            while not (errors or interrupted.is_set()):
                with lock:
                    drawn = next(queue, None)
                if drawn is None:
                    return
                number, task = drawn
                work(task)
        except Exception as error:
            errors[number] = error

    def assist() -> None:
        _helper_state.interrupted = interrupted
        drain()

    helpers = [threading.Thread(target=assist) for _ in range(min(wanted, len(ahead)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        drain()
        for helper in helpers:
            helper.join()
    except BaseException:
        interrupted.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()  # nothing may write to the result once the call has ended
        raise
    if errors:
        raise errors[min(errors)]
