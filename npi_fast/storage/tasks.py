"""Writing a table's chunks, on local threads or on the workers of a cluster.

Each chunk has one task, which writes it atomically. So a task may run twice, or die, without harm.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from npi_fast.arrays.threads import run_tasks, stop_if_cancelled
from npi_fast.core.progress import Progress, tracking
from npi_fast.storage import layout
from npi_fast.storage.failures import UnusableError
from npi_fast.storage.folders import Folder
from npi_fast.storage.stored import holds_member
from npi_fast.storage.stores.base import unguarded
from npi_fast.tables.question import Values
from npi_fast.tables.specification import Position, Specification

# A task takes small, quick chunks together, to be worth its millisecond of scheduling.
_TASK_BYTES = 2**23
_TASK_SECONDS = 0.1
_MOST_CHUNKS_A_TASK = 64

PROTOCOL = 3  # raise it when a task as sent no longer suits the workers of an earlier build


# Members that are computed together, and the numbers of some of their chunks in C order.
Task = tuple[tuple[str, ...], range]


class Tally(NamedTuple):
    chunks: int = 0
    computed: int = 0
    size: int = 0  # in bytes

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*map(sum, zip(self, other, strict=True)))


def _tasks_of(specification: Specification) -> Iterator[Task]:
    for names in specification.groups:
        member, seconds = specification.members[names[0]], specification.chunk_seconds(names[0])
        by_time = _TASK_SECONDS / seconds if seconds else math.inf
        together = max(int(min(_TASK_BYTES / member.chunk_bytes, by_time, _MOST_CHUNKS_A_TASK)), 1)
        for start in range(0, member.chunk_count, together):
            yield names, range(start, min(start + together, member.chunk_count))


def encoded_chunk(specification: Specification, name: str, position: Position) -> bytes:
    return layout.encode_chunk(
        specification.members[name], specification.compute_chunk(name, position)
    )


@dataclass(frozen=True)
class ChunkWriter:
    folder: Folder
    specification: Specification
    resuming: bool

    def _check_member(self, name: str) -> None:
        # This catches a worker with a disk of its own, and one that outlived its sweep.
        if not holds_member(self.folder, self.specification, name):
            raise UnusableError(
                f"a worker cannot see the table at {self.folder.shown}; "
                "use a folder or URL that all workers share"
            )

    def __call__(self, task: Task) -> Tally:
        return self._write(task, self.folder)

    def on_worker(self, task: Task) -> Tally:
        if self.folder.guard is not unguarded:
            return self(task)
        # A local lock ends with the writer's process, and its workers are not told.
        guard = partial(self._check_member, task[0][0])
        return self._write(task, replace(self.folder, guard=guard))

    def _write(self, task: Task, folder: Folder) -> Tally:
        names, numbers = task
        self._check_member(names[0])
        member, tally = self.specification.members[names[0]], Tally()
        for position in map(member.position, numbers):
            stop_if_cancelled()
            values: Values = {}
            for name in names:
                key = layout.chunk_key(name, position)
                data = folder.read(key, member.chunk_bytes) if self.resuming else None
                if data is None or layout.chunk_damage(member, data):
                    values = values or self.specification.compute_chunks(name, position)
                    data = layout.encode_chunk(member, values[name])
                    folder.write(key, data)
                    tally = tally.plus(Tally(computed=1))
                tally = tally.plus(Tally(chunks=1, size=len(data)))
        return tally


def write_chunks(writer: ChunkWriter, client: Any, progress: Progress) -> Tally:
    total, lock, tasks = Tally(), threading.Lock(), _tasks_of(writer.specification)
    with tracking(progress, "Writing", writer.specification.chunk_count) as advance:

        def record(tally: Tally) -> None:
            nonlocal total
            with lock:
                total = total.plus(tally)
            advance(tally.chunks)

        if client is None:
            run_tasks(lambda task: record(writer(task)), tasks, None)
        else:
            from npi_fast.storage.clusters import run_on_cluster

            run_on_cluster(client, writer.on_worker, tasks, record)
    return total
