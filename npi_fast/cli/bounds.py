"""npi bounds"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli import options, readable
from npi_fast.cli.cases import Axes, count_cells, valid_cases
from npi_fast.cli.options import Format
from npi_fast.cli.printing import print_rows
from npi_fast.domain import cases_of, in_domain
from npi_fast.errors import TooLargeError
from npi_fast.files.records import Batch
from npi_fast.progress import tracking
from npi_fast.results import BOUNDS, Bound

_MOST_CASES = 10**8
_MOST_EXACT_CASES = 10**6
_MOST_EXACT_COST = 4  # times the limit of one exact value: under a minute
# So many cases, if each is quick, take less time in rationals than Numba takes to load.
_FEW_CASES = 200

_NAMES = {bound: name for name, bound in BOUNDS.items()}

Values = Callable[[Bound, bool], list[Any]]  # (bound, log) -> one value for each case


def _column(values: Values, name: str, log: bool, format: Format) -> list[Any]:
    bound = BOUNDS[name]
    if format is not Format.table:
        return values(bound, log)
    logs, complements = values(bound, True), values(bound._replace(failure=not bound.failure), True)
    if log:
        return [
            readable.logarithm(x, y == -math.inf) for x, y in zip(logs, complements, strict=True)
        ]
    return list(map(readable.from_logs, logs, complements))


def _kernel_batches(axes: Axes, names: Sequence[str], log: bool, format: Format) -> Iterator[Batch]:
    for columns in valid_cases(axes):

        def values(bound: Bound, log: bool, columns: Any = columns) -> list[Any]:
            return list(getattr(npi_fast, _NAMES[bound])(**cases_of(columns), log=log).tolist())

        results = {name: _column(values, name, log, format) for name in names}
        yield {name: column.tolist() for name, column in columns.items()} | results


def _exact_batch(
    axes: Axes, names: Sequence[str], log: bool, format: Format, exact: bool
) -> Batch | None:
    """The rows from exact mode; None if that was not asked for and would not be quick."""
    from npi_fast.exact import precise, rational

    rows = [
        row
        for cell in product(*axes.values())
        if in_domain(row := dict(zip(axes, cell, strict=True)))
    ]
    cases = [tuple(cases_of(row).values()) for row in rows]
    costs = [
        rational.cost(n, s + BOUNDS[name].upper, m, k) for name in names for n, s, m, k in cases
    ]
    if not exact and max(costs) > rational.QUICK:
        return None
    if max(costs) > 1:  # refuse at once, with exact mode's own reason
        name, case = divmod(costs.index(max(costs)), len(cases))
        getattr(npi_fast.exact, names[name])(*cases[case])
    if sum(costs) > _MOST_EXACT_COST:
        raise TooLargeError(
            f"these exact values would take minutes: their work is {sum(costs):,.0f} times that of "
            f"the largest single one, and the limit is {_MOST_EXACT_COST}. Leave out --exact"
        )

    def values(bound: Bound, log: bool) -> list[Any]:
        if log:
            return [
                float(precise.log_probabilities(n, s + bound.upper, m, k)[bound.failure])
                for n, s, m, k in cases
            ]
        found = []
        for case in cases:
            value = getattr(npi_fast.exact, _NAMES[bound])(*case)
            found.append(str(value) if exact else int(value.numerator) / int(value.denominator))
            advance(1)
        return found

    slow = sum(costs) > 0.05 or len(costs) > 10**4
    with tracking(None if slow else False, "Computing", len(costs)) as advance:
        results = {
            name: _column(values, name, log, Format.csv if exact else format) for name in names
        }
    return {name: [row[name] for row in rows] for name in axes} | results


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
    format: options.FormatOption = Format.table,
) -> None:
    """Print the lower and upper probabilities that a k-out-of-m system works.

    There is a row for each combination of the axes with s <= n and k <= m. --n and --m are
    required; s and k run over all their values unless given.

    \b
    Examples:
      npi bounds --n 4 --s 0:4 --m 5 --k 1:5
      npi bounds --n 1000 --failures 1 --m 20 --k 1 --bounds upper_failure
    """
    given = options.parse_axes("n m", n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    axes, names = options.with_defaults(given), options.parse_bounds(bounds)
    if exact and log:
        raise ValueError("give either --exact or --log, not both")
    limit = _MOST_EXACT_CASES if exact else _MOST_CASES
    cells = count_cells(axes, limit, "leave out --exact" if exact else "use npi sweep")
    batch = _exact_batch(axes, names, log, format, exact) if exact or cells <= _FEW_CASES else None
    print_rows(
        [*axes, *names], [batch] if batch else _kernel_batches(axes, names, log, format), format
    )
