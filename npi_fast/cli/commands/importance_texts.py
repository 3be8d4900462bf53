"""Measures of importance as short text, in which a bare 0 or 1 is never a rounding."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import npi_fast
from npi_fast.cli.common import readable

MEASURES = ("if_perfect", "if_failed", "birnbaum", "criticality")

_MIDDLING = 0.45  # not a half, at which the two ways of an xor would cancel
# Of components: 0.45 to these powers still shows beside 0, and beside 1.
_MOST_FOR_ZERO, _MOST_FOR_ONE = 850, 35
_NOISE = 1e-13  # a double that is nearer to 1 has no three digits of its distance


class _Certainties:
    """Which measures are surely 0 or 1.

    That depends only on which states are possible, so tamer probabilities of the same states show it.
    Each set of those costs another ranking, and is tried only when it is asked for.
    """

    def __init__(self, system: Any, tests: Mapping[str, Any], by: Any, t: float | None) -> None:
        self._system, self._tests, self._by, self._t = system, tests, by, t
        self._size = sum(system._type_sizes())

    def _ranking_at(self, failure: float) -> Mapping[Any, Any]:
        types, tame = self._system._types, npi_fast.Known(failure=failure)
        with warnings.catch_warnings(action="ignore"):  # the first ranking gave them
            urns = self._system._data(self._tests, self._t).possibilities()
        tests = {
            name: tame if urn.a and urn.b else npi_fast.Known(failure=int(not urn.a))
            for name, urn in zip(types, urns, strict=True)
        }
        with warnings.catch_warnings(action="ignore"):  # of digits, which are not needed
            return npi_fast.importance(self._system, tests, self._by)

    @cached_property
    def _middling(self) -> Mapping[Any, Any]:
        return self._ranking_at(_MIDDLING)

    @cached_property
    def _rare(self) -> Mapping[Any, Any] | None:
        """Mostly nothing fails here, so a monotone system mostly works unless it never can."""
        try:
            self._system._check_tested((False,) * len(self._system._types))
        except ValueError:
            return None
        return self._ranking_at(0.25 / self._size)

    def is_zero(self, name: Any, measure: str) -> bool:
        return self._size <= _MOST_FOR_ZERO and not getattr(self._middling[name], measure)

    def is_one(self, name: Any, measure: str) -> bool:
        if isinstance(self._system, npi_fast.SurvivalSignature):  # whose states may work by chance
            forced = {**self._tests, name: npi_fast.Known(failure=int(measure == "if_failed"))}
            return self._system._certainties(forced, upper=False, t=self._t)[0]
        if self._size <= _MOST_FOR_ONE:
            return bool(getattr(self._middling[name], measure) > 1 - _NOISE)
        return self._rare is not None and getattr(self._rare[name], measure) > 0.5


def readable_rows(
    system: Any, tests: Mapping[str, Any], by: str, found: Mapping[Any, Any], t: float | None
) -> list[list[str]]:
    sure, failure = _Certainties(system, tests, by, t), system.failure_bounds(tests, t=t).upper

    def text(name: Any, measure: str) -> str:
        part = found[name]
        if (value := getattr(part, measure)) == 0:
            return "0" if sure.is_zero(name, measure) else "~0"
        if not value > 0:
            return f"{value:.6g}"
        if value < 1 - _NOISE:
            return readable.stored(value, False, False)
        if measure in ("if_perfect", "if_failed"):
            return "1" if sure.is_one(name, measure) else "~1"
        if measure == "birnbaum" and not sure.is_one(name, "if_failed"):
            return "~1"
        # What a difference lacks of 1 is if_perfect, which has all its digits.
        if not part.if_perfect:
            return "1" if sure.is_zero(name, "if_perfect") else "~1"
        rest = part.if_perfect / failure if measure == "criticality" else part.if_perfect
        return readable.chance(value, rest, False, False)

    return [[text(name, measure) for measure in MEASURES] for name in found]
