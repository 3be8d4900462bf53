"""`npi lookup`: cases from a stored table, chosen by options or by the rows of a file."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import InvalidOperation
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

from npi_fast.cli.common import formatting, options
from npi_fast.cli.common.axes import Axes, CaseAxes, TableAxes, by_name
from npi_fast.cli.common.input_files import InputFile, SheetBatch
from npi_fast.cli.common.options import Text, flag_of
from npi_fast.cli.common.output import Output, handling_ctrl_c
from npi_fast.cli.common.storing import TablePath
from npi_fast.core.arguments import LARGEST_COUNT, show
from npi_fast.errors import warn
from npi_fast.files.writing.rows import Batch, batches_of, spooled
from npi_fast.storage.folders import folder_at

if TYPE_CHECKING:
    from npi_fast.files.reading.cases import TableSchema
    from npi_fast.tables.rows import Columns, TableLike
    from npi_fast.tables.specification import Specification

# A chunk is read once for so many cases. Their labels wait in memory, and their rows on disk.
CASES_AT_ONCE = 2**20


def _parse_selection(specification: "Specification", typed: Sequence[tuple[str, str]]) -> Axes:
    """The values to look up on a table's axes, from the options' names and texts as typed."""
    from npi_fast.arrays.axes import holds_targets
    from npi_fast.tables.lookups import check_axis

    question, axes = specification.question, specification.axes
    texts = by_name(typed, {**question.aliases, **{x: x for x in (*axes, *question.stand_ins)}})
    for name in texts:
        check_axis(specification, name)
        if name in question.stand_ins and (other := question.stand_ins[name][1]) in texts:
            raise ValueError(f"give either {flag_of(name)} or {flag_of(other)}, not both")
    return {x: options.parse_axis(x, text, holds_targets(axes.get(x))) for x, text in texts.items()}


def _parse_missing(text: str, specification: "Specification") -> float | None:
    """The number that --missing gives for a case that is not in the table; None for a blank."""
    from npi_fast.tables.question import NO_ANSWER

    if text.strip().lower() in ("blank", ""):
        return None
    try:
        value = float(options.parse_number("missing", text))
    except InvalidOperation:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"--missing takes a number, or the word blank, not {show(text)}")
    if specification.dtype != "int64":
        return value
    if value == NO_ANSWER:
        warn(f"{NO_ANSWER} also marks an unreachable target; --missing blank keeps the two apart")
    return int(value) if value.is_integer() and abs(value) <= LARGEST_COUNT else value


def _as_texts(
    specification: "Specification", name: str, values: Sequence[Any], cases: Mapping[str, Any]
) -> list[Any]:
    """The stored values of the variable `name` at some cases, as text for a readable table."""
    if specification.dtype == "int64":
        return [*map(formatting.count_or_unreachable, values)]
    variable, texts = specification.variable(name), []
    for index, value in enumerate(values):
        is_zero = is_one = False
        if value in (0, 1):  # which may be a rounding
            case = {axis: cases[axis][index] for axis in specification.axes}
            is_zero, is_one = specification.question.is_zero_or_one(variable, case)
        if variable.log:
            texts.append(formatting.logarithm(value, is_one))
        else:
            texts.append(formatting.stored(value, is_zero, is_one))
    return texts


@dataclass(frozen=True)
class _SheetAnswers:
    """Gives each batch of a sheet's rows, with a column added for each of a table's variables."""

    table: "TableLike"
    schema: "TableSchema"
    missing: float | None  # for a case that is not in the table; None is an empty cell
    as_text: bool

    def __call__(self, batches: Iterable[SheetBatch]) -> Iterator[Sequence[Any]]:
        rest = iter(batches)
        for first in rest:
            yield from self._answer_some(chain([first], rest))

    def _answer_some(self, batches: Iterator[SheetBatch]) -> Iterator[Sequence[Any]]:
        """Answer the next batches, up to `CASES_AT_ONCE` cases, with one pass over the table."""
        import numpy as np

        from npi_fast.tables.lookups import stored_source, values_at

        specification = self.table.specification
        masks: list[Any] = []  # for each batch, which of its cases the table holds
        labels: list[Columns] = []

        def rows() -> Iterator[Batch]:
            count = 0
            while count < CASES_AT_ONCE and (batch := next(batches, None)):
                masks.append(inside := self.schema.holds(batch.values))
                labels.append({axis: batch.values[axis][inside] for axis in specification.axes})
                count += len(inside)
                yield {"columns": batch.columns}

        with spooled(rows(), lambda _: None) as waiting:
            # Popped, so that no label is held twice.
            cases = {x: np.concatenate([own.pop(x) for own in labels]) for x in specification.axes}
            found = dict.fromkeys(specification.variables, np.empty(0))
            for name in found if any(mask.any() for mask in masks) else ():
                found[name] = np.asarray(values_at(stored_source(self.table, name), cases, None))
            start = 0
            for batch, inside in zip(waiting, masks, strict=True):
                piece = slice(start, start := start + int(inside.sum()))
                own = {name: column[piece] for name, column in (cases | found).items()}
                yield [*batch["columns"], *(self._column(name, own, inside) for name in found)]

    def _column(self, name: str, cases: "Columns", inside: Any) -> list[Any]:
        """A variable's cells for one batch, with --missing wherever the mask `inside` is false."""
        values: list[Any] = cases[name].tolist()
        if self.as_text:
            values = _as_texts(self.table.specification, name, values, cases)
        if inside.all():
            return values
        found, missing = iter(values), self.missing
        filler = (
            str(missing).removesuffix(".0") if self.as_text and missing is not None else missing
        )
        return [next(found) if is_held else filler for is_held in inside.tolist()]


def _write_selection(table: "TableLike", wanted: Axes, output: Output) -> None:
    """Write every valid combination of the wanted values of a table's axes."""
    from npi_fast.tables.lookups import select_rows, why_invalid
    from npi_fast.tables.rows import row_count

    specification, columns = table.specification, select_rows(table, wanted)
    if not row_count(columns):
        raise ValueError(f"no such case is valid: {why_invalid(specification, wanted)}")

    def readable(batch: Batch) -> Batch:
        texts = {x: _as_texts(specification, x, batch[x], batch) for x in specification.variables}
        return {**batch, **texts}

    batches = batches_of(columns)
    output.write([*columns], map(readable, batches) if output.is_readable else batches)


def _write_sheet(
    table: "TableLike", wanted: Axes, input_file: InputFile, missing: str | None, output: Output
) -> None:
    """Write each row of an --input file back with its values from a table."""
    from npi_fast.files.reading.cases import TableSchema
    from npi_fast.tables.lookups import indices_on

    specification = table.specification
    fill = None if missing is None else _parse_missing(missing, specification)
    schema = input_file.schema(partial(TableSchema, specification, missing is None), wanted)
    for name, axis in specification.axes.items():
        if missing is None and name in wanted:
            indices_on(name, axis, wanted[name])  # so that no row is blamed for an option's fault
    answers = _SheetAnswers(table, schema, fill, output.is_readable)
    input_file.write_back(schema, specification.variables, answers, output)


@handling_ctrl_c(None)
def command(
    *,
    table: TablePath,
    counts: CaseAxes,
    other_axes: TableAxes,
    input_file: InputFile,
    missing: Annotated[
        Text, "VALUE", "With --input: a number, or blank, for a case that is not in the table."
    ] = None,
    output: Output,
) -> None:
    """Print cases from a table, reading only the chunks that hold them.

    Each axis of the table is an option, such as --failures-1 or --n-pump. One that is not given
    runs over all its values. In the readable form, ~1 is a value below 1 that was stored as 1.

    With --input there is a row for each row of the file, and an option stands for a column that it
    lacks. An axis with only one value needs neither.

    \b
    Examples:
      npi lookup table.zarr --n 20 --s 18:20 --m 10 --k 8
      npi lookup limits.zarr --failures-1 1 --failures-2 0:2 --confidence 95%
      npi lookup table.zarr --input tests.xlsx --m 10 --k 8 -o results.csv
    """
    from npi_fast.storage.stored import stored_table

    texts = other_axes.typed(counts)
    if missing is not None and input_file.input is None:
        raise ValueError("--missing is about a file: add --input")
    opened = stored_table(folder_at(table))
    wanted = _parse_selection(opened.specification, texts)
    if input_file.input is None:
        _write_selection(opened, wanted, output)
    else:
        _write_sheet(opened, wanted, input_file, missing, output)
