"""npi min-tests"""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli import options
from npi_fast.cli.cases import Axes, count_cells, valid_cases
from npi_fast.cli.options import Format
from npi_fast.cli.printing import print_rows, print_table
from npi_fast.cli.storing import store_table
from npi_fast.domain import is_float_text, required_of
from npi_fast.files.records import Batch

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


def _print_by_target(axes: Axes, batches: Iterator[Batch]) -> None:
    """A block for each k and number of failures, with a row for each p and a column for each m."""
    _, second, _, _ = axes
    answers: dict[tuple[Any, ...], Any] = {}
    for batch in batches:
        for m, part, failures, p, tests in zip(*batch.values(), strict=True):
            answers[m, part, failures, str(p)] = tests if tests >= 0 else "unreachable"
    largest = max(axes["m"])
    blocks = product((part for part in axes[second] if part <= largest), axes["failures"])
    for number, (part, failures) in enumerate(blocks):
        print("\n" * bool(number) + f"Least tests for {second} = {part}, failures = {failures}")
        columns = {
            f"m={m}": [answers.get((m, part, failures, p), "-") for p in axes["p"]]
            for m in axes["m"]
        }
        print_table(["p", *columns], [{"p": axes["p"], **columns}])


def command(
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    failures: options.Failures = "0",
    format: options.FormatOption = Format.table,
    output: Annotated[
        str | None,
        typer.Option(
            "-o", "--output", metavar="TABLE", help="Store a table here, and print nothing."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    chunks: options.Chunks = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
) -> None:
    """Print the least number of tests that demonstrates a lower probability of p.

    --m and --p are required. Each axis is 7, 1,2,5, 8:12 or 10:1000:10. No test fails unless
    --failures says so. In CSV and JSON an unreachable target is -1.

    \b
    Examples:
      npi min-tests --k 8 --m 8:12 --p 0.75,0.8,0.85,0.9,0.95,0.99
      npi min-tests --m 1:100 --spares 0:4 --failures 0:2 --p 0.9,0.99 -o tests.zarr
    """
    given = options.parse_axes("m p", m=m, k=k, spares=spares, failures=failures, p=p)
    system = options.with_defaults(
        {name: given[name] for name in ("m", "k", "spares") if name in given}
    )
    axes = {**system, "failures": given["failures"], "p": given["p"]}
    if output is not None or dry_run:
        from npi_fast.tables.describing import describe_min_tests

        specification = describe_min_tests(axes, options.parse_chunks(chunks))
        store_table(specification, output, overwrite, workers, scheduler, dry_run)
        return
    if overwrite or (chunks, workers, scheduler) != (None, None, None):
        raise ValueError(
            "--overwrite, --chunks, --workers and --scheduler need a table to write: add -o"
        )
    readable = format is Format.table
    limit = _MOST_READABLE_CASES if readable else _MOST_CASES
    cells = count_cells(axes, limit, "store them with -o")
    batches = iter(list(_batches(axes, "raise"))) if cells == 1 else _batches(axes, -1)
    if readable:
        _print_by_target(axes, batches)
    else:
        print_rows([*axes, "min_tests"], batches, format)
