"""Times in options, and in the rows that a command prints."""

import math
from collections.abc import Iterable, Sequence
from decimal import InvalidOperation
from fractions import Fraction
from typing import Annotated, Any

import typer

from npi_fast.cli.common.option_numbers import check_thousands, number, values_of
from npi_fast.domain import show
from npi_fast.errors import TooLargeError

_MOST_TIMES = 10**6
_FLAGS = ("--t", "--time", "--at")

Times = Annotated[
    str | None,
    typer.Option(
        *_FLAGS, metavar="TIMES", help="In the lifetimes' unit: 8760, 0.5,1,2 or 0:10000:500."
    ),
]
OneTime = Annotated[
    str | None, typer.Option(*_FLAGS, metavar="TIME", help="For types with lifetimes: when.")
]
LifeTargets = Annotated[
    str | None,
    typer.Option(
        "--p",
        metavar="TARGETS",
        help="Print the life: when each curve first falls below these, such as 0.9,0.5 or 95%.",
    ),
]
TimeLabel = Annotated[
    str | None,
    typer.Option("--time-label", metavar="TEXT", help="For the axis of --plot, such as Hours."),
]


def _time(name: str, text: str) -> float:
    try:
        value = number(name, text)
        if value >= 0 and (value.is_infinite() or math.isfinite(value)):
            return abs(float(value))  # not -0
    except InvalidOperation:
        pass
    raise ValueError(
        f"--{name} takes times from 0, with no unit, such as 8760 or 0.5; not {show(text)}"
    )


def _piece(text: str, room: int) -> list[float]:
    parts = [_time("t", part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) > 3 or math.inf in parts:
        raise ValueError(f"--t has {show(text)}, but a range is FIRST:LAST:STEP, all finite")
    # As decimals, or 0:0.3:0.1 would miss an observation at 0.3.
    first, last, step = (Fraction(repr(x)) for x in [*parts, 1][:3])
    if first > last or not step:
        raise ValueError(f"--t has {show(text)}, but a range must rise, by a step above 0")
    if (length := (last - first) // step + 1) > room:
        raise TooLargeError(f"--t lists more than {_MOST_TIMES:,} times; take a longer step")
    scale = math.lcm(first.denominator, step.denominator)
    origin, stride = int(first * scale), int(step * scale)
    return [(origin + i * stride) / scale for i in range(length)]


def parse_times(text: str | None) -> list[float] | None:
    """Both ends of a range are included."""
    if text is None:
        return None
    check_thousands("t", text)
    times: list[float] = []
    for piece in values_of(text):
        times += _piece(piece, _MOST_TIMES - len(times))
    return times


def one_time(text: str | None) -> float | None:
    if (times := parse_times(text)) is not None and len(times) > 1:
        raise ValueError(f"--t takes one time here, not {len(times):,}")
    return times[0] if times else None


def parse_interval(text: str) -> tuple[float, float]:
    check_thousands("between", text)
    parts = text.split(":") if ":" in text else values_of(text)
    if len(parts) != 2:
        raise ValueError(f"--between takes two times, such as 1000,5000; not {show(text)}")
    start, stop = (_time("between", part) for part in parts)
    if start > stop:
        raise ValueError(f"--between has {show(text)}, but the earlier time comes first")
    return start, stop


def span_of(times: Sequence[float] | None) -> tuple[float, float] | None:
    """What a picture shows: the range of several times. One time leaves it whole."""
    finite = {time for time in times or () if time < math.inf}
    return (min(finite), max(finite)) if len(finite) > 1 else None


def time_text(time: float) -> str:
    """With every digit, since a time that was rounded could lie across a step."""
    return repr(float(time)).removesuffix(".0")


def time_column(times: Iterable[float], as_text: bool) -> list[Any]:
    return [*map(time_text if as_text else float, times)]
