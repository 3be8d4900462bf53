"""The rows of `npi lifetimes` for one group: its curves, its lives, or its intervals."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import npi_fast
from npi_fast.cli.common import readable
from npi_fast.cli.common.lives import life_columns, warn_once
from npi_fast.cli.common.timed_types import past_the_data
from npi_fast.cli.common.times import time_column
from npi_fast.errors import TooLargeError
from npi_fast.files.writing.records import Batch, batches_of
from npi_fast.results import BOUNDS

if TYPE_CHECKING:
    from npi_fast import Lifetimes

CURVE_COLUMNS = ("t", *BOUNDS)
INTERVAL_COLUMNS = ("start", "stop", "lower", "upper")

_UNRESOLVED = 1e-9  # a float with an error of 1e-12 has no three digits of a distance below this


def _curve_texts(data: "Lifetimes", k: int, rows: Batch) -> Batch:
    """Unless nothing is needed, the lower curve is 0 just where no unit is seen to outlive t, and
    the upper is 1 just until the first failure. No other value is certain."""
    last = float(data.times.max(initial=0))
    first_failure = min(data.times[~data.censored][:1].tolist(), default=None)
    texts = []
    for t, lower, upper, least, most in zip(*(rows[name] for name in CURVE_COLUMNS), strict=True):
        is_intact = not k or first_failure is None or t < first_failure
        low, high_failure = readable.lower_and_failure(lower, most, k > 0 and t >= last, not k)
        high, low_failure = readable.lower_and_failure(upper, least, False, is_intact)
        texts.append((low, high, low_failure, high_failure))
    columns = [time_column(rows["t"], True), *zip(*texts, strict=True)]
    return dict(zip(CURVE_COLUMNS, columns, strict=True))


def curve_rows(
    data: "Lifetimes",
    m: int = 1,
    k: int = 1,
    *,
    times: Sequence[float] | None,
    exact: bool,
    as_text: bool,
) -> Iterator[Batch]:
    """Without `times`, at all those where a curve may change."""
    import numpy as np

    t = np.union1d([0.0], data.times) if times is None else np.array(times)
    works = data.survival(t, m, k, exact=exact)
    fails = (1 - works.upper, 1 - works.lower) if exact else data.failure(t, m, k)
    for rows in batches_of(dict(zip(CURVE_COLUMNS, (t, *works, *fails), strict=True))):
        if exact:
            fractions = {name: [*map(str, rows[name])] for name in BOUNDS}
            yield {"t": time_column(rows["t"], as_text), **fractions}
        else:
            yield _curve_texts(data, k, rows) if as_text else rows


def life_rows(
    data: "Lifetimes", m: int = 1, k: int = 1, *, targets: Sequence[str], as_text: bool
) -> Iterator[Batch]:
    units = npi_fast.VotingSeries(k=[k], counts={"unit": [m]})
    yield life_columns(units, {"unit": data}, targets, as_text)


def _interval_cells(
    data: "Lifetimes", interval: tuple[float, float], exact: bool, as_text: bool
) -> list[Any]:
    if exact:
        return [*map(str, data.between(*interval, exact=True))]
    found = data.between(*interval)
    if not as_text:
        return [*found]
    if found.upper > 1 - _UNRESOLVED:
        with suppress(TooLargeError):
            fractions = data.between(*interval, exact=True)
            return [readable.chance(float(x), float(1 - x), x == 0, x == 1) for x in fractions]
    # No mass is small enough to underflow, so a 0 is true.
    return [readable.stored(x, x == 0, False) for x in found]


def interval_rows(
    data: "Lifetimes", *, intervals: Sequence[tuple[float, float]], exact: bool, as_text: bool
) -> Iterator[Batch]:
    # An interval that never stops asks only about its start.
    asked = [start if stop == math.inf else stop for start, stop in intervals]
    if message := past_the_data({"": data}, asked):
        warn_once(message)
    rows = [
        [*time_column(x, as_text), *_interval_cells(data, x, exact, as_text)] for x in intervals
    ]
    yield dict(zip(INTERVAL_COLUMNS, zip(*rows, strict=True), strict=True))
