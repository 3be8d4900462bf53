"""npi lookup"""

import math
from collections.abc import Mapping, Sequence
from decimal import InvalidOperation
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from npi_fast.cli.common import options
from npi_fast.cli.common.input_files import InputFile
from npi_fast.cli.common.option_values import number
from npi_fast.cli.common.options import Format, NamedAxes, axis_texts, by_name, flag_of
from npi_fast.cli.common.output import Output
from npi_fast.cli.common.storing import using_store
from npi_fast.core.arguments import LARGEST_COUNT, show
from npi_fast.errors import warn
from npi_fast.files.writing.rows import batches_of

if TYPE_CHECKING:
    from npi_fast.tables.rows import Table
    from npi_fast.tables.specification import Specification

Wanted = Mapping[str, Sequence[Any]]


def _wanted(specification: "Specification", typed: Sequence[tuple[str, str]]) -> Wanted:
    from npi_fast.arrays.axes import holds_targets
    from npi_fast.tables.lookups import check_axis

    question, axes = specification.question, specification.axes
    texts = by_name(typed, {**question.aliases, **{x: x for x in (*axes, *question.stand_ins)}})
    for name in texts:
        check_axis(specification, name)
        if name in question.stand_ins and (other := question.stand_ins[name][1]) in texts:
            raise ValueError(f"give either {flag_of(name)} or {flag_of(other)}, not both")
    return {
        name: options.parse_axis(flag_of(name)[2:], text, holds_targets(axes.get(name)))
        for name, text in texts.items()
    }


def _missing_value(text: str, specification: "Specification") -> float | None:
    from npi_fast.tables.question import NO_ANSWER

    if text.strip().lower() in ("blank", ""):
        return None
    try:
        value = float(number("missing", text))
    except InvalidOperation:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"--missing takes a number, or the word blank, not {show(text)}")
    if specification.dtype != "int64":
        return value
    if value == NO_ANSWER:
        warn(f"{NO_ANSWER} also marks an unreachable target; --missing blank keeps the two apart")
    return int(value) if value.is_integer() and abs(value) <= LARGEST_COUNT else value


def _write_selection(table: "Table", wanted: Wanted, output: Output) -> None:
    from npi_fast.cli.commands.table_values import readable_batch
    from npi_fast.tables.lookups import invalidity, look_up
    from npi_fast.tables.rows import row_count

    columns = look_up(table, wanted)
    if not row_count(columns):
        raise ValueError(f"no such case is valid: {invalidity(table.specification, wanted)}")
    batches = batches_of(columns)
    if output.is_readable:
        batches = (readable_batch(table.specification, batch) for batch in batches)
    output.write(list(columns), batches)


def _write_sheet(
    table: "Table", wanted: Wanted, input_file: InputFile, missing: str | None, output: Output
) -> None:
    from npi_fast.cli.commands.table_values import SheetAnswers
    from npi_fast.files.reading.cases import TableSchema
    from npi_fast.tables.lookups import indices_on

    specification = table.specification
    fill = None if missing is None else _missing_value(missing, specification)
    schema = input_file.schema(partial(TableSchema, specification, missing is None), wanted)
    for name, axis in specification.axes.items():
        if (
            missing is None and name in wanted
        ):  # an option's fault, which no row should be blamed for
            indices_on(name, axis, wanted[name])
    answers = SheetAnswers(table, schema, fill, output.is_readable)
    input_file.write_back(schema, specification.variables, answers, output)


def command(
    table: options.TablePath,
    n: options.N = None,
    s: options.S = None,
    failures: options.Failures = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    confidence: options.Confidence = None,
    axis: NamedAxes = None,
    format: options.FormatOption = Format.table,
    source: options.Input = None,
    missing: Annotated[
        str | None,
        typer.Option(
            "--missing",
            metavar="VALUE",
            help="With --input: a number, or blank, for a case that is not in the table.",
        ),
    ] = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalOption = None,
    column: options.Columns = None,
    ignore: options.Ignore = None,
    count: options.Count = None,
    by: options.By = None,
    passed: options.Passed = None,
    keep_form: options.KeepForm = False,
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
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
    from npi_fast.storage.folders import folder_at
    from npi_fast.storage.stored import stored_table

    counts = {"n": n, "s": s, "failures": failures, "m": m, "k": k, "spares": spares}
    texts = axis_texts(axis, **counts, p=p, confidence=confidence)
    input_file = InputFile(
        source, sheet, encoding, decimal, column, ignore, count, by, passed, keep_form
    )
    if missing is not None and source is None:
        raise ValueError("--missing is about a file: add --input")
    destination = Output.chosen(output, format, overwrite)
    with using_store():
        opened = stored_table(folder_at(table))
        wanted = _wanted(opened.specification, texts)
        if source is None:
            _write_selection(opened, wanted, destination)
        else:
            _write_sheet(opened, wanted, input_file, missing, destination)
