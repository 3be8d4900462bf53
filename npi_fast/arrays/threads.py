"""Running serial kernels on several threads.

Threads live for one call. With no pool to share or inherit, calls are safe from any thread and
after a fork.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from npi_fast.core.arguments import show

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_THREADS = 1024
_INTEGERS = (int, np.integer)
_worker_state = threading.local()
_WAKE_SECONDS = 0.05
_stack_size_locks = [threading.Lock()]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _stack_size_locks.insert(0, threading.Lock()))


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
    """In a worker thread, raise CancelledError if the caller has had Ctrl-C. Long tasks poll it."""
    interrupted = getattr(_worker_state, "interrupted", None)
    if interrupted is not None and interrupted.is_set():
        raise CancelledError


def run_on_large_stack(work: Callable[[], Result], stack_bytes: int) -> Result:
    """Call `work` on a thread with a stack of `stack_bytes`; the caller waits, and sees Ctrl-C.

    After Ctrl-C the thread is abandoned, and ends at its next `stop_if_cancelled`.
    """
    outcome, interrupted, finished = Future[Result](), threading.Event(), threading.Event()

    def run() -> None:
        _worker_state.interrupted = interrupted
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        finished.set()

    try:
        with _stack_size_locks[0]:  # the size is a setting of the whole process
            before = threading.stack_size(-(-stack_bytes // 2**20) * 2**20)
            try:
                threading.Thread(target=run, name="npi-large-stack", daemon=True).start()
            finally:
                threading.stack_size(before)
        while not finished.wait(_WAKE_SECONDS):
            stop_if_cancelled()
    finally:
        interrupted.set()
    return outcome.result()


def run_tasks(work: Callable[[Task], object], tasks: Iterable[Task], threads: int | None) -> None:
    """Call `work` on each task, on up to `threads` threads, and raise the earliest task's error.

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
        _worker_state.interrupted = interrupted
        drain()

    helpers = [threading.Thread(target=assist) for _ in range(min(wanted, len(ahead)) - 1)]
    try:
        with contextlib.suppress(RuntimeError):  # a limit of the system: fewer threads will do
            for helper in helpers:
                helper.start()
        drain()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    except BaseException:
        interrupted.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()  # nothing may write to the result once the call has ended
        raise
    if errors:
        raise errors[min(errors)]
