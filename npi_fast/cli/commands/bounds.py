"""`npi bounds`: the lower and upper probabilities that a k-out-of-m system works."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import npi_fast
from npi_fast.cli.common import axes, options, pictures
from npi_fast.cli.common.formatting import from_logs, logarithm
from npi_fast.cli.common.input_files import InputFile
from npi_fast.cli.common.options import Text
from npi_fast.cli.common.output import Output, columns_of
from npi_fast.core.arguments import cases_of
from npi_fast.core.progress import tracking
from npi_fast.core.results import BOUNDS, Bound
from npi_fast.errors import TooLargeError
from npi_fast.files.writing.rows import Batch

_Cases = Mapping[str, Any]  # n, s, m and k, each a sequence
_Values = Callable[[Bound, bool], list[Any]]  # (bound, log) -> one value for each case

_MOST_CASES = 10**8
_MOST_EXACT_CASES = 10**6
_FEW_CASES = 200
_MOST_EXACT_COST = 4  # times the limit of one exact value: under a minute
_NAMES = {bound: name for name, bound in BOUNDS.items()}


def _rows(cases: _Cases) -> list[tuple[int, ...]]:
    return list(zip(*(map(int, cases[name]) for name in "nsmk"), strict=True))


def _exact_values(rows: Sequence[tuple[int, ...]], bound: Bound, log: bool) -> list[float]:
    """A bound, or its logarithm, for each (n, s, m, k): from exact mode, rounded to a float."""
    from npi_fast.exact.precise import log_probabilities

    if log:
        pairs = (log_probabilities(n, s + bound.upper, m, k) for n, s, m, k in rows)
        return [float(pair[bound.failure]) for pair in pairs]
    fractions = (getattr(npi_fast.exact, _NAMES[bound])(*row) for row in rows)
    return [int(value.numerator) / int(value.denominator) for value in fractions]


def _precise_values(cases: _Cases, prior: Any, bound: Bound, log: bool) -> Any:
    """Each case's Bayesian probability under a Beta `prior`; the plug-in one if `prior` is None."""
    from npi_fast.voting.comparisons import precise_probability

    return precise_probability(cases, prior, failure=bound.failure, log=log, strict=False).tolist()


@dataclass
class _ResultColumns:
    """The result columns of `npi bounds`, and the ways to compute them for a batch of cases."""

    names: Sequence[str]  # of the bounds
    log: bool
    as_text: bool  # for reading, not at full precision
    prior: tuple[float, float] | None  # given for --compare
    spent: float = 0.0  # on exact values so far

    @property
    def headings(self) -> list[str]:
        return [*self.names, *(("bayes", "plug_in") if self.prior else ())]

    def _column(self, values: _Values, bound: Bound) -> list[Any]:
        if not self.as_text:
            column = values(bound, self.log)
            is_whole = not math.isnan(sum(column))
            return column if is_whole else [None if math.isnan(x) else x for x in column]
        complements = values(bound._replace(failure=not bound.failure), True)
        pairs = zip(values(bound, True), complements, strict=True)
        if self.log:
            return [None if math.isnan(x) else logarithm(x, y == -math.inf) for x, y in pairs]
        return [None if math.isnan(x) else from_logs(x, y) for x, y in pairs]

    def _comparisons(self, cases: _Cases) -> dict[str, list[Any]]:
        priors = {"bayes": self.prior, "plug_in": None} if self.prior else {}
        return {
            name: self._column(partial(_precise_values, cases, prior), BOUNDS["lower"])
            for name, prior in priors.items()
        }

    def _from(self, values: _Values, cases: _Cases) -> Batch:
        return {x: self._column(values, BOUNDS[x]) for x in self.names} | self._comparisons(cases)

    def _costs(self, rows: Sequence[tuple[int, ...]]) -> list[float]:
        """The work of each exact value, column after column, as a share of exact mode's limit."""
        from npi_fast.exact.rational import cost

        return [cost(n, s + BOUNDS[name].upper, m, k) for name in self.names for n, s, m, k in rows]

    def from_kernels(self, cases: _Cases) -> Batch:
        def values(bound: Bound, log: bool) -> Any:
            return getattr(npi_fast, _NAMES[bound])(*(cases[x] for x in "nsmk"), log=log).tolist()

        return self._from(values, cases)

    def from_few(self, cases: _Cases) -> Batch:
        """The columns for a few cases: in exact mode, if that is quicker than loading Numba."""
        from npi_fast.exact.rational import QUICK

        if max(self._costs(rows := _rows(cases))) > QUICK:
            return self.from_kernels(cases)
        return self._from(partial(_exact_values, rows), cases)

    def as_fractions(self, cases: _Cases) -> Batch:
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
        return columns | self._comparisons(cases)


def command(
    *,
    counts: axes.CaseAxes,
    bounds: options.BoundNames = "lower,upper",
    log: options.Log = False,
    exact: options.Exact = False,
    compare: Annotated[bool, "Add the Bayesian and plug-in probabilities of working."] = False,
    prior: Annotated[Text, "A,B", "The Beta prior of --compare; 1,1 by default."] = None,
    input_file: InputFile,
    output: Output,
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
    given = axes.parse_axes(("n", "m") if input_file.input is None else (), **counts.texts)
    if exact and log:
        raise ValueError("give either --exact or --log, not both")
    shapes = options.parse_prior(prior or "1,1") if compare or prior else None
    results = _ResultColumns(options.parse_bounds(bounds), log, output.is_readable, shapes)
    compute = results.as_fractions if exact else results.from_kernels
    if input_file.input is not None:
        pictures.refuse_with_input(plot)
        input_file.answer([*counts.texts], given, results.headings, compute, output)
        return

    full = axes.with_defaults(given)
    limit = (_MOST_EXACT_CASES, "leave out --exact") if exact else (_MOST_CASES, "use npi sweep")
    batches: Iterable[Batch]
    if axes.count_cells(full, *output.limit(*limit)) <= _FEW_CASES or exact:
        cases = columns_of([case | cases_of(case) for case in axes.valid_cases(full)])
        batches = [{**cases, **(compute if exact else results.from_few)(cases)}]
    else:
        batches = (
            {**{name: x.tolist() for name, x in columns.items()}, **compute(cases_of(columns))}
            for columns in axes.valid_batches(full)
        )
    pictures.of_bounds(plot, full, results.names, log, shapes)
    output.write([*full, *results.headings], batches)
