"""`npi min-tests`: the least number of tests that demonstrates a lower probability."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any, TextIO

import npi_fast
from npi_fast.cli.common import axes, options, pictures
from npi_fast.cli.common.formatting import count_or_unreachable
from npi_fast.cli.common.input_files import InputFile
from npi_fast.cli.common.output import Output, names_file, print_table
from npi_fast.cli.common.storing import StoreOptions
from npi_fast.core.arguments import is_float_text, required_of
from npi_fast.files.writing.rows import Batch

_MOST_CASES = 10**8
_MOST_READABLE_CASES = 10**6  # the readable form is held in memory, to turn m into columns
_OUTPUT_HELP = "Write a .csv, .tsv, .json, .txt, .xlsx or .parquet file; or else a table."


@dataclass(frozen=True)
class _FileOrTable(StoreOptions):
    """The options for storing a table, with an -o that may name a file of rows instead."""

    path: Annotated[options.Text, "-o --output PATH", _OUTPUT_HELP] = None


def _batches(grid: axes.Axes, unreachable: str | int) -> Iterator[Batch]:
    """The least number of tests for each valid case, in batches; `unreachable` stands for none."""
    # Floats take the fast path, and are numbers in JSON.
    targets = list(map(float, grid["p"])) if all(map(is_float_text, grid["p"])) else grid["p"]
    for columns in axes.valid_batches({**grid, "p": targets}):
        arguments = [columns["m"], required_of(columns), columns["p"], columns["failures"]]
        if unreachable == "raise":  # one case: as scalars, its message names no index
            arguments = [column[0] for column in arguments]
        *positional, failures = arguments
        tests = npi_fast.min_tests(*positional, failures=failures, unreachable=unreachable)
        yield {name: x.tolist() for name, x in (columns | {"min_tests": tests.reshape(-1)}).items()}


def _answer_rows(values: Mapping[str, Any], as_text: bool) -> Batch:
    m, k, p = values["m"], values["k"], values["p"]
    tests = npi_fast.min_tests(m, k, p, failures=values["failures"], unreachable=-1).tolist()
    return {"min_tests": [*map(count_or_unreachable, tests)] if as_text else tests}


def _print_by_target(grid: axes.Axes, batches: Iterable[Batch], file: TextIO) -> None:
    """Print a table for each k and number of failures: a row for each p, a column for each m."""
    _, second, _, _ = grid  # k or spares
    answers: dict[tuple[Any, ...], Any] = {}
    for batch in batches:
        for m, part, failures, p, tests in zip(*batch.values(), strict=True):
            answers[m, part, failures, str(p)] = count_or_unreachable(tests)
    largest = max(grid["m"])
    blocks = product((part for part in grid[second] if part <= largest), grid["failures"])
    for number, (part, failures) in enumerate(blocks):
        gap = "\n" if number else ""
        print(f"{gap}Least tests for {second} = {part}, failures = {failures}", file=file)
        columns = {
            f"m={m}": [answers.get((m, part, failures, p), "-") for p in grid["p"]]
            for m in grid["m"]
        }
        print_table(["p", *columns], [{"p": grid["p"], **columns}], file)


def command(
    *,
    design: axes.DesignAxes,
    p: axes.P = None,
    failures: axes.Failures = None,
    input_file: InputFile,
    format: options.FormatOption = options.Format.table,
    plot: options.Plot = None,
    store: _FileOrTable,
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
    texts = {**asdict(design), "failures": failures, "p": p}
    has_input, path = input_file.input is not None, store.path
    given = axes.parse_axes(() if has_input else ("m", "p"), **texts)
    names_table = path is not None and not names_file(path, format)
    stores = not has_input and (store.dry_run or names_table)
    if not stores and (store.dry_run or {store.chunks, store.workers, store.scheduler} != {None}):
        raise ValueError(
            "--chunks, --workers, --scheduler and --dry-run need a table: add -o tests.zarr"
        )
    output = Output(format, None if stores else path, store.overwrite)
    if has_input:
        pictures.refuse_with_input(plot)
        compute = partial(_answer_rows, as_text=output.is_readable)
        input_file.answer([*texts], given, ["min_tests"], compute, output, {"failures": 0})
        return

    system = axes.with_defaults({name: given[name] for name in asdict(design) if name in given})
    grid = {**system, "failures": given.get("failures", range(1)), "p": given["p"]}
    if stores:
        specification = store.specification("min_tests", grid)
        pictures.of_min_tests(plot, grid)
        store.store(specification)
        return
    most = _MOST_READABLE_CASES if output.is_readable else _MOST_CASES
    cells = axes.count_cells(grid, *output.limit(most, "store a table with -o"))
    batches = [*_batches(grid, "raise")] if cells == 1 else _batches(grid, -1)
    pictures.of_min_tests(plot, grid)
    if output.is_readable:
        with output.text() as file:
            _print_by_target(grid, batches, file)
    else:
        output.write([*grid, "min_tests"], batches)
