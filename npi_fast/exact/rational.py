"""The lower probability L(n, s, m, k) as an exact rational, and what that costs."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import NamedTuple, Self, TypeVar

import gmpy2
from gmpy2 import mpq, mpz

from npi_fast.errors import TooLargeError

# Each limit stands for roughly ten seconds on one core.
MOST_DIGITS = 10_000_000  # of the denominator; reducing the fraction dominates
MOST_TERMS = 2_000_000  # of the shorter tail
# A share of those limits that takes about a millisecond.
QUICK = 5e-4
# From this share on, one GMP call can outlast a user's patience with Ctrl-C.
_SLOW = 0.02

Result = TypeVar("Result")


class ContingencyTable(NamedTuple):
    """The 2×2 table of a hypergeometric tail's first term; the next is (a+1, b-1, c-1, d+1)."""

    a: int
    b: int
    c: int
    d: int

    @classmethod
    def of_lower(cls, n: int, s: int, m: int, k: int) -> Self:
        return cls(k, m - k, s - 1, n - s + 1)

    def complement(self) -> "ContingencyTable":
        return ContingencyTable(self.b + 1, self.a - 1, self.d - 1, self.c + 1)

    def terms(self) -> int:
        return min(self.b, self.c) + 1


def _known_value(n: int, s: int, m: int, k: int) -> mpq | None:
    """The lower probability where it needs no sum, being 0, 1, or ½ by symmetry; otherwise None."""
    if k == 0 or s > n:
        return mpq(1)
    if s == 0:
        return mpq(0)
    if (n, s) == (m, k) or (2 * s, 2 * k) == (n + 1, m + 1):
        return mpq(1, 2)
    return None


def _size(n: int, s: int, m: int, k: int) -> tuple[float, int]:
    """The most digits in the lower probability's denominator, and the terms in its shorter tail."""
    margin = min(n, m, s + k - 1, n + m - (s + k - 1))
    rest = n + m - margin
    entropy = margin * math.log((n + m) / margin) + rest * math.log1p(margin / rest)
    return entropy / math.log(10), min(k, m - k + 1, s, n - s + 1)


def cost(n: int, s: int, m: int, k: int) -> float:
    """The work of an exact lower probability, as a share of the limits: above 1 it is refused."""
    if _known_value(n, s, m, k) is not None:
        return 0.0
    digits, terms = _size(n, s, m, k)
    return max(digits / MOST_DIGITS, terms / MOST_TERMS)


def _falling(top: int, count: int) -> mpz:
    if count <= 32:
        return mpz(math.prod(range(top - count + 1, top + 1)))
    half = count // 2
    return _falling(top, half) * _falling(top - half, count - half)


def choose(x: int, y: int) -> mpz:
    """The binomial coefficient C(x + y, x)."""
    few = min(x, y)
    # GMP's own method is quadratic where the smaller part is large but under 1/16 of the whole.
    if few < 2000 or 16 * few > x + y:
        return gmpy2.comb(x + y, few)
    return _falling(x + y, few) // gmpy2.fac(few)


def _binary_split(table: ContingencyTable, start: int, stop: int) -> tuple[mpz, mpz, mpz]:
    """Sum part of a hypergeometric tail by binary splitting, as integers (P, Q, S).

    Relative to term `start`, term `stop` is P / Q, and terms `start` + 1 to `stop` sum to S / Q.
    """
    if stop - start <= 16:
        a, b, c, d = table
        grown, divisor, added = mpz(1), mpz(1), mpz(0)
        for j in range(start, stop):
            factor = (a + j + 1) * (d + j + 1)
            grown *= (b - j) * (c - j)
            divisor *= factor
            added = added * factor + grown
        return grown, divisor, added
    middle = (start + stop) // 2
    grown, divisor, added = _binary_split(table, start, middle)
    grown_more, divisor_more, added_more = _binary_split(table, middle, stop)
    return grown * grown_more, divisor * divisor_more, added * divisor_more + grown * added_more


def _tail(table: ContingencyTable) -> mpq:
    a, b, c, d = table
    if min(a + b, c + d) < min(a + c, b + d):  # the transpose has the smaller denominator
        b, c = c, b
    _, divisor, added = _binary_split(table, 0, table.terms() - 1)
    ways = choose(a, b) * choose(c, d) * (divisor + added) // divisor
    return mpq(ways) / mpq(choose(a + c, b + d))


def run_interruptibly(work: Callable[[], Result], is_slow: bool) -> Result:
    """Call `work`; if slow, on a thread where GMP releases the GIL, so that Ctrl-C still works."""
    if not is_slow:
        return work()
    future: Future[Result] = Future()

    def run() -> None:
        try:
            with gmpy2.context(allow_release_gil=True):
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], timeout=0.1).done:  # on Windows an endless wait ignores Ctrl-C
        pass
    return future.result()


def lower_probability(n: int, s: int, m: int, k: int) -> mpq:
    """The exact lower probability that at least k of m work; passing s + 1 gives the upper."""
    known = _known_value(n, s, m, k)
    if known is not None:
        return known
    share = cost(n, s, m, k)
    if share > 1:
        digits, terms = _size(n, s, m, k)
        raise TooLargeError(
            f"the exact value for n = {n}, m = {m}, k = {k} has about {digits:,.0f} digits and sums "
            f"{terms:,} terms; exact mode stops at {MOST_DIGITS:,} digits and {MOST_TERMS:,} terms. "
            "The floating-point functions take any size"
        )
    table = ContingencyTable.of_lower(n, s, m, k)

    def work() -> mpq:
        other = table.complement()
        return _tail(table) if table.terms() <= other.terms() else 1 - _tail(other)

    return run_interruptibly(work, is_slow=share > _SLOW)
