"""Probabilities as short text, which shows a bare 0 or 1 only if that is the exact value."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from npi_fast.systems.base import System

_LN10 = math.log(10)


def _small(log: float, digits: int) -> str:
    """exp(log) as text of `digits` significant digits, even where it is too small for a float."""
    if log > -700:
        return f"{math.exp(log):.{digits}g}"
    # The digits of a deep logarithm go to the exponent first.
    digits = min(digits, 13 - int(math.log10(-log)))
    exponent = math.floor(log / _LN10)
    if digits < 1:
        return f"~1e{exponent}"
    mantissa, carry = f"{math.exp(log - exponent * _LN10):.{digits - 1}e}".split("e")
    return f"{float(mantissa):g}e{exponent + int(carry)}"


def from_logs(log: float, log_complement: float) -> str:
    """A probability p as short text, such as 0.953125 or 1-2.5e-12, from log p and log(1 - p)."""
    if -math.inf in (log, log_complement):
        return "0" if log == -math.inf else "1"
    nines = int(-log_complement / _LN10)
    if nines < 3:  # six significant digits of p; nearer to 1, three significant digits of 1 - p
        return _small(log, 6)
    if nines < 9:
        return f"{math.exp(log):.{nines + 3}f}".rstrip("0")
    return f"1-{_small(log_complement, 3)}"


def logarithm(log: float, is_one: bool) -> str:
    """A probability's logarithm as text: ~0 if it rounded to 0 but the probability is not 1."""
    return f"{log:.6g}" if log or is_one else "~0"


def stored(value: float, is_zero: bool, is_one: bool) -> str:
    """A stored probability as text. A 0 or 1 shows as ~0 or ~1 unless a flag says it is exact."""
    if value in (0, 1):
        return f"{value:.0f}" if is_zero or is_one else f"~{value:.0f}"
    return from_logs(math.log(value), math.log1p(-value))


def count_or_unreachable(count: int) -> int | str:
    return count if count >= 0 else "unreachable"


def chance(value: float, complement: float, is_zero: bool, is_one: bool) -> str:
    """A probability as text, given 1 minus it too, and whether it is exactly 0 or exactly 1."""
    if value and complement:
        return from_logs(math.log(value), math.log(complement))
    return stored(float(value > 0), is_zero, is_one)


def from_fraction(value: Any) -> str:
    return chance(float(value), float(1 - value), value == 0, value == 1)


def lower_and_failure(works: float, fails: float, is_zero: bool, is_one: bool) -> tuple[str, str]:
    """P(works) and P(fails) as text. The flags say whether P(works) is exactly 0, or exactly 1."""
    return chance(works, fails, is_zero, is_one), chance(fails, works, is_one, is_zero)


def readable_chances(
    system: "System",
    tests: Mapping[str, Any],
    upper: bool,
    works: float,
    fails: float,
    t: float | None = None,
) -> tuple[str, str]:
    """A system's P(works) and P(fails) as text, which shows a plain 0 or 1 only if it is exact."""
    from npi_fast.systems.base import certain_outcomes

    certain = (False, False) if works and fails else certain_outcomes(system, tests, upper, t)
    return lower_and_failure(works, fails, *certain)
