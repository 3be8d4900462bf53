"""`npi event`: the probabilities that the number of working components is in a set."""

from collections.abc import Iterator
from typing import Annotated, Any

import npi_fast
from npi_fast.cli.common import formatting, options
from npi_fast.cli.common.options import Format, Text, one_count
from npi_fast.cli.common.output import Output, print_records
from npi_fast.core.arguments import as_counts
from npi_fast.errors import TooLargeError
from npi_fast.files.writing.rows import Batch

_MOST_ROWS = 10**6
_MOST_EXACT_SIZE = 2000  # n + m, for a row of fractions for each outcome
_ROWS_AT_ONCE = 2**12


def _is_possible(n: int, s: int, m: int, runs: list[tuple[int, int]]) -> bool:
    """Whether a set of outcomes, as runs (first, last), has a lower probability above 0."""
    return any((s > 0 or first == 0) and (s < n or last == m) for first, last in runs)


def _bounds(n: int, s: int, m: int, outcomes: Any, exact: bool, format: Format) -> list[Any]:
    """The lower and the upper probability of a set of outcomes, as they are printed."""
    if exact:
        return [str(value) for value in npi_fast.exact.event_bounds(n, s, m, outcomes)]
    import numpy as np

    from npi_fast.exact.outcomes import other_runs, runs_of
    from npi_fast.voting.events import bounds_of_runs

    lower, upper = npi_fast.event_bounds(n, s, m, outcomes)
    if format is not Format.table:
        return [lower, upper]
    runs = runs_of(outcomes)
    others = other_runs(runs, m)
    not_upper, not_lower = 1 - upper, 1 - lower
    if upper > 0.999:  # the digits of the distance from 1 are those of the other outcomes
        not_upper, not_lower = bounds_of_runs(n, s, m, np.array(others, float).reshape(-1, 2).T)
    return [
        formatting.chance(lower, not_lower, not _is_possible(n, s, m, runs), not others),
        formatting.chance(upper, not_upper, False, not _is_possible(n, s, m, others)),
    ]


def _each_outcome(n: int, s: int, m: int, exact: bool, format: Format) -> Iterator[Batch]:
    """The rows for exactly 0, 1, ..., m working components."""
    found = None if exact else npi_fast.outcome_bounds(n, s, m)

    def row(outcome: int) -> list[Any]:
        if found is None or (format is Format.table and found.upper[outcome] > 0.999):
            return _bounds(n, s, m, outcome, exact, format)
        lower, upper = float(found.lower[outcome]), float(found.upper[outcome])
        if format is not Format.table:
            return [lower, upper]
        impossible = not _is_possible(n, s, m, [(outcome, outcome)])
        return [formatting.stored(lower, impossible, False), formatting.stored(upper, False, False)]

    for start in range(0, m + 1, _ROWS_AT_ONCE):
        outcomes = range(start, min(start + _ROWS_AT_ONCE, m + 1))
        lower, upper = zip(*map(row, outcomes), strict=True)
        counts = {name: [x] * len(outcomes) for name, x in zip("nsm", (n, s, m), strict=True)}
        yield {**counts, "outcomes": outcomes, "lower": lower, "upper": upper}


def command(
    n: Annotated[str, "COUNT", "Components tested."],
    s: Annotated[str, "COUNT", "Tests that succeeded."],
    m: Annotated[str, "COUNT", "Components to be used."],
    outcomes: Annotated[Text, "SET", "Numbers working, such as 0,2 or 3:5."] = None,
    exact: options.Exact = False,
    format: options.FormatOption = Format.table,
) -> None:
    """Print the lower and upper probability that the number working is in a set.

    Without --outcomes there is a row for exactly 0, 1, ..., m working.

    \b
    Examples:
      npi event --n 4 --s 3 --m 5 --outcomes 2,3
      npi event --n 4 --s 3 --m 5 --exact
    """
    counts = as_counts({"n": one_count("n", n), "s": one_count("s", s), "m": one_count("m", m)})
    tested, worked, used = counts.values()
    names = [*counts, "outcomes", "lower", "upper"]
    if outcomes is not None:
        chosen = options.parse_axis("outcomes", outcomes)
        row = [*counts.values(), outcomes, *_bounds(tested, worked, used, chosen, exact, format)]
        print_records([dict(zip(names, row, strict=True))], format)
    elif used > _MOST_ROWS:
        raise TooLargeError(f"a row for each outcome needs m <= {_MOST_ROWS:,}; give --outcomes")
    elif exact and tested + used > _MOST_EXACT_SIZE:
        raise TooLargeError(
            f"exact rows for each outcome need n + m <= {_MOST_EXACT_SIZE:,}; "
            "give --outcomes, or leave out --exact"
        )
    else:
        Output(format).write(names, _each_outcome(tested, worked, used, exact, format))
