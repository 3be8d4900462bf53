"""What systems of named components share: their types, and the engine that solves them."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import is_missing, listing, show
from npi_fast.errors import ArgumentTypeError, warn
from npi_fast.exact.diagrams import possible_outcomes
from npi_fast.exact.systems import Shapes
from npi_fast.systems.bdd import evaluation, rationals
from npi_fast.systems.bdd.compiler import Engine
from npi_fast.systems.bdd.formulas import Formula
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.inputs import Tests, as_list, as_mapping, as_type_names
from npi_fast.systems.signatures import SurvivalSignature, SystemWithSignature
from npi_fast.systems.type_data import AreKnown, Laws

NODE_SECONDS = 1.5e-9  # for a node and a case, in a batch
_DEEP = 4000  # levels, each of which may add an error of 1e-16 in doubles, and all of one sign
_CACHES = ("_engine", "_simplified")


def as_name(place: str, name: Any, what: str) -> Hashable:
    if type(name) is str:
        return name
    if name is not None and (is_missing(name) or (isinstance(name, float) and name != name)):
        raise ArgumentTypeError(f"{place} has {show(name)}, a missing value, in place of {what}")
    try:
        hash(name)
    except TypeError:
        raise ArgumentTypeError(f"{place} has {show(name)}, which cannot name {what}") from None
    return name  # type: ignore[no-any-return]


def listed_types(types: Any, what: str) -> tuple[list[str], dict[Hashable, str]]:
    """The names of the types, and the type of each component that they list."""
    types = as_mapping("types", {} if types is None else types, f"its {what}s")
    names, type_of = [*as_type_names(types)] if types else [], dict[Hashable, str]()
    for name in names:
        place = f"the type {show(name)}"
        for member in as_list(place, types[name], f"{what}s"):
            if as_name(place, member, f"a{'n' * (what[0] in 'aeiou')} {what}") in type_of:
                first = show(type_of[member])
                raise ValueError(f"{place} has {show(member)}, which has the type {first} already")
            type_of[member] = name
    return names, type_of


def own_types(
    components: Collection[Hashable], names: Sequence[str], type_of: Mapping[Hashable, str]
) -> dict[Hashable, str]:
    """Each component that no type lists is a type of its own name."""
    own, taken = {x: str(x) for x in components if x not in type_of}, {*names}
    for component, name in own.items():
        if name in taken:
            raise ValueError(
                f"{show(component)} has no type, so it would be a type of its own name, but there "
                f"is a type {show(name)} already; list it in that type, or in another"
            )
        taken.add(name)
    return own


class SystemOfComponents(SystemWithSignature):
    """A structure, and the type of each of its components."""

    _components: list[Hashable]
    _kinds: list[int]  # each component's place in `_types`

    @abstractmethod
    def _formula(self) -> Formula:
        """When the system fails."""

    @abstractmethod
    def _cheaper_signature(
        self, known: AreKnown, cases: int, with_lives: Collection[int] = ()
    ) -> SurvivalSignature | None:
        """The signature, if that is the cheaper way to so many cases."""

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._formula, self._kinds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    @cached_property
    def _totals(self) -> list[int]:
        counts = Counter(self._kinds)
        return [counts[kind] for kind in range(len(self._types))]

    def _type_sizes(self) -> list[int]:
        return self._totals

    def _other_names(self) -> Iterable[Hashable]:
        """What the system has names for, besides its types."""
        return self._components

    def _check_names(self, tests: Tests) -> None:
        if not isinstance(tests, Mapping) or len(tests) == len(self._types):
            return
        types = {*self._types}
        spare = {str(name): name for name in tests if str(name) not in types}
        if unused := [spare[str(x)] for x in self._other_names() if str(x) in spare]:
            warn(
                f"the data for {listing(unused)} are not used, since only types take data. A "
                "component that no type lists is a type of its own name"
            )

    def _shared(self, known: AreKnown) -> list[int]:
        """The types whose components depend on each other."""
        return [kind for kind, m in enumerate(self._totals) if m > 1 and not known[kind]]

    def _program(self, known: AreKnown, with_lives: Collection[int] = ()) -> Program:
        return self._engine.program(self._shared(known), with_lives)

    def _chances(self, laws: Laws) -> tuple[Floats, Floats]:
        if signature := self._cheaper_signature(laws.known, len(laws.a), laws.lives):
            return signature._chances(laws)
        program = self._program(laws.known, laws.lives)
        is_deep = len(program.level_types) > _DEEP and program.depth > _DEEP
        run = evaluation.precise_chances if is_deep else evaluation.chances
        works, fails = run(program, laws.a, laws.b, laws.lives)
        return works, fails

    def _chances_over(self, a: Sequence[Floats], b: Sequence[Floats], known: AreKnown) -> Floats:
        signature = self._cheaper_signature(known, math.prod(map(len, a)))
        return (signature._chances_over if signature else super()._chances_over)(a, b, known)

    def _analyse(self, known: AreKnown) -> None:
        _ = self._cheaper_signature(known, 1) or self._program(known)

    def _seconds_over(self, lengths: Sequence[int], known: AreKnown) -> float:
        return 2 * NODE_SECONDS * self._program(known).work * math.prod(lengths)

    def _exact_chance(self, shapes: Sequence[Shapes], cases: int) -> mpq:
        known = tuple(not urn.step for urn in shapes)
        if signature := self._cheaper_signature(known, 1):
            return signature._exact_chance(shapes, cases)
        with rationals.evaluation(self._program(known), shapes, cases, exact=True) as found:
            return 1 - mpq(found.failure)

    def _certain_outcomes(self, shapes: Sequence[Shapes]) -> tuple[bool, bool]:
        # Test data allow every state of a type, unless its urn is empty on one side.
        known = tuple(not urn.step for urn in shapes)
        if signature := self._cheaper_signature(known, 1):
            return signature._certain_outcomes(shapes)
        halves = np.array([[[urn.a > 0 for urn in shapes]], [[urn.b > 0 for urn in shapes]]], float)
        with np.errstate(under="ignore"):
            if evaluation.chances(self._engine.program(), *halves).all():
                return False, False
        listing = rationals.listing(self._engine.program(), shares_pairs=True)
        may_fail, may_work = possible_outcomes(
            listing, lambda t: shapes[t].b > 0, lambda t: shapes[t].a > 0
        )
        return not may_work, not may_fail
