"""A stored table's values, as `npi lookup` writes them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.cli.common import formatting
from npi_fast.cli.common.input_files import SheetBatch
from npi_fast.files.writing.rows import Batch, spooled
from npi_fast.tables.lookups import stored_source, values_at
from npi_fast.tables.rows import Columns, Table, row_count

if TYPE_CHECKING:
    from npi_fast.files.reading.cases import TableSchema
    from npi_fast.tables.specification import Specification

# A chunk is read once for so many cases. Their labels wait in memory, and their rows on disk.
CASES_AT_ONCE = 2**20


def _as_texts(
    specification: "Specification", name: str, values: Sequence[Any], cases: Mapping[str, Any]
) -> list[Any]:
    if specification.dtype == "int64":
        return [*map(formatting.searched, values)]
    variable, texts = specification.variable(name), []
    for index, value in enumerate(values):
        is_zero = is_one = False
        if value in (0, 1):  # which may be a rounding
            case = {axis: cases[axis][index] for axis in specification.axes}
            is_zero, is_one = specification.question.is_zero_or_one(variable, case)
        texts.append(
            formatting.logarithm(value, is_one)
            if variable.log
            else formatting.stored(value, is_zero, is_one)
        )
    return texts


def readable_batch(specification: "Specification", batch: Batch) -> Batch:
    texts = {x: _as_texts(specification, x, batch[x], batch) for x in specification.variables}
    return {**batch, **texts}


@dataclass(frozen=True)
class SheetAnswers:
    """Gives each batch of a sheet's rows, with a column added for each of the table's variables."""

    table: Table
    schema: "TableSchema"
    missing: float | None  # for a case that is not in the table; None is an empty cell
    as_text: bool

    def __call__(self, batches: Iterable[SheetBatch]) -> Iterator[Sequence[Any]]:
        rest = iter(batches)
        for first in rest:
            yield from self._answer_some(chain([first], rest))

    def _answer_some(self, batches: Iterator[SheetBatch]) -> Iterator[Sequence[Any]]:
        specification = self.table.specification
        held: list[NDArray[np.bool_]] = []
        labels: list[Columns] = []

        def rows() -> Iterator[Batch]:
            count = 0
            while count < CASES_AT_ONCE and (batch := next(batches, None)):
                held.append(inside := self.schema.holds(batch.values))
                labels.append({axis: batch.values[axis][inside] for axis in specification.axes})
                count += len(inside)
                yield {"columns": batch.columns}

        with spooled(rows(), lambda _: None) as waiting:
            # Popped, so that no label is held twice.
            cases = {x: np.concatenate([own.pop(x) for own in labels]) for x in specification.axes}
            found = {name: self._values(name, cases) for name in specification.variables}
            start = 0
            for batch, inside in zip(waiting, held, strict=True):
                piece = slice(start, start := start + int(inside.sum()))
                own = {name: column[piece] for name, column in (cases | found).items()}
                yield [*batch["columns"], *(self._column(name, own, inside) for name in found)]

    def _values(self, name: str, cases: Columns) -> NDArray[Any]:
        if not row_count(cases):
            return np.empty(0)
        return np.asarray(values_at(stored_source(self.table, name), cases, None))

    def _column(self, name: str, cases: Columns, inside: NDArray[np.bool_]) -> list[Any]:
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
