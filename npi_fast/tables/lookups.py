"""Look-ups in a table of precomputed results, which read only the chunks that they need.

`select_rows` covers every combination of some axis values, such as each n with each m. `values_at`
answers a list of separate cases, each with its own n, m and so on.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays import batches
from npi_fast.arrays.axes import as_axis, as_values, extent, holds_targets
from npi_fast.arrays.batches import Box, are_counts, as_array, as_column, as_numbers, flat_block
from npi_fast.arrays.kinds import Arguments, apply_to_any_kind
from npi_fast.arrays.outputs import allocate
from npi_fast.core.arguments import element_error, excess_message, is_number, plain_target, show
from npi_fast.errors import ArgumentTypeError, DamagedTableError, TooLargeError
from npi_fast.tables.cells import ABSENT, CellReader, StoredReader, absence, finder_for, is_absent
from npi_fast.tables.question import NO_ANSWER, Axes, Question
from npi_fast.tables.rows import Columns, TableLike, labels_at, row_count, valid_rows
from npi_fast.tables.specification import Specification

_MOST_CELLS = 10**7  # a look-up is held in memory; an export streams
_OUTSIDE = -2  # what a look-up of counts gives for a cell outside the domain
_BLOCK_CASES = 2**14  # a dozen arrays of this many stay in a core's cache


def read_selection(table: TableLike, name: str, indices: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The named variable's values at every combination of the given indices on each axis."""
    array = table.specification.arrays[name]
    values = np.empty([len(index) for index in indices], array.dtype)
    groups = []
    for index, length in zip(indices, array.chunks, strict=True):
        order = np.argsort(index, kind="stable")
        numbers, starts = np.unique(index[order] // length, return_index=True)
        pieces = zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)
        groups.append([(number, slots, index[slots] % length) for number, slots in pieces])
    for group in product(*groups):
        position, slots, offsets = zip(*group, strict=True)
        values[np.ix_(*slots)] = table.read_chunk(name, position)[np.ix_(*offsets)]
    return values


def indices_on(name: str, axis: Any, wanted: Any) -> NDArray[np.intp]:
    """The indices of the `wanted` values on a table's named axis. One that is not on it raises."""
    values = np.array(wanted, object) if holds_targets(axis) else as_values(as_axis(name, wanted))
    indices = finder_for(axis)(values)
    if (absent := is_absent(indices, axis)).any():
        raise ValueError(absence(name, values[absent.argmax()], axis))
    return indices


def _look_up_by_stand_in(table: TableLike, wanted: Mapping[str, Any], name: str) -> Columns:
    """Select a table's rows by `name`, which is no axis but follows from two: failures = n - s."""
    size, other = table.specification.question.stand_ins[name]
    sizes, parts = wanted.get(size, table.specification.axes[size]), wanted[name]
    _check_cells(len(sizes) * len(parts))
    rest = {axis: values for axis, values in wanted.items() if axis != name}
    pieces, cells = [], 0
    for whole in sizes:
        if others := [int(whole - part) for part in parts if part <= whole]:
            pieces.append(select_rows(table, {**rest, size: [int(whole)], other: others}))
            _check_cells(cells := cells + row_count(pieces[-1]))
    if not pieces:
        raise ValueError(excess_message(name, size, min(parts), max(sizes)))
    return {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0]}


def _check_cells(cells: int) -> None:
    if cells > _MOST_CELLS:
        raise TooLargeError(
            f"a look-up of {cells:,} cells is past the limit of {_MOST_CELLS:,}; "
            "give more axes, or use npi export"
        )


def check_axis(specification: Specification, name: str) -> None:
    if name not in specification.axes and name not in specification.question.stand_ins:
        axes = ", ".join(specification.axes)
        raise ValueError(f"the table has no axis {name}; its axes are {axes}")


def why_invalid(specification: Specification, wanted: Mapping[str, Any]) -> str:
    """Why no combination of the `wanted` axis values is valid, as "k must not exceed m"."""
    question, parts = specification.question, dict[str, list[str]]()
    for part, (whole, _) in question.stand_ins.items():
        parts.setdefault(whole, []).append(part)

    def ends(name: str) -> tuple[int, int]:
        return extent(as_axis(name, wanted.get(name, specification.axes.get(name, 0))))

    if not any(ends(part)[0] > ends(whole)[1] for whole in parts for part in parts[whole]):
        return f"each is outside the domain of {question.name}"
    (first, limit), *others = ((" or ".join(names), whole) for whole, names in parts.items())
    return f"{first} must not exceed {limit}" + "".join(f", nor {x} {whole}" for x, whole in others)


def select_rows(table: TableLike, wanted: Mapping[str, Any]) -> Columns:
    """A table's valid cases, as columns, at the `wanted` values of some axes and all of others."""
    specification = table.specification
    aliases = specification.question.aliases
    wanted = {str(aliases.get(name, name)): values for name, values in wanted.items()}
    for name in wanted:
        check_axis(specification, name)
        if name not in specification.axes:
            return _look_up_by_stand_in(table, wanted, name)
    for name, values in wanted.items():  # the ends first, so that a huge range is named as outside
        indices_on(name, specification.axes[name], [values[0], values[-1]])
    _check_cells(math.prod(map(len, {**specification.axes, **wanted}.values())))
    indices = [
        indices_on(name, axis, wanted[name]) if name in wanted else np.arange(len(axis))
        for name, axis in specification.axes.items()
    ]
    values = {name: read_selection(table, name, indices) for name in specification.variables}
    return valid_rows(labels_at(specification, indices), values, specification.question.is_valid)


class CellSource(NamedTuple):
    """What a look-up needs of one result array of a table: its axes, dtype and a reader."""

    question: Question
    axes: Axes
    reader: CellReader
    dtype: np.dtype[Any]
    holds_counts: bool  # even if a Dataset has turned them into floats
    is_checked: bool  # whether reading a lost chunk raises; otherwise it reads as NaN or NO_ANSWER


def chosen_variable(variable: Any, held: tuple[str, ...]) -> str:
    """The checked name of the result to look up, among those `held`; None means the only one."""
    if variable is None and len(held) == 1:
        return held[0]
    if not isinstance(variable, str) or variable not in held:
        wish = "name the variable" if variable is None else f"there is no variable {show(variable)}"
        raise ValueError(f"{wish}; the table holds {', '.join(held)}")
    return variable


def stored_source(table: TableLike, variable: Any) -> CellSource:
    """The axes, dtype and reader for looking up one result, like "lower", of a stored table."""
    specification = table.specification
    array = specification.arrays[chosen_variable(variable, specification.variables)]
    reader = StoredReader(partial(table.read_chunk, array.name), array)
    question, axes, dtype = specification.question, specification.axes, np.dtype(array.dtype)
    return CellSource(question, axes, reader, dtype, array.dtype == "int64", is_checked=True)


def _arguments_by_axis(source: CellSource, names: Iterable[str]) -> dict[str, str | None]:
    """The argument in `names` that selects along each axis; None for an omitted one-value axis."""
    question, axes, found = source.question, source.axes, dict[str, str]()
    for argument in names:
        name = argument if argument in axes else question.aliases.get(argument, argument)
        axis = name if name in axes else question.stand_ins.get(name, ("", ""))[1]
        if axis not in axes:
            known = ", ".join(axes)
            raise ArgumentTypeError(f"the table has no axis {argument}; its axes are {known}")
        if found.setdefault(axis, argument) != argument:
            raise ArgumentTypeError(f"give either {found[axis]} or {argument}, not both")
    for name, axis in axes.items():
        if name not in found and len(axis) > 1:
            other = "".join(f" or {x}" for x, pair in question.stand_ins.items() if pair[1] == name)
            raise ArgumentTypeError(f"give {name}{other}: the table has {len(axis):,} values of it")
    return {name: found.get(name) for name in axes}


def _result_dtype(held: np.dtype[Any], missing: Any) -> np.dtype[Any]:
    """The dtype of a look-up's result: the table's own, unless that cannot hold `missing` exactly."""
    if missing is None or (held.kind == "i" and isinstance(missing, int)):
        return held if missing is None else np.dtype(np.int64)
    with np.errstate(all="ignore"):
        fits = held.kind == "f" and (missing != missing or float(held.type(missing)) == missing)
    return held if fits else np.dtype(np.float64)


def as_missing(missing: Any) -> float | None:
    """The checked argument `missing`: what a look-up gives for a case not in the table, or None."""
    if isinstance(missing, str) and missing in ("raise", "nan"):
        return None if missing == "raise" else math.nan
    if not is_number(missing) or (isinstance(missing, int) and abs(missing) >= 2**63):
        raise ValueError(f'missing must be "raise" or a number, not {show(missing)}')
    return int(missing) if isinstance(missing, int | np.integer) else float(missing)


class _BatchLookup:
    """A look-up in a table of many cases, given as arrays that broadcast, done in blocks."""

    def __init__(self, source: CellSource, given: Mapping[str, Any], missing: float | None) -> None:
        self._source, self._missing = source, missing
        self._arguments = _arguments_by_axis(source, given)
        arrays = {
            argument: as_array(argument, given[argument], keep_types=True)
            if holds_targets(source.axes[name])
            else as_numbers(argument, given[argument])
            for name, argument in self._arguments.items()
            if argument is not None
        }
        shape = batches.common_shape(arrays)
        self._result = allocate(shape, _result_dtype(source.dtype, missing), "split the batch")
        self._arrays = {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
        self._finders = {name: finder_for(axis) for name, axis in source.axes.items()}

    def run(self) -> Any:
        reader, shape = self._source.reader, self._result.shape
        located = ((box, *self._locate(box)) for box in batches.boxes(shape, _BLOCK_CASES))
        if reader.is_loaded:
            for box, keys, absent in located:
                self._fill(box, reader.fetch(keys), absent)
        elif blocks := [*located]:  # all at once, so that no chunk is read twice
            keys = np.concatenate([keys for _, keys, _ in blocks], axis=1)
            values = reader.fetch(keys) if keys.size else np.empty(0, self._source.dtype)
            ends = np.cumsum([keys.shape[1] for _, keys, _ in blocks])
            for (box, _, absent), own in zip(blocks, np.split(values, ends[:-1]), strict=True):
                self._fill(box, own, absent)
        return self._result if shape else self._result.item()

    def _labels(self, box: Box) -> Columns:
        """The inputs (n, s, ...) of every case in the slice `box`, as a flat array per axis."""
        question, size = self._source.question, math.prod(piece.stop - piece.start for piece in box)
        labels: Columns = {}
        for name, axis in self._source.axes.items():
            if (argument := self._arguments[name]) is None:
                only = plain_target(axis[0]) if holds_targets(axis) else axis[0]
                labels[name] = np.broadcast_to(only, size)
                continue
            column = flat_block(self._arrays[argument], box)
            if not holds_targets(axis):
                column = as_column(column)
                if column.dtype.kind != "i":  # a number that is no count must be on no axis
                    column = np.where(are_counts(column), column, ABSENT).astype(np.int64)
            labels[name] = column
            if name not in (argument, meant := question.aliases.get(argument, argument)):
                whole = labels[question.stand_ins[meant][0]]  # an earlier axis
                labels[name] = np.where(labels[name] < 0, ABSENT, whole - labels[name])
        return labels

    def _absence_error(self, box: Box, position: int, name: str) -> ValueError:
        """The error that case `position` of the slice `box` has a value not on the axis `name`."""
        index, argument = batches.index_in(box, position), str(self._arguments[name])
        given, axis = self._arrays[argument][index], self._source.axes[name]
        if name in (argument, self._source.question.aliases.get(argument)):
            return element_error(absence(name, given, axis), index)
        if not are_counts(as_column(np.atleast_1d(given))).all():
            return element_error(f"{argument} = {show(given)} is not in the table", index)
        why = absence(name, self._labels(box)[name][position], axis)
        return element_error(f"{argument} = {show(given)} means that {why}", index)

    def _locate(self, box: Box) -> tuple[NDArray[np.int64], Any]:
        """The storage addresses of the cases in slice `box` that the table holds, and a mask of
        the cases that it lacks. The mask is None if it holds them all."""
        labels, indices, absent = self._labels(box), [], {}
        for name, axis in self._source.axes.items():
            indices.append(index := self._finders[name](labels[name]))
            unsigned = index.view(np.uint64)  # a negative index is then a large one
            if unsigned.max() >= len(axis):
                absent[name] = unsigned >= len(axis)
        if not absent:
            return self._source.reader.keys(indices), None
        anywhere = np.logical_or.reduce([*absent.values()])
        if self._missing is None:
            first = int(anywhere.argmax())
            raise self._absence_error(box, first, next(x for x in absent if absent[x][first]))
        return self._source.reader.keys([index[~anywhere] for index in indices]), anywhere

    def _fill(self, box: Box, values: NDArray[Any], absent: Any) -> None:
        """Write looked-up values to the slice `box` of the result, and `missing` where `absent`."""
        block = flat_block(self._result, box)
        if absent is None:
            block[:] = values
        else:
            block[absent], block[~absent] = self._missing, values
        if self._source.holds_counts or not self._source.is_checked:
            blank = np.isnan(block)
            if self._source.holds_counts:
                blank |= block == NO_ANSWER
            if (blank := blank if absent is None else blank & ~absent).any():
                self._explain_blanks(self._labels(box), block, blank)

    def _explain_blanks(self, labels: Columns, values: NDArray[Any], blank: Any) -> None:
        """Raise if the table is `blank` (NaN or -1) at a case that should have a result.
        If `values` are counts, a blank at an impossible case, such as k > m, is changed to -2."""
        question = self._source.question
        valid = np.broadcast_to(question.is_valid(labels), blank.shape)
        if self._source.holds_counts:
            values[blank & ~valid] = _OUTSIDE
        if self._source.is_checked or not (lost := blank & valid).any():
            return
        lost[lost] = question.has_answers({name: x[lost] for name, x in labels.items()})
        if lost.any():
            case = ", ".join(f"{name} = {x[lost.argmax()]}" for name, x in labels.items())
            raise DamagedTableError(
                f"the Dataset holds no value at {case}, which has one. If it was read from a stored "
                "table, a chunk is lost or not yet computed; verify_table can tell"
            )


def _on_arrays(source: CellSource, missing: Any, given: Arguments, threads: int | None) -> Any:
    return _BatchLookup(source, given, missing).run()


def values_at(source: CellSource, cases: Mapping[str, Any], missing: float | None) -> Any:
    """The table's value for each case, in the container type and broadcast shape of `cases`."""
    _arguments_by_axis(source, cases)  # to raise now, even if they are lazy
    compute = partial(_on_arrays, source, missing)
    return apply_to_any_kind(compute, cases, _result_dtype(source.dtype, missing), None)
