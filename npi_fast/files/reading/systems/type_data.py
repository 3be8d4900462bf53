"""What a file may say of a type: two of its counts, or a known probability."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from npi_fast.domain import as_count, excess_message, plain_target, target_text
from npi_fast.systems.known import Known

# (n, s), a Known or Lifetimes. A union would fail the type checks of programs that unpack the pairs.
TestData = dict[str, Any]


def part_of(counts: Mapping[str, int], part: str, rest: str, whole: str, total: int) -> int:
    """s or k, from itself or from the failures or spares."""
    given = {name: counts[name] for name in (part, rest) if name in counts}
    for name, count in given.items():
        if count > total:
            raise ValueError(excess_message(name, whole, count, total))
    if len(given) == 2 and sum(given.values()) != total:
        found = ", ".join(f"{name} = {count}" for name, count in {**given, whole: total}.items())
        raise ValueError(f"{part} and {rest} must add up to {whole}, but {found}")
    return given[part] if part in given else total - given[rest]


def tested_and_worked(counts: Mapping[str, int]) -> tuple[int, int]:
    """From at least two of n, s and failures."""
    n = counts.get("n", sum(counts.values()))
    s = part_of(counts, "s", "failures", "n", n)
    return as_count("n", n), s


def known(chance: Fraction, of_working: bool) -> Known:
    value = plain_target(target_text(chance))
    return Known(reliability=value) if of_working else Known(failure=value)
