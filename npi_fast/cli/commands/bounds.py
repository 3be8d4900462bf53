"""npi bounds

The result columns of `npi bounds`, from the kernels or from exact mode.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import formatting, options, pictures
from npi_fast.cli.common.input_files import Axes, InputFile, count_cells, valid_cases
from npi_fast.cli.common.option_values import prior_shapes
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.output import Output
from npi_fast.core.arguments import cases_of, in_domain
from npi_fast.core.progress import tracking
from npi_fast.core.results import BOUNDS, Bound
from npi_fast.errors import TooLargeError
from npi_fast.files.writing.rows import Batch

Cases = Mapping[str, Any]  # n, s, m and k, each a sequence
Values = Callable[[Bound, bool], list[Any]]  # (bound, log) -> one value for each case

_MOST_EXACT_COST = 4  # times the limit of one exact value: under a minute
_NAMES = {bound: name for name, bound in BOUNDS.items()}


def _rows(cases: Cases) -> list[tuple[int, ...]]:
    return list(zip(*(map(int, cases[name]) for name in "nsmk"), strict=True))


@dataclass
class BoundColumns:
    names: Sequence[str]
    log: bool
    as_text: bool  # for reading, not at full precision
    prior: tuple[float, float] | None = None  # given for --compare
    spent: float = 0.0  # on exact values so far

    @property
    def headings(self) -> list[str]:
        return [*self.names, *(("bayes", "plug_in") if self.prior else ())]

    def _column(self, values: Values, bound: Bound) -> list[Any]:
        """None where a value is undefined."""
        if not self.as_text:
            column = values(bound, self.log)
            is_whole = not math.isnan(sum(column))
            return column if is_whole else [None if math.isnan(x) else x for x in column]
        rests = values(bound._replace(failure=not bound.failure), True)
        show = (
            (lambda log, rest: formatting.logarithm(log, rest == -math.inf))
            if self.log
            else formatting.from_logs
        )
        pairs = zip(values(bound, True), rests, strict=True)
        return [None if math.isnan(log) else show(log, rest) for log, rest in pairs]

    def _with_comparisons(self, columns: Batch, cases: Cases) -> Batch:
        if self.prior is None:
            return columns
        from npi_fast.voting.comparisons import precise_probability

        def values(prior: Any, bound: Bound, log: bool) -> list[Any]:
            return list(
                precise_probability(
                    cases, prior, failure=bound.failure, log=log, strict=False
                ).tolist()
            )

        priors = {"bayes": self.prior, "plug_in": None}
        return {
            **columns,
            **{
                name: self._column(partial(values, prior), BOUNDS["lower"])
                for name, prior in priors.items()
            },
        }

    def _costs(self, rows: Sequence[tuple[int, ...]]) -> list[float]:
        from npi_fast.exact.rational import cost

        return [cost(n, s + BOUNDS[name].upper, m, k) for name in self.names for n, s, m, k in rows]

    def from_kernels(self, cases: Cases) -> Batch:
        def values(bound: Bound, log: bool) -> list[Any]:
            function = getattr(npi_fast, _NAMES[bound])
            return list(function(*(cases[name] for name in "nsmk"), log=log).tolist())

        columns = {name: self._column(values, BOUNDS[name]) for name in self.names}
        return self._with_comparisons(columns, cases)

    def from_few(self, cases: Cases) -> Batch:
        """A few small cases take less time in rationals than Numba takes to load."""
        from npi_fast.exact import precise, rational

        rows = _rows(cases)
        if max(self._costs(rows)) > rational.QUICK:
            return self.from_kernels(cases)

        def values(bound: Bound, log: bool) -> list[Any]:
            if log:
                logs = (precise.log_probabilities(n, s + bound.upper, m, k) for n, s, m, k in rows)
                return [float(pair[bound.failure]) for pair in logs]
            fractions = (getattr(npi_fast.exact, _NAMES[bound])(*row) for row in rows)
            return [int(value.numerator) / int(value.denominator) for value in fractions]

        columns = {name: self._column(values, BOUNDS[name]) for name in self.names}
        return self._with_comparisons(columns, cases)

    def as_fractions(self, cases: Cases) -> Batch:
        rows = _rows(cases)
        costs = self._costs(rows)
        if max(costs, default=0) > 1:  # refuse at once, with exact mode's own reason
            name, row = divmod(costs.index(max(costs)), len(rows))
            getattr(npi_fast.exact, self.names[name])(*rows[row])
        self.spent += sum(costs)
        if self.spent > _MOST_EXACT_COST:
            raise TooLargeError(
                f"these exact values would take minutes: their work is {self.spent:,.1f} times that "
                f"of the largest single one, and the limit is {_MOST_EXACT_COST}. Leave out --exact"
            )
        columns: dict[str, list[str]] = {name: [] for name in self.names}
        with tracking(None if sum(costs) > 0.05 else False, "Computing", len(costs)) as advance:
            for label, column in columns.items():
                for case in rows:
                    column.append(str(getattr(npi_fast.exact, label)(*case)))
                    advance(1)
        return self._with_comparisons(columns, cases)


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
