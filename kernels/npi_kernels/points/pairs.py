"""The lower and the upper probability, L and U, from one hypergeometric 2×2 table.

L and 1 - U are hypergeometric tails, and U - L needs no sum. Whichever tail is estimated to be the
smaller is summed. Adding U - L to it gives U or 1 - L, so L ≤ U always holds. That second result
(the outer tail) is 1, or at most ¾, so its complement loses no digit.
"""

from npi_kernels.arithmetic.lanes import Mask, Real, fma, maximum, where
from npi_kernels.compiling import inline_early

# In place of a gap: the outer tail is exactly 1.
_CERTAIN = -1.0


@inline_early
def orient_pair(
    n: Real, s: Real, m: Real, k: Real
) -> tuple[Real, Real, Real, Real, Real, Real, Real]:
    """The 2×2 table that gives both the lower and the upper probability, L and U, of a case.

    Gives (a, b, c, d, failing, weight, gap). The hypergeometric tail of (a, b; c, d) is 1 - U where
    `failing` is 1, and L where it is 0. U - L is `gap` times the tail's first term. `weight` is 1,
    or 0 where the tail must be taken as 0; the table then serves only to give U - L.
    """
    spares, failures = m - k, n - s
    failing = (k - 0.5) * maximum(failures, 0.5) < (spares + 0.5) * maximum(s, 0.5)
    # 1 - U(n, s, m, k) = L(n, failures, m, spares + 1)
    a, s = where(failing, spares + 1.0, k), where(failing, failures, s)
    c = maximum(s - 1.0, 0.0)
    b, d = m - a, n - c
    gap = where(s == n, _CERTAIN, where(s > 0.0, a * d / (s * (b + d)), 1.0))
    weight = where((s > 0.0) & (k > 0.0), 1.0, 0.0)
    used = (n > 0.0) & (k > 0.0)
    a, b, c, d = where(used, a, 0.0), where(used, b, 0.0), where(used, c, 0.0), where(used, d, 0.0)
    return a, b, c, d, where(failing, 1.0, 0.0), weight, where(k > 0.0, gap, 0.0)


@inline_early
def tail_of_bound(
    term: Real, series: Real, failing: Real, weight: Real, gap: Real, upper: bool, failure: bool
) -> tuple[Real, Mask]:
    """An NPI bound as (x, complement): the bound is x · 2^e, or 1 - x · 2^e where `complement`.

    `term` · 2^e is the first term of a hypergeometric tail; the caller keeps e. That term times
    `series` · `weight` is 1 - the upper probability if `failing`, and else the lower probability.
    That term times `gap` is the upper minus the lower probability.
    """
    gap = where(failing == 1.0 - upper, gap, 0.0)
    certain = gap == _CERTAIN
    mantissa = where(certain, 0.0, term * fma(weight, series, gap))
    return mantissa, (failing == 1.0 - failure) ^ certain
