"""The bounds when the number of tests or of successes is a fuzzy number."""

from dataclasses import dataclass, fields
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any, Literal, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays.batches import as_array
from npi_fast.arrays.checked import as_unit_interval
from npi_fast.arrays.memory import within_memory
from npi_fast.core import arguments
from npi_fast.core.arguments import OMITTED, as_counts, given_arguments, is_number, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.voting.comparisons import real_tails
from npi_kernels.points.bounds import point

MOST_LEVELS = 10**6
_LEVELS_AT_ONCE = 2**10

Corners = tuple[mpq, ...]  # where membership starts, reaches 1, leaves 1 and ends
Case = tuple[mpq, mpq]  # n and s


class _Default(int):
    """A default integer that `is` can tell from the same number passed by the caller."""


_PARALLEL = _Default(1)  # a k that is given clashes with `spares`, but the default does not


def _as_real_count(name: str, value: Any) -> mpq:
    """A count from 0 to 1e15 that need not be whole, as a rational: a double would lose digits."""
    message = f"{name} must be a number from 0 to 1e15, but {name} = {show(value)}"
    if not is_number(value):
        raise ArgumentTypeError(message)
    try:
        inside = 0 <= float(value) <= arguments.LARGEST_COUNT
    except (OverflowError, ValueError):
        inside = False
    if not inside:
        raise ValueError(message)
    if isinstance(value, Rational):
        return mpq(int(value.numerator), int(value.denominator))
    return mpq(Fraction(value) if isinstance(value, Decimal) and float(value) else float(value))


@dataclass(frozen=True)
class _FuzzyCount:
    def __post_init__(self) -> None:
        names = [field.name for field in fields(self)]
        values = [_as_real_count(name, getattr(self, name)) for name in names]
        if values != sorted(values):
            given = ", ".join(show(getattr(self, name)) for name in names)
            raise ValueError(f"a fuzzy number needs {' <= '.join(names)}, but has {given}")


@dataclass(frozen=True)
class Triangular(_FuzzyCount):
    """A fuzzy count that is about b, and surely between a and c.

    The corners need 0 ≤ a ≤ b ≤ c ≤ 1e15, but need not be whole.

    Examples
    --------
    >>> npi.Triangular(1, 2, 3)
    Triangular(a=1, b=2, c=3)
    """

    a: float
    b: float
    c: float


@dataclass(frozen=True)
class Trapezoidal(_FuzzyCount):
    """A fuzzy count that is about b to c, and surely between a and d.

    The corners need 0 ≤ a ≤ b ≤ c ≤ d ≤ 1e15, but need not be whole.

    Examples
    --------
    >>> npi.Trapezoidal(1, 2, 3, 3.5)
    Trapezoidal(a=1, b=2, c=3, d=3.5)
    """

    a: float
    b: float
    c: float
    d: float


class FuzzyBounds(NamedTuple):
    """The cuts of a fuzzy lower and a fuzzy upper probability.

    Attributes
    ----------
    alpha : ndarray
        The levels of membership.
    lower, upper : ndarray of shape (len(alpha), 2)
        The left and the right end of the cut at each level.

    Examples
    --------
    >>> npi.fuzzy_bounds(4, npi.Triangular(1, 2, 3), 5, alpha=1)
    FuzzyBounds(alpha=array([1.]), lower=array([[0.83333333, 0.83333333]]), upper=array([[0.95238095, 0.95238095]]))
    """  # noqa: E501

    alpha: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]


def _corners(name: str, number: Any) -> Corners:
    if isinstance(number, Trapezoidal):
        values = [number.a, number.b, number.c, number.d]
    elif isinstance(number, Triangular):
        values = [number.a, number.b, number.b, number.c]
    elif is_number(number):
        values = [number] * 4
    else:
        kinds = "a number, a Triangular or a Trapezoidal"
        raise ArgumentTypeError(f"{name} must be {kinds}, not {show(number)}")
    return tuple(_as_real_count(name, value) for value in values)


def _levels(alpha: Any) -> NDArray[np.float64]:
    if alpha is None:
        return np.arange(21) / 20
    given = np.atleast_1d(as_array("alpha", alpha))
    if given.size > MOST_LEVELS:
        raise TooLargeError(f"alpha has {given.size:,} levels, past the limit of {MOST_LEVELS:,}")
    if given.ndim > 1 or not (given.dtype.kind in "iuf" or all(map(is_number, given))):
        raise ArgumentTypeError(f"alpha must be a number or a flat list of them, not {show(alpha)}")
    return as_unit_interval("alpha", given).copy()


def _check_possible(n: Corners, part: Corners, name: str, method: Any) -> None:
    if not isinstance(method, str) or method not in ("extension", "paired"):
        raise ValueError(f'method must be "extension" or "paired", not {show(method)}')
    paired = method == "paired"
    for tested, count in [(n[2], part[1]), *(zip(n, part, strict=True) if paired else ())]:
        if count > tested:
            at = "at any corner when they are paired" if part[1] <= n[2] else "at full membership"
            found = f"{name} = {float(count):.16g} and n = {float(tested):.16g}"
            raise ValueError(f"{name} must not exceed n {at}, but {found}")


def _cut_ends(n: Corners, s: Corners, level: float, paired: bool) -> tuple[Case, Case]:
    """The (n, s) that give the left and the right end of a fuzzy bound's α-cut at `level`."""
    alpha = mpq(level)
    (n_left, n_right), (s_left, s_right) = (
        (a + (b - a) * alpha, d - (d - c) * alpha) for a, b, c, d in (n, s)
    )
    if paired:
        return (n_left, s_left), (n_right, s_right)
    most = min(s_right, n_right)
    return (n_right, s_left), (max(n_left, most), most)


def _high_low(value: mpq) -> tuple[float, float]:
    high = float(value)
    return high, float(value - mpq(high))


def _bound(cases: list[Case], m: int, k: int, upper: bool, failure: bool, log: bool) -> Any:
    shapes = [(*_high_low(s + int(upper)), *_high_low(n - s + int(not upper))) for n, s in cases]
    values = real_tails(*np.array(shapes).T, m, k, failure=failure, log=log)
    for i, (n, s) in enumerate(cases):
        if n.denominator == s.denominator == 1:  # whole counts get the bits of the crisp bounds
            values[i] = point(float(n), float(s), float(m), float(k), upper, failure, log)
    return values.reshape(-1, 2)


def alpha_cuts(
    n: Any,
    s: Any,
    m: Any,
    k: Any,
    alpha: Any,
    method: Any,
    failure: bool = False,
    log: bool = False,
    counted: str = "s",
) -> FuzzyBounds:
    """The α-cuts of both bounds, or of their complements or logs, not yet forced to nest.

    The arguments are those of `fuzzy_bounds`. With `counted="failures"`, s holds the failures.
    """
    tested, part = _corners("n", n), _corners(counted, s)
    m, k = as_counts({"m": m, "k": k}).values()
    _check_possible(tested, part, counted, method)
    levels = _levels(alpha)
    found = np.empty((2, levels.size, 2))
    for start in range(0, levels.size, _LEVELS_AT_ONCE):
        piece = slice(start, start + _LEVELS_AT_ONCE)
        ends = [_cut_ends(tested, part, level, method == "paired") for level in levels[piece]]
        if counted == "failures":  # what is best for successes is worst for failures
            cases = [(tests, tests - failed) for pair in ends for tests, failed in reversed(pair)]
        else:
            cases = [case for pair in ends for case in pair]
        found[:, piece] = [_bound(cases, m, k, upper, failure, log) for upper in (False, True)]
    return FuzzyBounds(levels, found[0], found[1])


@within_memory
def fuzzy_bounds(
    n: float | Triangular | Trapezoidal,
    s: float | Triangular | Trapezoidal = OMITTED,
    m: int = OMITTED,
    k: int = _PARALLEL,
    *,
    failures: float | Triangular | Trapezoidal = OMITTED,
    spares: int = OMITTED,
    alpha: ArrayLike | None = None,
    method: Literal["extension", "paired"] = "extension",
) -> FuzzyBounds:
    """The fuzzy lower and upper probability that at least k of m components work.

    Parameters
    ----------
    n, s : float, Triangular or Trapezoidal
        How many components were tested, and how many of them worked.
    m, k : int
        The system. The default k = 1 makes it parallel.
    failures : float, Triangular or Trapezoidal
        How many failed, in place of s. If n is fuzzy too, it is this count that has its own cuts.
    spares : int
        m - k, in place of k.
    alpha : float or sequence of float, optional
        Levels of membership from 0 to 1; by default 0, 0.05, ..., 1.
    method : {"extension", "paired"}
        "extension" takes the least and greatest value over the cuts of n and s, with s ≤ n.
        "paired" takes their left ends together, and their right ends; its two values can cross.

    Examples
    --------
    >>> npi.fuzzy_bounds(4, npi.Triangular(1, 2, 3), 5, alpha=[0, 0.5, 1]).lower.round(4)
    array([[0.5556, 0.9524],
           [0.7207, 0.9069],
           [0.8333, 0.8333]])
    """
    if k is _PARALLEL and spares is not OMITTED:
        k = OMITTED
    given = given_arguments(n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    counted = "s" if "s" in given else "failures"
    n, part = given.pop("n"), given.pop(counted)
    m, k = arguments.with_s_and_k(as_counts(given)).values()
    found = alpha_cuts(n, part, m, k, alpha, method, counted=counted)
    if method == "extension":
        # Rounding must not break the nesting of cuts that differ by less than it.
        outwards = np.argsort(-found.alpha, kind="stable")
        for cut in (found.lower, found.upper):
            cut[outwards, 0] = np.minimum.accumulate(cut.min(axis=1)[outwards])
            cut[outwards, 1] = np.maximum.accumulate(cut[outwards, 1])
    np.maximum(found.lower, found.upper, out=found.upper)
    return found
