"""Running tasks on dask.distributed, and connecting to it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import distributed

from npi_fast.errors import ArgumentTypeError

CONNECT_SECONDS = 4
# Enough waiting tasks to keep every thread busy, and few enough that any sweep starts at once.
_TASKS_A_THREAD = 8
_FEWEST_IN_FLIGHT = 64


def check_client(client: Any) -> None:
    if not isinstance(client, distributed.Client):
        raise ArgumentTypeError(f"client must be a distributed.Client, not {type(client).__name__}")


def run_on_cluster(
    client: Any, work: Callable[[Any], Any], tasks: Iterable[Any], record: Callable[[Any], None]
) -> None:
    """Record each task's result as it finishes. The scheduler reruns the tasks of a worker that dies."""
    pending, running = iter(tasks), set[Any]()
    finished = distributed.as_completed(loop=client.loop)
    try:
        while True:
            # Asked anew each time, since the workers of a batch queue arrive one by one.
            limit = max(_TASKS_A_THREAD * sum(client.nthreads().values()), _FEWEST_IN_FLIGHT)
            if batch := list(islice(pending, max(limit - len(running), 0))):
                futures = client.map(work, batch, key="npi_write", pure=False)
                running.update(futures)
                finished.update(futures)
            if not running:
                return
            for future in islice(finished, max(limit // 4, 1)):
                running.remove(future)
                record(future.result())
    except (CancelledError, distributed.KilledWorker) as error:
        raise ConnectionError(f"the cluster gave up a task: {error}") from error
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def existing_cluster(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} seconds"
        ) from None
    except ValueError as error:
        raise ValueError(
            f"{address!r} is no scheduler address such as tcp://host:8786: {error}"
        ) from None
    with client:
        yield client
