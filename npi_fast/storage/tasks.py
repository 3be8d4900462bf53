"""Writing a table's chunks, on local threads or on the workers of a cluster.

Each chunk has one task, which writes it atomically. So a task may run twice, or die, without harm.
"""

import math
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from npi_fast.arrays.threads import run_tasks, stop_if_cancelled
from npi_fast.core.progress import Progress, tracking
from npi_fast.storage import layout
from npi_fast.storage.failures import UnusableError
from npi_fast.storage.folders import Folder
from npi_fast.storage.stored import holds_array
from npi_fast.storage.stores import unguarded
from npi_fast.tables.question import Values
from npi_fast.tables.specification import Specification

# A task takes small, quick chunks together, to be worth its millisecond of scheduling.
_TASK_BYTES = 2**23
_TASK_SECONDS = 0.1
_MOST_CHUNKS_A_TASK = 64

PROTOCOL = 4  # raise it when a task as sent no longer suits the workers of an earlier build

# The names of arrays that are computed together, and the numbers of some chunks in C order.
Task = tuple[tuple[str, ...], range]


def _tasks_of(specification: Specification) -> Iterator[Task]:
    for names in specification.array_groups:
        array, seconds = specification.arrays[names[0]], specification.chunk_seconds(names[0])
        by_time = _TASK_SECONDS / seconds if seconds else math.inf
        chunks = max(int(min(_TASK_BYTES / array.chunk_bytes, by_time, _MOST_CHUNKS_A_TASK)), 1)
        for start in range(0, array.chunk_count, chunks):
            yield names, range(start, min(start + chunks, array.chunk_count))


@dataclass(frozen=True)
class ChunkWriter:
    """Computes a table's chunks and writes them to a folder. It is pickled to a cluster's workers.

    Each method that writes gives counts of the "chunks", of those "computed", and of their "bytes".
    """

    folder: Folder
    specification: Specification
    resuming: bool  # whether to keep the intact chunks that are there

    def write_all(self, client: Any, progress: Progress) -> Counter[str]:
        """Write every chunk, on the cluster of a Dask client, or on local threads if it is None."""
        total, lock, tasks = Counter[str](), threading.Lock(), _tasks_of(self.specification)
        with tracking(progress, "Writing", self.specification.chunk_count) as advance:

            def record(counts: Counter[str]) -> None:
                with lock:
                    total.update(counts)
                advance(counts["chunks"])

            if client is None:
                run_tasks(lambda task: record(self._write(task, self.folder)), tasks, None)
            else:
                from npi_fast.storage.clusters import run_on_cluster

                run_on_cluster(client, self._write_on_worker, tasks, record)
        return total

    def _check_visible(self, name: str) -> None:
        """Raise if the named array is not in the folder, as for a worker with a disk of its own."""
        if not holds_array(self.folder, self.specification, name):
            raise UnusableError(
                f"a worker cannot see the table at {self.folder.shown}; "
                "use a folder or URL that all workers share"
            )

    def _write_on_worker(self, task: Task) -> Counter[str]:
        folder = self.folder
        # A local lock ends with the writer's process, and workers that outlive it are not told.
        if folder.guard is unguarded:
            folder = replace(folder, guard=partial(self._check_visible, task[0][0]))
        return self._write(task, folder)

    def _write(self, task: Task, folder: Folder) -> Counter[str]:
        names, numbers = task
        self._check_visible(names[0])
        array, counts = self.specification.arrays[names[0]], Counter[str]()
        for position in map(array.position, numbers):
            stop_if_cancelled()
            values: Values = {}
            for name in names:
                key = layout.chunk_key(name, position)
                data = folder.read(key, array.chunk_bytes) if self.resuming else None
                if data is None or layout.chunk_damage(array, data):
                    values = values or self.specification.compute_chunks(name, position)
                    data = layout.encode_chunk(array, values[name])
                    folder.write(key, data)
                    counts["computed"] += 1
                counts.update(chunks=1, bytes=len(data))
        return counts
