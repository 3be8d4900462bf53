"""npi min-tests"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Annotated, Any, TextIO

import typer

import npi_fast
from npi_fast.cli.common import formatting, options, pictures
from npi_fast.cli.common.input_files import Axes, InputFile, count_cells, valid_cases
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.output import Output, names_file, print_table
from npi_fast.cli.common.storing import store_table
from npi_fast.core.arguments import is_float_text, required_of
from npi_fast.files.writing.rows import Batch

_MOST_CASES = 10**8
_MOST_READABLE_CASES = 10**6  # the readable form is held in memory, to turn m into columns


def _batches(axes: Axes, unreachable: str | int) -> Iterator[Batch]:
    # Floats take the fast path, and are numbers in JSON.
    targets = list(map(float, axes["p"])) if all(map(is_float_text, axes["p"])) else axes["p"]
    for columns in valid_cases({**axes, "p": targets}):
        arguments = [columns["m"], required_of(columns), columns["p"], columns["failures"]]
        if unreachable == "raise":  # one case: as scalars, its message names no index
            arguments = [column[0] for column in arguments]
        *positional, failures = arguments
        tests = npi_fast.min_tests(*positional, failures=failures, unreachable=unreachable)
        yield {name: column.tolist() for name, column in columns.items()} | {
            "min_tests": tests.reshape(-1).tolist()
        }


def _print_by_target(axes: Axes, batches: Iterator[Batch], file: TextIO | None) -> None:
    """A block for each k and number of failures, with a row for each p and a column for each m."""
    _, second, _, _ = axes
    answers: dict[tuple[Any, ...], Any] = {}
    for batch in batches:
        for m, part, failures, p, tests in zip(*batch.values(), strict=True):
            answers[m, part, failures, str(p)] = formatting.searched(tests)
    largest = max(axes["m"])
    blocks = product((part for part in axes[second] if part <= largest), axes["failures"])
    for number, (part, failures) in enumerate(blocks):
        print(
            "\n" * bool(number) + f"Least tests for {second} = {part}, failures = {failures}",
            file=file,
        )
        columns = {
            f"m={m}": [answers.get((m, part, failures, p), "-") for p in axes["p"]]
            for m in axes["m"]
        }
        print_table(["p", *columns], [{"p": axes["p"], **columns}], file)


def _of_rows(values: Mapping[str, Any], as_text: bool) -> Batch:
    tests = npi_fast.min_tests(
        values["m"], values["k"], values["p"], failures=values["failures"], unreachable=-1
    )
    return {"min_tests": [*map(formatting.searched, tests.tolist())] if as_text else tests.tolist()}


def command(
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    failures: options.Failures = None,
    format: options.FormatOption = Format.table,
    source: options.Input = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalOption = None,
    column: options.Columns = None,
    ignore: options.Ignore = None,
    count: options.Count = None,
    by: options.By = None,
    passed: options.Passed = None,
    keep_form: options.KeepForm = False,
    output: Annotated[
        str | None,
        typer.Option(
            "-o",
            "--output",
            metavar="PATH",
            help="Write a .csv, .tsv, .json, .txt, .xlsx or .parquet file; or else a table.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = None,
    chunks: options.Chunks = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
) -> None:
    """Print the least number of tests that demonstrates a lower probability of p.

    Each axis is 7, 1,2,5, 8:12 or 10:1000:10. No test fails unless --failures says so. Except in
    the table an unreachable target is -1. With --input there is a row for each row of the file, and an
    option stands for a column that it lacks.

    \b
    Examples:
      npi min-tests --k 8 --m 8:12 --p 0.75,0.8,0.85,0.9,0.95,0.99
      npi min-tests --input designs.csv --p 0.99
      npi min-tests --m 1:100 --spares 0:4 --failures 0:2 --p 0.9,0.99 -o tests.zarr
    """
    texts = {"m": m, "k": k, "spares": spares, "failures": failures, "p": p}
    given = options.parse_axes("" if source is not None else "m p", **texts)
    input_file = InputFile(
        source, sheet, encoding, decimal, column, ignore, count, by, passed, keep_form
    )
    stores = source is None and (dry_run or (output is not None and not names_file(output, format)))
    if not stores and (dry_run or (chunks, workers, scheduler) != (None, None, None)):
        raise ValueError(
            "--chunks, --workers, --scheduler and --dry-run need a table: add -o tests.zarr"
        )
    destination = Output.chosen(None if stores else output, format, overwrite)
    as_text = destination.is_readable
    if source is not None:
        pictures.refuse_with_input(plot)
        compute = partial(_of_rows, as_text=as_text)
        input_file.answer(list(texts), given, ["min_tests"], compute, destination, {"failures": 0})
        return

    system = options.with_defaults(
        {name: given[name] for name in ("m", "k", "spares") if name in given}
    )
    axes = {**system, "failures": given.get("failures", range(1)), "p": given["p"]}
    if stores:
        from npi_fast.tables.specification import describe_call

        specification = describe_call("min_tests", axes, options.parse_chunks(chunks))
        pictures.of_min_tests(plot, axes)
        store_table(specification, output, overwrite, workers, scheduler, dry_run)
        return
    most = _MOST_READABLE_CASES if as_text else _MOST_CASES
    cells = count_cells(axes, *destination.limit(most, "store a table with -o"))
    batches = iter(list(_batches(axes, "raise"))) if cells == 1 else _batches(axes, -1)
    pictures.of_min_tests(plot, axes)
    if as_text:
        with destination.text() as file:
            _print_by_target(axes, batches, file)
    else:
        destination.write([*axes, "min_tests"], batches)
