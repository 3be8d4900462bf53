"""npi bounds"""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any

import typer

from npi_fast.cli.commands.bound_values import BoundColumns
from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.cases import Axes, count_cells, valid_cases
from npi_fast.cli.common.input_files import InputFile
from npi_fast.cli.common.option_numbers import prior_shapes
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.outputs import Output
from npi_fast.domain import cases_of, in_domain
from npi_fast.files.writing.records import Batch

_MOST_CASES = 10**8
_MOST_EXACT_CASES = 10**6
_FEW_CASES = 200


def _one_batch(axes: Axes, compute: Any) -> Batch:
    """All rows at once, and without NumPy."""
    cells = (dict(zip(axes, cell, strict=True)) for cell in product(*axes.values()))
    rows = [{**cell, **cases_of(cell)} for cell in cells if in_domain(cell)]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return {**columns, **compute(columns)}


def _many_batches(axes: Axes, compute: Any) -> Iterator[Batch]:
    for columns in valid_cases(axes):
        yield {name: column.tolist() for name, column in columns.items()} | compute(
            cases_of(columns)
        )


def command(
    n: options.N = None,
    s: options.S = None,
    failures: options.Failures = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    bounds: options.BoundNames = "lower,upper",
    log: options.Log = False,
    exact: Annotated[bool, typer.Option("--exact", help="Give fractions, such as 1/66.")] = False,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Add the Bayesian and plug-in probabilities of working."),
    ] = False,
    prior: Annotated[
        str | None,
        typer.Option("--prior", metavar="A,B", help="The Beta prior of --compare; 1,1 by default."),
    ] = None,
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
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = None,
) -> None:
    """Print the lower and upper probabilities that a k-out-of-m system works.

    There is a row for each combination of the axes with s <= n and k <= m; s and k run over all
    their values unless given. With --input there is a row for each row of the file, and an option
    stands for a column that it lacks.

    \b
    Examples:
      npi bounds --n 4 --s 0:4 --m 5 --k 1:5
      npi bounds --n 1000 --failures 1 --m 20 --k 1 --bounds upper_failure
      npi bounds --input tests.xlsx --m 10 --k 8 -o results.csv
      npi bounds --input log.csv --count result --by supplier --m 8:12 --k 8
      npi bounds --n 20 --s 18 --m 10 --plot band.png
    """
    texts = {"n": n, "s": s, "failures": failures, "m": m, "k": k, "spares": spares}
    given = options.parse_axes("" if source is not None else "n m", **texts)
    input_file = InputFile(
        source, sheet, encoding, decimal, column, ignore, count, by, passed, keep_form
    )
    destination = Output.chosen(output, format, overwrite)
    if exact and log:
        raise ValueError("give either --exact or --log, not both")
    shapes = prior_shapes(prior or "1,1") if compare or prior else None
    columns = BoundColumns(options.parse_bounds(bounds), log, destination.is_readable, shapes)
    compute = columns.as_fractions if exact else columns.from_kernels

    if source is not None:
        pictures.refuse_with_input(plot)
        input_file.answer(list(texts), given, columns.headings, compute, destination)
        return
    axes = options.with_defaults(given)
    limit, advice = (
        (_MOST_EXACT_CASES, "leave out --exact") if exact else (_MOST_CASES, "use npi sweep")
    )
    if count_cells(axes, *destination.limit(limit, advice)) <= _FEW_CASES or exact:
        batches = iter([_one_batch(axes, compute if exact else columns.from_few)])
    else:
        batches = _many_batches(axes, compute)
    pictures.of_bounds(plot, axes, columns.names, log, shapes)
    destination.write([*axes, *columns.headings], batches)
