"""What fault trees and networks share: named components, each with a type, and a BDD."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

from npi_fast.core.arguments import is_missing, show
from npi_fast.errors import ArgumentTypeError
from npi_fast.systems.bdd.compiler import BDDCompiler
from npi_fast.systems.bdd.formulas import Formula
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.signatures import SystemWithSignature


def as_name(place: str, name: Any, what: str) -> Hashable:
    """Check a component's or gate's name; errors say where it is (`place`) and `what` it names."""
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
    """From the argument `types`: the types' names, and the type of each node or event listed."""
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


class SystemOfComponents(SystemWithSignature):
    """A fault tree or a network: named components, and a Boolean formula for the failure."""

    _components: list[Hashable]
    _component_types: list[int]  # each component's index in `_types`

    def _assign_types(
        self, names: Sequence[str], type_of: Mapping[Hashable, str], keeps_empty: bool
    ) -> None:
        """Give each component its listed type, or else a new type of its own name."""
        own, used = {x: str(x) for x in self._components if x not in type_of}, {*names}
        for component, name in own.items():
            if name in used:
                raise ValueError(
                    f"{show(component)} has no type, so it would be a type of its own name, but there "
                    f"is a type {show(name)} already; list it in that type, or in another"
                )
            used.add(name)
        each = [own[x] if x in own else type_of[x] for x in self._components]
        listed = names if keeps_empty else filter({*each}.__contains__, names)
        self._types = as_type_names([*listed, *own.values()])
        places = {name: type_ for type_, name in enumerate(self._types)}
        self._component_types = [places[name] for name in each]

    @abstractmethod
    def _formula(self) -> Formula:
        """The formula that is true when the system fails."""

    @cached_property
    def _bdd(self) -> BDDCompiler:
        return BDDCompiler(self._formula, self._component_types)

    @cached_property
    def _sizes(self) -> list[int]:
        counts = Counter(self._component_types)
        return [counts[type_] for type_ in range(len(self._types))]
