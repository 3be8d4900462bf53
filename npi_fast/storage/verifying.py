"""Checking a stored table, and computing again what is damaged."""

import numbers
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from npi_fast.arrays.threads import run_tasks
from npi_fast.domain import as_flag, is_number, show
from npi_fast.progress import Progress, tracking
from npi_fast.storage import layout
from npi_fast.storage.folders import PathLike, folder_at
from npi_fast.storage.locks import writer_lock
from npi_fast.storage.stored import StoredTable, stored_table
from npi_fast.storage.swapping import swap_in
from npi_fast.storage.tasks import encoded_chunk
from npi_fast.tables.sampling import cell_error, draw_cells
from npi_fast.tables.specification import Position

MOST_SAMPLES = 10**7


class _Part(NamedTuple):
    """A chunk; or, with no position, an array's metadata."""

    name: str
    position: Position = ()

    @property
    def key(self) -> str:
        return layout.chunk_key(*self) if self.position else f"{self.name}/{layout.METADATA}"


@dataclass(frozen=True)
class VerifyReport:
    """What `verify_table` found. `damaged` and `repaired` map a file of the table to its fault."""

    chunks: int
    samples: int  # the cells that were found afresh and compared
    seed: int  # draws the same cells again
    max_relative_error: float
    damaged: Mapping[str, str]
    repaired: Mapping[str, str]

    @property
    def ok(self) -> bool:
        """Whether the table is sound now."""
        return not self.damaged


def _scan(table: StoredTable, progress: Progress) -> dict[_Part, str]:
    specification, faults = table.specification, {}
    for name in specification.members:
        if not table.holds(name):
            faults[_Part(name)] = "is missing or altered"
    with tracking(progress, "Checking chunks", specification.chunk_count) as advance:

        def check(part: _Part) -> None:
            member = specification.members[part.name]
            copies = (place.read(part.key, member.chunk_bytes) for place in table.places)
            data = next((copy for copy in copies if copy is not None), None)
            if damage := layout.chunk_damage(member, data):
                faults[part] = damage
            elif data is not None and part.name in specification.axes:
                labels = specification.coordinate(part.name, *member.box(part.position))
                if not np.array_equal(layout.decode_chunk(member, part.position, data), labels):
                    faults[part] = "holds the wrong labels"
            advance(1)

        members = specification.members.items()
        run_tasks(
            check, (_Part(name, at) for name, member in members for at in member.positions()), None
        )
    return faults


def _sample(
    table: StoredTable, count: int, seed: int, faults: dict[_Part, str], progress: Progress
) -> tuple[int, float]:
    """Add the chunks with a wrong value to `faults`; give the cells compared and the largest error."""
    specification, by_chunk = table.specification, defaultdict(list)
    for i, drawn in enumerate(draw_cells(specification, count, np.random.default_rng(seed))):
        position, within = np.divmod(drawn, specification.chunks)
        part = _Part(
            specification.variables[i % len(specification.variables)], tuple(position.tolist())
        )
        by_chunk[part].append((tuple(drawn.tolist()), tuple(within)))
    compared, largest = 0, 0.0
    with tracking(progress, "Recomputing cells", count) as advance:
        for part, cells in by_chunk.items():
            if part not in faults and _Part(part.name) not in faults:
                values = table.read_chunk(*part)
                # A small table has fewer cells than are drawn, and they may be slow.
                for (index, offset), times in Counter(cells).items():
                    error, allowed = cell_error(specification, part.name, index, values[offset])
                    compared, largest = compared + times, max(largest, error)
                    if error > allowed:
                        value = values[offset].item()
                        faults[part] = f"holds a wrong value, {value} at index {index}"
            advance(len(cells))
    return compared, largest


def _mender(table: StoredTable) -> Callable[[_Part], None]:
    def mend(part: _Part) -> None:
        if part.position:
            data = encoded_chunk(table.specification, *part)
        else:
            data = layout.to_json(layout.array_metadata(table.specification, part.name))
        table.folder.write(part.key, data)

    return mend


def _natural(name: str, value: Any, most: int) -> int:
    if isinstance(value, numbers.Integral) and is_number(value) and 0 <= int(value) <= most:
        return int(value)
    raise ValueError(f"{name} must be an integer from 0 to {most:,}, not {show(value)}")


def _by_key(faults: Mapping[_Part, str]) -> dict[str, str]:
    return {part.key: faults[part] for part in sorted(faults)}


def verify_table(
    path: PathLike,
    *,
    samples: int = 1000,
    seed: int | None = None,
    repair: bool = False,
    progress: Progress = None,
    storage_options: Mapping[str, Any] | None = None,
) -> VerifyReport:
    """Check every chunk for presence and checksum, and find a sample of its cells afresh.

    Bounds and searches are compared with exact mode, and other cells with their direct function.

    Parameters
    ----------
    path : str or path
        A folder or an fsspec URL.
    samples : int
        How many cells to compare.
    seed : int, optional
        Chooses the cells. By default a new one, which the report gives.
    repair : bool
        Compute the damaged chunks again, and no others.
    progress, storage_options
        As for `write_table`.

    Returns
    -------
    VerifyReport
        With `ok`, `max_relative_error`, and the files that are `damaged` or were `repaired`.

    Examples
    --------
    >>> _ = npi.write_table(npi.sweep(n=range(1, 11), m=10), "checked.zarr")
    >>> report = npi.verify_table("checked.zarr", seed=1)
    >>> report.ok, report.max_relative_error < 1e-14
    (True, True)
    """
    samples, repair = _natural("samples", samples, MOST_SAMPLES), as_flag("repair", repair)
    seed = (
        int(np.random.default_rng().integers(2**32))
        if seed is None
        else _natural("seed", seed, 2**128)
    )
    folder = folder_at(path, storage_options)
    table, repaired = stored_table(folder), dict[_Part, str]()
    # Only now, since the lock must not touch a folder that is not ours.
    with writer_lock(folder) if repair else nullcontext(folder) as folder:
        if repair and (table := stored_table(folder)).is_arriving:
            swap_in(folder, progress)
            table = stored_table(folder)
        faults = _scan(table, progress)
        compared, largest = _sample(table, samples, seed, faults, progress)
        # Mending lets the sample reach cells that it had to skip, and those may show more faults.
        while repair and faults.keys() - repaired.keys():
            run_tasks(_mender(table), faults, None)
            repaired.update(faults)
            faults = {}
            compared, largest = _sample(table, samples, seed, faults, progress)
    mended = {part: fault for part, fault in repaired.items() if part not in faults}
    chunks = table.specification.chunk_count
    return VerifyReport(chunks, compared, seed, largest, _by_key(faults), _by_key(mended))
