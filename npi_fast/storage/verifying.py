"""`verify_table`: checking a stored table's chunks and values, and rewriting what is damaged."""

import math
import numbers
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.arrays.threads import run_tasks
from npi_fast.core.arguments import as_flag, is_number, show
from npi_fast.core.progress import Advance, Progress, tracking
from npi_fast.storage import layout
from npi_fast.storage.folders import PathLike, folder_at
from npi_fast.storage.locks import writer_lock
from npi_fast.storage.stored import StoredTable, stored_table
from npi_fast.storage.writing import move_replacement_in, write_array_metadata
from npi_fast.tables.question import Values, accuracy_floor
from npi_fast.tables.rows import labels_at
from npi_fast.tables.specification import Position, Specification

_REDRAWS = 20
_MOST_SAMPLES = 10**7


def _random_cells(specification: Specification, count: int, seed: int) -> NDArray[np.int64]:
    """Indices of `count` random table cells, a row each, favouring valid cases (such as s <= n)."""
    generator = np.random.default_rng(seed)
    indices = generator.integers(0, specification.shape, (count, len(specification.shape)))
    for _ in range(_REDRAWS):  # since most of a table can be NaN
        valid = specification.question.is_valid(labels_at(specification, indices.T))
        again = ~valid & (np.arange(count) % 10 < 9)  # every tenth cell may stay invalid
        indices[again] = generator.integers(0, specification.shape, indices[again].shape)
    return indices


def _farthest_cell(stored: NDArray[Any], fresh: NDArray[Any]) -> tuple[int, ...] | None:
    """The index of the largest relative difference between two copies of a chunk; None if equal."""
    differs = (stored != fresh) & ~(np.isnan(stored) & np.isnan(fresh))
    if not differs.any():
        return None
    found, expected = stored[differs].astype(float), fresh[differs].astype(float)
    with np.errstate(all="ignore"):
        gaps = abs((found - expected) / expected)  # a NaN among them counts as the largest
    gaps[np.maximum(abs(found), abs(expected)) < accuracy_floor(stored.dtype)] = 0
    return tuple(map(int, np.unravel_index(np.flatnonzero(differs)[gaps.argmax()], stored.shape)))


class _TableFile(NamedTuple):
    """One file of the named array: the chunk at `position`, or with no position its metadata."""

    name: str
    position: Position = ()

    @property
    def key(self) -> str:
        return layout.chunk_key(*self) if self.position else layout.metadata_key(self.name)


@dataclass(frozen=True)
class VerifyReport:
    """What `verify_table` found. `damaged` and `repaired` map a file of the table to its fault."""

    chunks: int
    samples: int  # the cells that were computed afresh and compared
    seed: int  # draws the same cells again
    max_relative_error: float
    damaged: Mapping[str, str]
    repaired: Mapping[str, str]

    @property
    def ok(self) -> bool:
        """Whether no file of the table is damaged, after any repair."""
        return not self.damaged


class _Verification:
    """One round of checks on a stored table, and the faults and errors that it has found."""

    def __init__(self, table: StoredTable, progress: Progress) -> None:
        self._table, self._specification, self._progress = table, table.specification, progress
        self.faults: dict[_TableFile, str] = {}
        self.errors: list[float] = []  # relative, of the cells that were checked

    def _check_cell(self, file: _TableFile, values: NDArray[Any], offset: Position) -> None:
        """Record the relative error at `offset` in a chunk, and a fault if it is too large."""
        specification, value = self._specification, values[offset]
        index = tuple((np.multiply(file.position, specification.chunks) + offset).tolist())
        case = {
            name: axis[i] if holds_targets(axis) else int(axis[i])
            for (name, axis), i in zip(specification.axes.items(), index, strict=True)
        }
        question, variable = specification.question, specification.variable(file.name)
        if question.is_valid(case):
            error, allowed = question.error(variable, case, value)
        else:
            is_fill = np.array_equal(value, specification.arrays[file.name].fill, equal_nan=True)
            error, allowed = 0.0 if is_fill else math.inf, 0.0
        self.errors.append(error)
        if error > allowed:
            self.faults[file] = f"holds a wrong value, {value.item()} at index {index}"

    def _check_chunks(
        self, names: tuple[str, ...], position: Position, quick: bool, advance: Advance
    ) -> None:
        """Check the chunk at `position` of each of the named arrays, which are computed together."""
        fresh: Values = {}
        for name in names:
            file, array = _TableFile(name, position), self._specification.arrays[name]
            is_axis = name in self._specification.axes
            copies = (place.read(file.key, array.chunk_bytes) for place in self._table.places)
            data = next((copy for copy in copies if copy is not None), None)
            if damage := layout.chunk_damage(array, data):
                self.faults[file] = damage
            elif data is not None and (is_axis or not quick):
                # A checksum does not tell whose chunk it is.
                fresh = fresh or self._specification.compute_chunks(name, position)
                values = layout.decode_chunk(array, position, data)
                offset = _farthest_cell(values, fresh[name])
                if offset and is_axis:
                    self.faults[file] = "holds the wrong labels"
                elif offset:  # another release may have rounded otherwise, and be right too
                    self._check_cell(file, values, offset)
            advance(1)

    def check_files(self, quick: bool) -> None:
        """Check all metadata and checksums and, unless `quick`, compare with recomputed chunks."""
        specification, folder = self._specification, self._table.folder
        for name in specification.arrays:
            if not self._table.has_metadata_of(name):
                self.faults[_TableFile(name)] = "is missing or altered"
        groups, arrays = specification.array_groups, specification.arrays
        tasks = ((names, at) for names in groups for at in arrays[names[0]].positions())
        with tracking(self._progress, "Checking chunks", specification.chunk_count) as advance:
            run_tasks(lambda task: self._check_chunks(*task, quick, advance), tasks, None)
        for file, fault in self.faults.items():
            if obstacle := folder.store.obstacle(folder.path_of(file.key)):
                self.faults[file] = f"{fault}: {obstacle}"

    def check_sample(self, count: int, seed: int) -> int:
        """Check `count` random cells, skipping damaged chunks, and give the number checked."""
        variables, by_chunk, compared = self._specification.variables, defaultdict(list), 0
        for i, cell in enumerate(_random_cells(self._specification, count, seed)):
            position, within = np.divmod(cell, self._specification.chunks)
            file = _TableFile(variables[i % len(variables)], tuple(position.tolist()))
            by_chunk[file].append(tuple(within))
        with tracking(self._progress, "Recomputing cells", count) as advance:
            for file, offsets in by_chunk.items():
                if file not in self.faults and _TableFile(file.name) not in self.faults:
                    values = self._table.read_chunk(*file)
                    # A small table has fewer cells than are drawn, and they may be slow.
                    for offset in dict.fromkeys(offsets):
                        self._check_cell(file, values, offset)
                    compared += len(offsets)
                advance(len(offsets))
        return compared

    def rewrite(self, file: _TableFile) -> None:
        specification, folder = self._specification, self._table.folder
        if file.position:
            values = specification.compute_chunk(*file)
            folder.write(file.key, layout.encode_chunk(specification.arrays[file.name], values))
        else:
            write_array_metadata(folder, specification, file.name)


def _as_integer(name: str, value: Any, most: int) -> int:
    if isinstance(value, numbers.Integral) and is_number(value) and 0 <= int(value) <= most:
        return int(value)
    raise ValueError(f"{name} must be an integer from 0 to {most:,}, not {show(value)}")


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
    """Check that every chunk is there, passes its checksum and holds the values for its labels.

    Each chunk is recomputed and compared. Random cells are also checked one by one: in exact
    arithmetic for a table of bounds or of a search (such as `min_tests`), and for any other table
    by calling the library's function for a single case.

    Parameters
    ----------
    path, progress, storage_options
        As for `write_table`.
    samples : int
        How many cells the sample has.
    seed : int, optional
        Chooses the cells. By default a new one, which the report gives.
    repair : bool
        Write the damaged chunks again, and no others.
    quick : bool
        Compute only the sample. A whole chunk in the wrong place may then pass.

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
    samples, repair = _as_integer("samples", samples, _MOST_SAMPLES), as_flag("repair", repair)
    quick = as_flag("quick", quick)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**32))
    seed, folder = _as_integer("seed", seed, 2**128), folder_at(path, storage_options)
    table, rewritten = stored_table(folder), dict[_TableFile, str]()
    # Only now, since the lock must not touch a folder that is not ours.
    with writer_lock(folder) if repair else nullcontext(folder) as folder:
        if repair and (table := stored_table(folder)).is_moving_in:
            move_replacement_in(folder, progress)
            table = stored_table(folder)
        found = _Verification(table, progress)
        found.check_files(quick)
        compared = found.check_sample(samples, seed)
        # A repair lets the sample reach cells that it had to skip, and those may show more faults.
        while repair and found.faults.keys() - rewritten.keys():
            run_tasks(found.rewrite, found.faults, None)
            rewritten.update(found.faults)
            found = _Verification(table, progress)
            compared = found.check_sample(samples, seed)
    damaged = {file.key: fault for file, fault in sorted(found.faults.items())}
    repaired = {x.key: fault for x, fault in sorted(rewritten.items()) if x not in found.faults}
    chunks, largest = table.specification.chunk_count, max(found.errors, default=0.0)
    return VerifyReport(chunks, compared, seed, largest, damaged, repaired)
