"""What the bounds are called, and how a pair of them is returned."""

from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")


class Bounds(NamedTuple, Generic[Value]):
    """A lower and an upper probability."""

    lower: Value
    upper: Value


class Bound(NamedTuple):
    """One of the four bounds, in terms of L(n, s, m, k)."""

    upper: bool  # take L at s + 1
    failure: bool  # take 1 - L


BOUNDS = {
    "lower": Bound(upper=False, failure=False),
    "upper": Bound(upper=True, failure=False),
    "lower_failure": Bound(upper=True, failure=True),
    "upper_failure": Bound(upper=False, failure=True),
}


def named_bound(name: object, argument: str = "bound") -> Bound:
    if not isinstance(name, str) or name not in BOUNDS:
        raise ValueError(f"{argument} must be one of {', '.join(BOUNDS)}, not {name!r}")
    return BOUNDS[name]
