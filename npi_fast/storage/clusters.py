"""Running tasks on dask.distributed, and connecting to it. Every wait has an end."""

import logging
import math
import operator
import os
import pickle
import pkgutil
import queue
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, reduce
from itertools import islice
from typing import Any

import distributed
from distributed.protocol.pickle import dumps

from npi_fast.errors import ArgumentTypeError, StoreError, TableError
from npi_fast.storage.failures import (
    UnreachableError,
    UnusableError,
    awaited,
    in_background,
    reason,
    without_password,
)

CONNECT_SECONDS = 4
_GREETING_SECONDS = 15  # for whatever has accepted the connection to prove a scheduler
ANSWER_SECONDS = 45  # past the 30 that a scheduler spends on reaching a worker that has died
WAIT_VARIABLE = "NPI_WAIT_FOR_WORKERS"
_WAIT_SECONDS = 60
_QUEUE_SECONDS = 24 * 3600  # for workers that a batch queue has been asked for
_STALL_SECONDS = 3600  # for any task to end, on workers that are there
_STARTING_SECONDS = 300
_CLOSING_SECONDS = 10
_POLL_SECONDS = 1
# Enough waiting tasks to keep every thread busy, and few enough that any sweep starts at once.
_TASKS_A_THREAD = 8
_FEWEST_IN_FLIGHT = 64

_VERSION, _PROTOCOL = "npi_fast:__version__", "npi_fast.storage.tasks:PROTOCOL"
_SAME = "The scheduler and every worker need the same npi-fast as here"


def check_client(client: Any) -> None:
    if not isinstance(client, distributed.Client):
        raise ArgumentTypeError(f"client must be a distributed.Client, not {type(client).__name__}")


def _ask(call: Callable[[], Any]) -> Any:
    """A client waits for ever on a scheduler that has stopped without closing its socket."""
    try:
        return awaited(in_background(call), ANSWER_SECONDS)
    except Exception as error:
        raise UnreachableError(f"the Dask scheduler was lost: {reason(error)}") from error


def worker_threads(client: Any) -> dict[str, int]:
    if client.status != "running":
        raise UnreachableError("the Dask scheduler was lost, or its client was closed")
    return dict(_ask(client.nthreads))


def seconds_for_workers(client: Any) -> float:
    """How long to wait while the cluster has none."""
    if (text := os.environ.get(WAIT_VARIABLE)) is not None:
        with suppress(ValueError):
            if 0 <= float(text) < math.inf:
                return float(text)
        raise ValueError(f"{WAIT_VARIABLE} must be a number of seconds, not {text!r}")
    cluster = client.cluster
    is_queued = not isinstance(cluster, distributed.LocalCluster) and getattr(cluster, "plan", None)
    return _QUEUE_SECONDS if is_queued else _WAIT_SECONDS


def _check_answer(who: str, name: str, found: Any) -> None:
    ours = pkgutil.resolve_name(name)
    if name == _VERSION and isinstance(found, ImportError):
        fault = f"cannot import npi-fast ({reason(found)})"
    elif isinstance(found, OSError) or found == ours:  # one that has just died does no harm
        return
    elif name == _VERSION and isinstance(found, str):
        fault = f"has npi-fast {found}, not {ours}"
    else:
        fault = "has another build of npi-fast"
    raise UnusableError(f"{who} {fault}. {_SAME}")


def _check_workers(client: Any, addresses: list[str]) -> None:
    # The question uses only the standard library, so any worker can read it.
    for name in (_VERSION, _PROTOCOL) if addresses else ():
        ask = partial(client.run, pkgutil.resolve_name, name, workers=addresses, on_error="return")
        try:
            answers = awaited(in_background(ask), ANSWER_SECONDS)
        except Exception as error:
            raise UnreachableError(f"a Dask worker did not answer: {reason(error)}") from error
        for address, found in answers.items():
            _check_answer(f"the Dask worker at {address}", name, found)


def check_installations(client: Any) -> None:
    """Of the workers that are there already, and of the scheduler, which Dask expects to match."""

    def on_scheduler(name: str) -> Any:
        try:
            return client.run_on_scheduler(pkgutil.resolve_name, name)
        except (ImportError, AttributeError) as error:
            return error

    seconds_for_workers(client)
    addresses = list(worker_threads(client))
    for name in (_VERSION, _PROTOCOL):
        _check_answer("the Dask scheduler", name, _ask(partial(on_scheduler, name)))
    _check_workers(client, addresses)


class _Watch:
    """Keeps count of the workers, which on a batch queue come and go one by one."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked, self.threads = client, set[str](), 0
        self._polled, self._staffed = -math.inf, time.monotonic()
        self.progressed = self._staffed

    def poll(self, at_once: bool = False) -> None:
        if not at_once and time.monotonic() - self._polled < _POLL_SECONDS:
            return
        workers = worker_threads(self._client)
        _check_workers(self._client, sorted(workers.keys() - self._checked))
        self._checked.update(workers)
        now = self._polled = time.monotonic()
        self.threads, patience = sum(workers.values()), seconds_for_workers(self._client)
        if workers:
            self._staffed = now
        else:
            self.progressed = now
        if now - self._staffed > patience:
            what = "lost all its workers, and no other came" if self._checked else "got no worker"
            raise UnreachableError(
                f"the cluster {what} in {patience:g} seconds. The same command resumes the table; "
                f"to wait longer, set {WAIT_VARIABLE}"
            )
        if now - self.progressed > max(patience, _STALL_SECONDS):
            raise UnreachableError(
                f"the workers finished no task in {now - self.progressed:.0f} seconds"
            )


def _on_worker(version: str, work: Callable[[Any], Any], task: Any) -> Any:
    """A worker that joins late can get a task before it has been asked for its version."""
    if (found := pkgutil.resolve_name(_VERSION)) != version:
        raise UnusableError(f"a Dask worker has npi-fast {found}, not {version}. {_SAME}")
    return work(task)


def _results(client: Any, futures: list[Any], watch: _Watch) -> list[Any]:
    def gather() -> Any:
        try:
            return client.gather(futures)
        except Exception as error:
            return error

    # This can take as long as a task, which is run again if its worker dies with the result.
    outcome = awaited(in_background(gather), math.inf, watch.poll)
    if isinstance(outcome, list):
        return outcome
    if isinstance(outcome, TableError | OSError | MemoryError):
        raise outcome
    watch.poll(at_once=True)  # which names the cause, if that is the scheduler or an installation
    if isinstance(outcome, distributed.KilledWorker):
        raise UnreachableError(
            "each worker that took one of the tasks died. They may lack memory"
        ) from outcome
    if isinstance(outcome, CancelledError):
        raise UnreachableError(f"the cluster gave up a task: {reason(outcome)}") from outcome
    raise StoreError(
        f"a worker failed with {type(outcome).__name__}: {reason(outcome)}"
    ) from outcome


def run_on_cluster(
    client: Any, work: Callable[[Any], Any], tasks: Iterable[Any], record: Callable[[Any], None]
) -> None:
    """Record each task's result as it finishes. The scheduler reruns the tasks of a worker that dies."""
    pending, running, watch = iter(tasks), set[Any](), _Watch(client)
    finished = queue.SimpleQueue[Any]()
    packed = dumps(partial(_on_worker, pkgutil.resolve_name(_VERSION), work))

    def submit(batch: list[Any]) -> Any:
        # Each is pickle.loads(packed)(task), in terms of the standard library alone. A worker that
        # lacks npi-fast then fails the task; if it could not even read it, it would shut down.
        calls = [[pickle.loads, packed, task] for task in batch]
        return client.map(partial(reduce, operator.call), calls, key="npi_write", pure=False)

    try:
        while True:
            watch.poll()
            limit = max(_TASKS_A_THREAD * watch.threads, _FEWEST_IN_FLIGHT)
            room = limit - len(running)
            if room >= limit // 4 and (batch := list(islice(pending, room))):
                for future in _ask(partial(submit, batch)):
                    running.add(future)
                    future.add_done_callback(finished.put)
            if not running:
                return
            with suppress(queue.Empty):
                done = [finished.get(timeout=_POLL_SECONDS)]
                done += [finished.get() for _ in range(finished.qsize())]
                running.difference_update(done)
                for result in _results(client, done, watch):
                    record(result)
                watch.progressed = time.monotonic()
    finally:
        if running and client.status == "running":
            _close(partial(client.cancel, list(running)))


def _close(call: Callable[[], object]) -> None:
    """A failure to clean up must not hide the error that led to it, nor outlast it for long."""
    with suppress(Exception):
        awaited(in_background(call), _CLOSING_SECONDS)


def _deaf_to_ctrl_c() -> None:
    """For this thread and all that it starts. A terminal interrupts every process of a command."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # which would undo the next line, if it came later
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    def start() -> Any:
        _deaf_to_ctrl_c()
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )

    with ExitStack() as stack:
        try:
            cluster = awaited(in_background(start), _STARTING_SECONDS)
            stack.callback(_close, cluster.close)
            client = distributed.Client(cluster, set_as_default=False)
        except Exception as error:
            raise UnreachableError(f"the workers did not start: {reason(error)}") from error
        stack.callback(_close, client.close)
        yield client


@contextmanager
def existing_cluster(address: str) -> Iterator[Any]:
    shown = without_password(address)
    connect = partial(distributed.Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
    try:
        client = awaited(in_background(connect), _GREETING_SECONDS)
    except OSError:
        raise UnreachableError(f"no Dask scheduler answered at {shown}") from None
    except ValueError as error:
        raise ValueError(
            f"{shown!r} is no scheduler address such as tcp://host:8786: {reason(error)}"
        ) from None
    except Exception as error:
        raise UnreachableError(
            f"cannot use a Dask scheduler at {shown}: {reason(error)}"
        ) from error
    try:
        yield client
    finally:
        _close(client.close)
