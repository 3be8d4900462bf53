"""A set of outcomes (numbers of working components), read as its runs of consecutive numbers."""

from itertools import islice
from typing import Any

from npi_fast.core import arguments
from npi_fast.core.arguments import Index, as_count, element_error, is_number, show
from npi_fast.errors import ArgumentTypeError, TooLargeError

Run = tuple[int, int]  # the first and the last outcome

MOST_LISTED = 10**7


def check_listed(count: int) -> None:
    if count > MOST_LISTED:
        raise TooLargeError(
            f"outcomes lists more than {MOST_LISTED:,} numbers; a range of step 1 may have any length"
        )


def check_greatest(greatest: int, m: int, index: Index = ()) -> None:
    if greatest > m:
        found = f"they hold {greatest} and m = {m}"
        raise element_error(f"outcomes must not exceed m, but {found}", index)


def listed_outcomes(outcomes: Any) -> list[Any]:
    """The members of the argument `outcomes` as a list, not yet checked to be counts."""
    if is_number(outcomes) or getattr(outcomes, "shape", None) == ():
        return [outcomes]
    if not arguments.iterates_its_values(outcomes):
        expected = "outcomes must be whole numbers, such as [0, 2] or range(3, 6)"
        raise ArgumentTypeError(f"{expected}, not {show(outcomes)}")
    if isinstance(outcomes, range):
        check_listed(len(outcomes[: MOST_LISTED + 1]))
    listed = list(islice(outcomes, MOST_LISTED + 1))
    check_listed(len(listed))
    return listed


def is_one_run(outcomes: Any) -> bool:
    return isinstance(outcomes, range) and abs(outcomes.step) == 1 and bool(outcomes)


def runs_of(outcomes: Any) -> list[Run]:
    """The checked outcomes as runs (first, last), in rising order, with a gap between any two."""
    if is_one_run(outcomes):
        first, last = sorted(as_count("outcomes", outcomes[end]) for end in (0, -1))
        return [(first, last)]
    listed = listed_outcomes(outcomes)
    runs: list[Run] = []
    for outcome in sorted({as_count("outcomes", x, (i,)) for i, x in enumerate(listed)}):
        joins = runs and runs[-1][1] == outcome - 1
        runs.append((runs.pop()[0] if joins else outcome, outcome))
    return runs


def other_runs(runs: list[Run], m: int) -> list[Run]:
    """The runs of the outcomes from 0 to m that `runs` leaves out."""
    firsts, lasts = [0, *(last + 1 for _, last in runs)], [*(first - 1 for first, _ in runs), m]
    return [(first, last) for first, last in zip(firsts, lasts, strict=True) if first <= last]
