"""Checking a stored table, and computing again what is damaged.

Choosing cells of a table, and holding a stored value to exact mode.
"""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.arrays.threads import run_tasks
from npi_fast.core.arguments import as_flag, is_number, show
from npi_fast.core.progress import Progress, tracking
from npi_fast.storage import layout
from npi_fast.storage.folders import PathLike, folder_at
from npi_fast.storage.locks import writer_lock
from npi_fast.storage.replacement import swap_in
from npi_fast.storage.stored import StoredTable, stored_table
from npi_fast.storage.tasks import encoded_chunk
from npi_fast.tables.question import Values, accuracy_floor
from npi_fast.tables.rows import labels_at
from npi_fast.tables.specification import Position, Specification

_REDRAWS = 20


def draw_cells(
    specification: Specification, count: int, generator: np.random.Generator
) -> NDArray[np.int64]:
    """Rows of indices. Most of a table can be NaN, so nine in ten are redrawn until they are valid."""
    indices = generator.integers(0, specification.shape, (count, len(specification.shape)))
    for _ in range(_REDRAWS):
        valid = specification.question.is_valid(labels_at(specification, indices.T))
        again = ~valid & (np.arange(count) % 10 < 9)
        indices[again] = generator.integers(0, specification.shape, indices[again].shape)
    return indices


def farthest_cell(stored: NDArray[Any], fresh: NDArray[Any]) -> tuple[int, ...] | None:
    """Where two copies of a chunk have their largest relative difference, if they have any."""
    differs = (stored != fresh) & ~(np.isnan(stored) & np.isnan(fresh))
    if not differs.any():
        return None
    found, expected = stored[differs].astype(float), fresh[differs].astype(float)
    with np.errstate(all="ignore"):
        gaps = abs((found - expected) / expected)  # a NaN among them counts as the largest
    gaps[np.maximum(abs(found), abs(expected)) < accuracy_floor(stored.dtype)] = 0
    return tuple(map(int, np.unravel_index(np.flatnonzero(differs)[gaps.argmax()], stored.shape)))


def cell_error(
    specification: Specification, name: str, index: tuple[int, ...], value: Any
) -> tuple[float, float]:
    """The relative error of a stored value, and the most that the stated accuracy allows."""
    labels = zip(specification.axes.items(), index, strict=True)
    case = {
        axis: values[i] if holds_targets(values) else int(values[i]) for (axis, values), i in labels
    }
    if specification.question.is_valid(case):
        return specification.question.error(specification.variable(name), case, value)
    is_blank = np.array_equal(value, specification.members[name].fill, equal_nan=True)
    return (0.0 if is_blank else math.inf), 0.0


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


@dataclass
class _Findings:
    faults: dict[_Part, str] = field(default_factory=dict)
    errors: list[float] = field(default_factory=list)  # relative, of the cells that were judged

    def judge(
        self, specification: Specification, part: _Part, values: NDArray[Any], offset: Position
    ) -> None:
        """Hold one cell of a chunk to the stated accuracy."""
        index = tuple((np.multiply(part.position, specification.chunks) + offset).tolist())
        error, allowed = cell_error(specification, part.name, index, values[offset])
        self.errors.append(error)
        if error > allowed:
            self.faults[part] = f"holds a wrong value, {values[offset].item()} at index {index}"


def _scan(table: StoredTable, quick: bool, progress: Progress) -> _Findings:
    """A checksum does not tell whose chunk it is, so each is also compared with a fresh one."""
    specification, findings = table.specification, _Findings()
    for name in specification.members:
        if not table.holds(name):
            findings.faults[_Part(name)] = "is missing or altered"
    with tracking(progress, "Checking chunks", specification.chunk_count) as advance:

        def check(task: tuple[tuple[str, ...], Position]) -> None:
            names, position = task
            fresh: Values = {}
            for name in names:
                part, member = _Part(name, position), specification.members[name]
                copies = (place.read(part.key, member.chunk_bytes) for place in table.places)
                data = next((copy for copy in copies if copy is not None), None)
                if damage := layout.chunk_damage(member, data):
                    findings.faults[part] = damage
                elif data is not None and (name in specification.axes or not quick):
                    fresh = fresh or specification.compute_chunks(name, position)
                    values = layout.decode_chunk(member, position, data)
                    offset = farthest_cell(values, fresh[name])
                    if offset and name in specification.axes:
                        findings.faults[part] = "holds the wrong labels"
                    elif offset:  # another release may have rounded otherwise, and be right too
                        findings.judge(specification, part, values, offset)
                advance(1)

        groups, members = specification.groups, specification.members
        tasks = ((names, at) for names in groups for at in members[names[0]].positions())
        run_tasks(check, tasks, None)
    for part, fault in findings.faults.items():
        if obstacle := table.folder.store.obstacle(table.folder.at(part.key)):
            findings.faults[part] = f"{fault}: {obstacle}"
    return findings


def _sample(
    table: StoredTable, count: int, seed: int, findings: _Findings, progress: Progress
) -> int:
    """Judge random cells of the chunks with no known fault, and give their number."""
    specification, by_chunk = table.specification, defaultdict(list)
    for i, drawn in enumerate(draw_cells(specification, count, np.random.default_rng(seed))):
        position, within = np.divmod(drawn, specification.chunks)
        part = _Part(
            specification.variables[i % len(specification.variables)], tuple(position.tolist())
        )
        by_chunk[part].append(tuple(within))
    compared = 0
    with tracking(progress, "Recomputing cells", count) as advance:
        for part, offsets in by_chunk.items():
            if part not in findings.faults and _Part(part.name) not in findings.faults:
                values = table.read_chunk(*part)
                # A small table has fewer cells than are drawn, and they may be slow.
                for offset in dict.fromkeys(offsets):
                    findings.judge(specification, part, values, offset)
                compared += len(offsets)
            advance(len(offsets))
    return compared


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
    quick: bool = False,
    progress: Progress = None,
    storage_options: Mapping[str, Any] | None = None,
) -> VerifyReport:
    """Check that every chunk is there, passes its checksum and holds the values of its place.

    Each chunk is computed again for that. A sample of cells is also found another way: bounds and
    searches by exact mode, and others by their direct function.

    Parameters
    ----------
    path : str or path
        A folder or an fsspec URL.
    samples : int
        How many cells the sample has.
    seed : int, optional
        Chooses the cells. By default a new one, which the report gives.
    repair : bool
        Write the damaged chunks again, and no others.
    quick : bool
        Compute only the sample. A whole chunk in the wrong place may then pass.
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
    quick = as_flag("quick", quick)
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
        findings = _scan(table, quick, progress)
        compared = _sample(table, samples, seed, findings, progress)
        # Mending lets the sample reach cells that it had to skip, and those may show more faults.
        while repair and findings.faults.keys() - repaired.keys():
            run_tasks(_mender(table), findings.faults, None)
            repaired.update(findings.faults)
            findings = _Findings()
            compared = _sample(table, samples, seed, findings, progress)
    mended = {part: fault for part, fault in repaired.items() if part not in findings.faults}
    chunks, largest = table.specification.chunk_count, max(findings.errors, default=0.0)
    return VerifyReport(chunks, compared, seed, largest, _by_key(findings.faults), _by_key(mended))
