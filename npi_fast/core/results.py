"""The tuples in which bounds and limits are returned, and the names of the four bounds."""

from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")


class Bounds(NamedTuple, Generic[Value]):
    """A lower and an upper probability."""

    lower: Value
    upper: Value


class SupportLimits(NamedTuple, Generic[Value]):
    """Two one-sided limits on a system's failure probability, and its estimate.

    Attributes
    ----------
    lower, estimate, upper : float or ndarray
        The estimate is that of maximum likelihood.

    Examples
    --------
    >>> round(npi.support_limits([20, 50], [200, 250]).estimate, 6)
    0.28
    """

    lower: Value
    estimate: Value
    upper: Value


class Bound(NamedTuple):
    """Says which probability is meant: the lower or the upper one, of working or of failing."""

    upper: bool  # take L at s + 1
    failure: bool  # take 1 - L


BOUNDS = {
    "lower": Bound(upper=False, failure=False),
    "upper": Bound(upper=True, failure=False),
    "lower_failure": Bound(upper=True, failure=True),
    "upper_failure": Bound(upper=False, failure=True),
}


MEANINGS = {
    "n": "components tested",
    "s": "successful tests",
    "failures": "failed tests",
    "m": "components in the system",
    "k": "components needed",
    "spares": "spare components",
    "p": "target lower probability",
    "lower": "lower probability of working",
    "upper": "upper probability of working",
    "lower_failure": "lower probability of failing",
    "upper_failure": "upper probability of failing",
}


def named_bound(name: object, argument: str = "bound") -> Bound:
    if not isinstance(name, str) or name not in BOUNDS:
        raise ValueError(f"{argument} must be one of {', '.join(BOUNDS)}, not {name!r}")
    return BOUNDS[name]
