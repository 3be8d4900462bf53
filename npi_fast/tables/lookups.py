"""Looking up cases, each with its own value on every axis.

Every combination of some values of a table's axes, from only the chunks that hold them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_axis, as_values, extent, holds_targets
from npi_fast.arrays.batches import (
    Box,
    are_counts,
    as_array,
    as_column,
    as_numbers,
    boxes,
    common_shape,
    flat_block,
    index_in,
)
from npi_fast.arrays.kinds import apply_to_any_kind
from npi_fast.arrays.outputs import allocate
from npi_fast.core.arguments import excess_message, fault, is_number, plain_target, show
from npi_fast.errors import ArgumentTypeError, DamagedTableError, TooLargeError
from npi_fast.tables.cells import ABSENT, Cells, Finder, StoredCells, absence, finder_for, is_absent
from npi_fast.tables.question import NO_ANSWER, Axes, Question
from npi_fast.tables.rows import Columns, Table, labels_at, row_count, valid_rows
from npi_fast.tables.specification import Specification

MOST_LOOKUP_CELLS = 10**7  # a look-up is held in memory; an export streams


def read_selection(table: Table, name: str, indices: Sequence[NDArray[np.intp]]) -> NDArray[Any]:
    """A variable at every combination of these indices."""
    member = table.specification.members[name]
    values = np.empty([len(index) for index in indices], member.dtype)
    groups = []
    for index, length in zip(indices, member.chunks, strict=True):
        order = np.argsort(index, kind="stable")
        numbers, starts = np.unique(index[order] // length, return_index=True)
        pieces = zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)
        groups.append([(number, places, index[places] % length) for number, places in pieces])
    for group in product(*groups):
        position, places, offsets = zip(*group, strict=True)
        values[np.ix_(*places)] = table.read_chunk(name, position)[np.ix_(*offsets)]
    return values


def indices_on(name: str, axis: Any, wanted: Any) -> NDArray[np.intp]:
    values = np.array(wanted, object) if holds_targets(axis) else as_values(as_axis(name, wanted))
    indices = finder_for(axis)(values)
    if (absent := is_absent(indices, axis)).any():
        raise ValueError(absence(name, values[absent.argmax()], axis))
    return indices


def _look_up_by_stand_in(table: Table, wanted: Mapping[str, Any], name: str) -> Columns:
    """Such as by failures in a table of s, which differs for each n."""
    size, other = table.specification.question.stand_ins[name]
    sizes, parts = wanted.get(size, table.specification.axes[size]), wanted[name]
    _check_cells(len(sizes) * len(parts))
    rest = {axis: values for axis, values in wanted.items() if axis != name}
    pieces, cells = [], 0
    for whole in sizes:
        if others := [int(whole - part) for part in parts if part <= whole]:
            pieces.append(look_up(table, {**rest, size: [int(whole)], other: others}))
            _check_cells(cells := cells + row_count(pieces[-1]))
    if not pieces:
        raise ValueError(excess_message(name, size, min(parts), max(sizes)))
    return {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0]}


def _check_cells(cells: int) -> None:
    if cells > MOST_LOOKUP_CELLS:
        raise TooLargeError(
            f"a look-up of {cells:,} cells is past the limit of {MOST_LOOKUP_CELLS:,}; "
            "give more axes, or use npi export"
        )


def check_axis(specification: Specification, name: str) -> None:
    if name not in specification.axes and name not in specification.question.stand_ins:
        axes = ", ".join(specification.axes)
        raise ValueError(f"the table has no axis {name}; its axes are {axes}")


def invalidity(specification: Specification, wanted: Mapping[str, Any]) -> str:
    """Why a selection has no rows."""
    question, parts = specification.question, dict[str, list[str]]()
    for part, (whole, _) in question.stand_ins.items():
        parts.setdefault(whole, []).append(part)

    def ends(name: str) -> tuple[int, int]:
        return extent(as_axis(name, wanted.get(name, specification.axes.get(name, 0))))

    if not any(ends(part)[0] > ends(whole)[1] for whole in parts for part in parts[whole]):
        return f"each is outside the domain of {question.name}"
    (first, limit), *others = ((" or ".join(names), whole) for whole, names in parts.items())
    return f"{first} must not exceed {limit}" + "".join(f", nor {x} {whole}" for x, whole in others)


def look_up(table: Table, wanted: Mapping[str, Any]) -> Columns:
    """The rows at these values of some axes, and at all values of the others."""
    specification = table.specification
    aliases = specification.question.aliases
    wanted = {str(aliases.get(name, name)): values for name, values in wanted.items()}
    for name in wanted:
        check_axis(specification, name)
        if name not in specification.axes:
            return _look_up_by_stand_in(table, wanted, name)
    for name, values in wanted.items():  # the ends first, so that a vast range is named as outside
        indices_on(name, specification.axes[name], [values[0], values[-1]])
    _check_cells(math.prod(map(len, {**specification.axes, **wanted}.values())))
    indices = [
        indices_on(name, axis, wanted[name]) if name in wanted else np.arange(len(axis))
        for name, axis in specification.axes.items()
    ]
    values = {name: read_selection(table, name, indices) for name in specification.variables}
    return valid_rows(labels_at(specification, indices), values, specification.question.is_valid)


OUTSIDE = -2  # what a look-up of counts gives for a cell outside the domain
_BLOCK_CASES = 2**14  # a dozen arrays of this many stay in a core's cache

Columns_lookups = dict[str, NDArray[Any]]


class Source(NamedTuple):
    """One variable of a table."""

    question: Question
    axes: Axes
    cells: Cells
    dtype: np.dtype[Any]
    holds_counts: bool  # even if a Dataset has turned them into floats
    is_checked: bool  # whether reading a lost chunk raises; otherwise it reads as NaN or NO_ANSWER


def chosen_variable(variable: Any, held: tuple[str, ...]) -> str:
    if variable is None and len(held) == 1:
        return held[0]
    if not isinstance(variable, str) or variable not in held:
        wish = "name the variable" if variable is None else f"there is no variable {show(variable)}"
        raise ValueError(f"{wish}; the table holds {', '.join(held)}")
    return variable


def stored_source(table: Table, variable: Any) -> Source:
    specification = table.specification
    member = specification.members[chosen_variable(variable, specification.variables)]
    cells = StoredCells(partial(table.read_chunk, member.name), member)
    dtype = np.dtype(member.dtype)
    return Source(specification.question, specification.axes, cells, dtype, dtype.kind == "i", True)


def arguments_by_axis(
    question: Question, axes: Axes, names: Iterable[str]
) -> dict[str, str | None]:
    """For each axis, the argument that gives it or stands in for it; None if it needs none."""
    found: dict[str, str] = {}
    for argument in names:
        name = argument if argument in axes else question.aliases.get(argument, argument)
        axis = name if name in axes else question.stand_ins.get(name, ("", ""))[1]
        if axis not in axes:
            raise ArgumentTypeError(
                f"the table has no axis {argument}; its axes are {', '.join(axes)}"
            )
        if found.setdefault(axis, argument) != argument:
            raise ArgumentTypeError(f"give either {found[axis]} or {argument}, not both")
    for name, axis in axes.items():
        if name not in found and len(axis) > 1:
            other = "".join(f" or {x}" for x, pair in question.stand_ins.items() if pair[1] == name)
            raise ArgumentTypeError(f"give {name}{other}: the table has {len(axis):,} values of it")
    return {name: found.get(name) for name in axes}


def _as_labels(block: NDArray[Any]) -> NDArray[np.int64]:
    """Whatever is no count becomes negative, and so is on no axis."""
    column = as_column(block)
    return (
        column
        if column.dtype.kind == "i"
        else np.where(are_counts(column), column, ABSENT).astype(np.int64)
    )


def _result_dtype(held: np.dtype[Any], missing: Any) -> np.dtype[Any]:
    """The table's own, unless that would change `missing`."""
    if missing is None or (held.kind == "i" and isinstance(missing, int)):
        return held if missing is None else np.dtype(np.int64)
    with np.errstate(all="ignore"):
        fits = held.kind == "f" and (missing != missing or float(held.type(missing)) == missing)
    return held if fits else np.dtype(np.float64)


def as_missing(missing: Any) -> float | None:
    """The number to give for a case that is not in the table, or None to raise."""
    if isinstance(missing, str) and missing in ("raise", "nan"):
        return None if missing == "raise" else math.nan
    if not is_number(missing) or (isinstance(missing, int) and abs(missing) >= 2**63):
        raise ValueError(f'missing must be "raise" or a number, not {show(missing)}')
    return int(missing) if isinstance(missing, int | np.integer) else float(missing)


@dataclass(frozen=True)
class _Cases:
    """Broadcast arguments, and how they give each axis its labels."""

    source: Source
    arguments: Mapping[str, str | None]
    arrays: Columns_lookups
    finders: Mapping[str, Finder]

    def labels(self, box: Box) -> Columns_lookups:
        question, size = self.source.question, math.prod(piece.stop - piece.start for piece in box)
        labels: Columns_lookups = {}
        for (name, axis), argument in zip(
            self.source.axes.items(), self.arguments.values(), strict=True
        ):
            if argument is None:
                only = plain_target(axis[0]) if holds_targets(axis) else axis[0]
                labels[name] = np.broadcast_to(only, size)
                continue
            block = flat_block(self.arrays[argument], box)
            labels[name] = block if holds_targets(axis) else _as_labels(block)
            if name not in (argument, meant := question.aliases.get(argument, argument)):
                whole = labels[question.stand_ins[meant][0]]  # an earlier axis
                labels[name] = np.where(labels[name] < 0, ABSENT, whole - labels[name])
        return labels

    def absence(self, box: Box, position: int, name: str) -> ValueError:
        index, argument = index_in(box, position), str(self.arguments[name])
        given, axis = self.arrays[argument][index], self.source.axes[name]
        if name in (argument, self.source.question.aliases.get(argument)):
            return fault(absence(name, given, axis), index)
        if not are_counts(as_column(np.atleast_1d(given))).all():
            return fault(f"{argument} = {show(given)} is not in the table", index)
        label = self.labels(box)[name][position]
        return fault(f"{argument} = {show(given)} means that {absence(name, label, axis)}", index)

    def locate(self, box: Box, strict: bool) -> tuple[NDArray[np.int64], Any]:
        """The keys of a box's cases, and which are not in the table, or None if all are."""
        labels, indices, absent = self.labels(box), [], {}
        for name, axis in self.source.axes.items():
            indices.append(index := self.finders[name](labels[name]))
            unsigned = index.view(np.uint64)  # a negative index is then a large one
            if unsigned.max() >= len(axis):
                absent[name] = unsigned >= len(axis)
        if not absent:
            return self.source.cells.keys(indices), None
        anywhere = np.logical_or.reduce([*absent.values()])
        if strict:
            first = int(anywhere.argmax())
            raise self.absence(box, first, next(name for name in absent if absent[name][first]))
        return self.source.cells.keys([index[~anywhere] for index in indices]), anywhere

    def mark_blanks(self, box: Box, values: NDArray[Any], found: Any) -> None:
        """Tell apart the causes of a cell with no value, among the cases that were `found`."""
        source, is_count = self.source, self.source.holds_counts
        if source.is_checked and not is_count:
            return
        blank = (np.isnan(values) | (values == NO_ANSWER) if is_count else np.isnan(values)) & found
        if not blank.any():
            return
        labels = self.labels(box)
        valid = np.broadcast_to(source.question.is_valid(labels), blank.shape)
        if is_count:
            values[blank & ~valid] = OUTSIDE
        if source.is_checked or not (doubtful := blank & valid).any():
            return
        doubtful[doubtful] = source.question.has_answers(
            {name: x[doubtful] for name, x in labels.items()}
        )
        if doubtful.any():
            case = ", ".join(f"{name} = {x[doubtful.argmax()]}" for name, x in labels.items())
            raise DamagedTableError(
                f"the Dataset holds no value at {case}, which has one. If it was read from a stored "
                "table, a chunk is lost or not yet computed; verify_table can tell"
            )


def _on_arrays(given: Mapping[str, Any], threads: int | None, source: Source, missing: Any) -> Any:
    arguments = arguments_by_axis(source.question, source.axes, given)
    arrays = {
        argument: as_array(argument, given[argument], keep_types=True)
        if holds_targets(source.axes[name])
        else as_numbers(argument, given[argument])
        for name, argument in arguments.items()
        if argument is not None
    }
    shape = common_shape(arrays)
    result = allocate(shape, _result_dtype(source.dtype, missing), "split the batch")
    arrays = {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
    cases = _Cases(
        source, arguments, arrays, {name: finder_for(x) for name, x in source.axes.items()}
    )

    def finish(box: Box, values: NDArray[Any], absent: Any) -> None:
        block = flat_block(result, box)
        if absent is None:
            block[:] = values
        else:
            block[absent], block[~absent] = missing, values
        cases.mark_blanks(box, block, True if absent is None else ~absent)

    located = ((box, *cases.locate(box, missing is None)) for box in boxes(shape, _BLOCK_CASES))
    if source.cells.is_loaded:
        for box, keys, absent in located:
            finish(box, source.cells.fetch(keys), absent)
    elif blocks := [*located]:  # all at once, so that no chunk is read twice
        keys = np.concatenate([keys for _, keys, _ in blocks], axis=1)
        values = source.cells.fetch(keys) if keys.size else np.empty(0, source.dtype)
        ends = np.cumsum([keys.shape[1] for _, keys, _ in blocks])
        for (box, _, absent), own in zip(blocks, np.split(values, ends[:-1]), strict=True):
            finish(box, own, absent)
    return result if shape else result.item()


def values_at(source: Source, cases: Mapping[str, Any], missing: float | None) -> Any:
    """In the kind and the broadcast shape of the arguments."""
    arguments_by_axis(source.question, source.axes, cases)  # now, even if they are lazy
    compute = partial(_on_arrays, source=source, missing=missing)
    return apply_to_any_kind(compute, cases, _result_dtype(source.dtype, missing), None)
