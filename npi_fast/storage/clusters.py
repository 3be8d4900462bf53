"""Starting or joining a Dask cluster, and running tasks on it. Every wait has a time limit."""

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
from multiprocessing import resource_tracker
from typing import Any

import distributed
from distributed.protocol.pickle import dumps

from npi_fast.errors import StoreError, TableError
from npi_fast.storage.failures import UnreachableError, UnusableError, reason, without_password
from npi_fast.storage.stores.remote import in_background, result_within

_CONNECT_SECONDS = 4
_GREETING_SECONDS = 15  # for whatever has accepted the connection to prove a scheduler
ANSWER_SECONDS = 45  # past the 30 that a scheduler spends on reaching a worker that has died
_WAIT_VARIABLE = "NPI_WAIT_FOR_WORKERS"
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
_NEED_SAME = "The scheduler and every worker need the same npi-fast as here"


def _ask(call: Callable[[], Any], failure: str = "the Dask scheduler was lost") -> Any:
    """Make a call to the cluster with a time limit. A client would wait for ever on a hung peer."""
    try:
        return result_within(ANSWER_SECONDS, in_background(call))
    except Exception as error:
        raise UnreachableError(f"{failure}: {reason(error)}") from error


def worker_threads(client: Any) -> dict[str, int]:
    if client.status != "running":
        raise UnreachableError("the Dask scheduler was lost, or its client was closed")
    return dict(_ask(client.nthreads))


def seconds_for_workers(client: Any) -> float:
    """How long to wait for a Dask worker to appear while the cluster has none."""
    if (text := os.environ.get(_WAIT_VARIABLE)) is not None:
        with suppress(ValueError):
            if 0 <= float(text) < math.inf:
                return float(text)
        raise ValueError(f"{_WAIT_VARIABLE} must be a number of seconds, not {text!r}")
    cluster = client.cluster
    is_queued = not isinstance(cluster, distributed.LocalCluster) and getattr(cluster, "plan", None)
    return _QUEUE_SECONDS if is_queued else _WAIT_SECONDS


def _check_answer(who: str, name: str, found: Any) -> None:
    """Raise if a Dask process reported an npi-fast version or task format other than ours."""
    ours = pkgutil.resolve_name(name)
    if name == _VERSION and isinstance(found, ImportError):
        fault = f"cannot import npi-fast ({reason(found)})"
    elif isinstance(found, OSError) or found == ours:  # one that has just died does no harm
        return
    elif name == _VERSION and isinstance(found, str):
        fault = f"has npi-fast {found}, not {ours}"
    else:
        fault = "has another build of npi-fast"
    raise UnusableError(f"{who} {fault}. {_NEED_SAME}")


def _check_workers(client: Any, addresses: list[str]) -> None:
    """Raise unless the workers at `addresses` have our version of npi-fast and our protocol."""
    # The call uses only the standard library, so any worker can read it.
    for name in (_VERSION, _PROTOCOL) if addresses else ():
        ask = partial(client.run, pkgutil.resolve_name, name, workers=addresses, on_error="return")
        for address, found in _ask(ask, "a Dask worker did not answer").items():
            _check_answer(f"the Dask worker at {address}", name, found)


def check_installations(client: Any) -> None:
    """Raise unless the scheduler and the present workers have the same npi-fast as we do."""

    def on_scheduler(name: str) -> Any:
        try:
            return client.run_on_scheduler(pkgutil.resolve_name, name)
        except (ImportError, AttributeError) as error:
            return error

    seconds_for_workers(client)  # raises now if the environment variable is invalid
    addresses = list(worker_threads(client))
    for name in (_VERSION, _PROTOCOL):
        _check_answer("the Dask scheduler", name, _ask(partial(on_scheduler, name)))
    _check_workers(client, addresses)


class _WorkerMonitor:
    """Checks a cluster's workers as they come and go, and raises if there are none or they stall."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked, self.threads = client, set[str](), 0
        self._polled_at, self._workers_at = -math.inf, time.monotonic()
        self.progress_at = self._workers_at

    def poll(self, at_once: bool = False) -> None:
        """Ask the scheduler for its workers and check them; once a second, unless `at_once`."""
        if not at_once and time.monotonic() - self._polled_at < _POLL_SECONDS:
            return
        workers = worker_threads(self._client)
        _check_workers(self._client, sorted(workers.keys() - self._checked))
        self._checked.update(workers)
        now = self._polled_at = time.monotonic()
        self.threads, patience = sum(workers.values()), seconds_for_workers(self._client)
        if workers:
            self._workers_at = now
        else:
            self.progress_at = now
        if now - self._workers_at > patience:
            what = "lost all its workers, and no other came" if self._checked else "got no worker"
            raise UnreachableError(
                f"the cluster {what} in {patience:g} seconds. The same command resumes the table; "
                f"to wait longer, set {_WAIT_VARIABLE}"
            )
        if (stalled := now - self.progress_at) > max(patience, _STALL_SECONDS):
            raise UnreachableError(f"the workers finished no task in {stalled:.0f} seconds")


def _on_worker(version: str, work: Callable[[Any], Any], task: Any) -> Any:
    """Run `work(task)` after checking this worker's version, in case the client has not yet."""
    if (found := pkgutil.resolve_name(_VERSION)) != version:
        raise UnusableError(f"a Dask worker has npi-fast {found}, not {version}. {_NEED_SAME}")
    return work(task)


def _results(client: Any, futures: list[Any], monitor: _WorkerMonitor) -> list[Any]:
    """The results of finished tasks. A failure of the cluster is raised as a `StoreError`."""

    def gather() -> Any:
        try:
            return client.gather(futures)
        except Exception as error:
            return error

    # This can take as long as a task, which is run again if its worker dies with the result.
    outcome = result_within(math.inf, in_background(gather), monitor.poll)
    if isinstance(outcome, list):
        return outcome
    if isinstance(outcome, TableError | OSError | MemoryError):
        raise outcome
    monitor.poll(at_once=True)  # which names the cause, if that is the scheduler or an installation
    if isinstance(outcome, distributed.KilledWorker):
        message = "each worker that took one of the tasks died. They may lack memory"
        raise UnreachableError(message) from outcome
    if isinstance(outcome, CancelledError):
        raise UnreachableError(f"the cluster gave up a task: {reason(outcome)}") from outcome
    message = f"a worker failed with {type(outcome).__name__}: {reason(outcome)}"
    raise StoreError(message) from outcome


def run_on_cluster(
    client: Any, work: Callable[[Any], Any], tasks: Iterable[Any], record: Callable[[Any], None]
) -> None:
    """Run `work` on each task, and `record` each result here. A dead worker's tasks are rerun."""
    pending, running, monitor = iter(tasks), set[Any](), _WorkerMonitor(client)
    finished = queue.SimpleQueue[Any]()
    packed = dumps(partial(_on_worker, pkgutil.resolve_name(_VERSION), work))
    # A call is pickle.loads(packed)(task), in terms of the standard library alone. A worker that
    # lacks npi-fast then fails the task; if it could not even read it, it would shut down.
    apply = partial(reduce, operator.call)
    try:
        while True:
            monitor.poll()
            limit = max(_TASKS_A_THREAD * monitor.threads, _FEWEST_IN_FLIGHT)
            free = limit - len(running)
            if free >= limit // 4 and (batch := list(islice(pending, free))):
                calls = [[pickle.loads, packed, task] for task in batch]
                for future in _ask(partial(client.map, apply, calls, key="npi_write", pure=False)):
                    running.add(future)
                    future.add_done_callback(finished.put)
            if not running:
                return
            with suppress(queue.Empty):
                done = [finished.get(timeout=_POLL_SECONDS)]
                done += [finished.get() for _ in range(finished.qsize())]
                running.difference_update(done)
                for result in _results(client, done, monitor):
                    record(result)
                monitor.progress_at = time.monotonic()
    finally:
        if running and client.status == "running":
            _clean_up(partial(client.cancel, list(running)))


def _clean_up(call: Callable[[], object]) -> None:
    """Make a clean-up call with a time limit. Its errors are ignored, so as to hide no earlier one."""
    with suppress(Exception):
        result_within(_CLOSING_SECONDS, in_background(call))


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Start single-threaded worker processes on this machine, and yield their Dask client."""

    def start() -> Any:
        # A terminal sends Ctrl-C to the workers too, so block it in this thread, which starts them.
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # which would undo the next line, if it came later
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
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
            cluster = result_within(_STARTING_SECONDS, in_background(start))
            stack.callback(_clean_up, cluster.close)
            client = distributed.Client(cluster, set_as_default=False)
        except Exception as error:
            raise UnreachableError(f"the workers did not start: {reason(error)}") from error
        stack.callback(_clean_up, client.close)
        yield client


@contextmanager
def existing_cluster(address: str) -> Iterator[Any]:
    """Connect to the Dask scheduler at `address`, and yield the client."""
    shown = without_password(address)
    connect = partial(distributed.Client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        client = result_within(_GREETING_SECONDS, in_background(connect))
    except OSError:
        raise UnreachableError(f"no Dask scheduler answered at {shown}") from None
    except ValueError as error:
        message = f"{shown!r} is no scheduler address such as tcp://host:8786: {reason(error)}"
        raise ValueError(message) from None
    except Exception as error:
        message = f"cannot use a Dask scheduler at {shown}: {reason(error)}"
        raise UnreachableError(message) from error
    try:
        yield client
    finally:
        _clean_up(client.close)
