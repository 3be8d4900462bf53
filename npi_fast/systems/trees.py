"""`FaultTree`: a system given by its fault tree, and the kinds of gate that it may have."""

import numbers
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from copy import copy
from functools import cached_property, lru_cache, partial
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from npi_fast.core.arguments import listing, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.systems.base import check_monotone
from npi_fast.systems.bdd.formulas import ALWAYS, NEVER, Formula, FormulaBuilder, failure_of
from npi_fast.systems.components import SystemOfComponents, as_name, listed_types
from npi_fast.systems.inputs import as_list
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.state_counts import check_signature_shape, shares_from_bdd
from npi_fast.systems.type_data import AreKnown, Constants, TypeData

_Gate = tuple[str | int, tuple[Hashable, ...]] | bool

MOST_INPUTS = 2_000_000  # of all gates together; the kernels count a type's components in 21 bits
# How each kind of gate is written in a formula. A whole number k is a kind too: at least k.
_GATE_KINDS: dict[str, Callable[[FormulaBuilder, list[int]], int]] = {
    "and": FormulaBuilder.all_of,
    "or": FormulaBuilder.any_of,
    "not": lambda _, inputs: inputs[0] ^ 1,
    "xor": FormulaBuilder.odd,
}
_NEGATING_GATE_KINDS = ("not", "xor")  # with one of these, a tree may not be monotone
_MOST_SIMPLIFIED = 4  # trees kept, for as many sets of constants


def _as_gate(name: Hashable, given: Any) -> _Gate:
    """A checked gate: a pair of its kind and its inputs, or True or False for a house event."""
    if type(given).__name__ in ("bool", "bool_"):
        return bool(given)
    if type(given) is tuple and len(given) == 2 and type(given[1]) in (list, tuple):
        kind, names = given
        if type(kind) is str and kind in ("and", "or") and {*map(type, names)} == {str}:
            return kind, tuple(names)  # the commonest gates need none of the slower checks
    place = f"the gate {show(name)}"
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ArgumentTypeError(
            f'{place} must be a pair such as ("or", [inputs]), or True or False, not {show(given)}'
        )
    kind, names = given
    inputs = as_list(f"the inputs of {place}", names, "names")
    inputs = [as_name(place, x, "an input") for x in inputs]
    if isinstance(names, Set):  # so that the tree is the same in every process
        inputs.sort(key=repr)
    if not inputs:
        raise ValueError(f"{place} has no inputs")
    if isinstance(kind, numbers.Integral) and not isinstance(kind, bool):
        if not 0 <= int(kind) <= len(inputs):
            raise ValueError(
                f"{place} needs at least {show(kind)} of its inputs, but has {len(inputs)}"
            )
        return int(kind), tuple(inputs)
    if not isinstance(kind, str) or kind.lower() not in _GATE_KINDS:
        kinds = ", ".join(f'"{x}"' for x in _GATE_KINDS)
        raise ValueError(f"{place} must be {kinds} or an integer, not {show(kind)}")
    if kind.lower() == "not" and len(inputs) > 1:
        raise ValueError(f'{place} is a "not", which takes one input, but it has {len(inputs)}')
    return kind.lower(), tuple(inputs)


def _inputs(gate: _Gate) -> tuple[Hashable, ...]:
    return () if isinstance(gate, bool) else gate[1]


def _check_acyclic(gates: Mapping[Any, Any], names: Collection[Hashable]) -> None:
    """Refuse a cycle among the gates with these names, and show the first that they lead to."""
    places = {name: place for place, name in enumerate(names)}
    links = [(x, name) for name in names for x in _inputs(gates[name]) if x in places]
    if all(places[x] < places[y] for x, y in links) or all(places[x] > places[y] for x, y in links):
        return  # in order already, as long generated trees are; a sorter would double their time
    sorter = TopologicalSorter[Hashable](dict.fromkeys(names, ()))
    for inner, name in links:
        sorter.add(inner, name)  # this way round, a cycle is listed from a gate to its input
    try:
        sorter.prepare()
    except CycleError as error:
        cycle = [*map(show, error.args[1])]
        shown = cycle if len(cycle) < 12 else [*cycle[:8], "...", *cycle[-2:]]
        raise ValueError(f"the gates make a cycle: {' -> '.join(shown)}") from None


def _depth_first(gates: Mapping[Any, Any], starts: Sequence[Hashable]) -> list[Any]:
    """The gates and events under `starts`, each after its inputs, in depth-first order."""
    # Users see this very order, and it decides the variable ordering, so `graphlib`'s would not do.
    done, entered, pending = dict[Hashable, None](), set[Hashable](), [*reversed(starts)]
    while pending:
        if (name := pending[-1]) in gates and name not in entered:
            entered.add(name)
            pending += reversed(_inputs(gates[name]))
        else:
            done[pending.pop()] = None
    return [*done]


def inputs_first(gates: Mapping[Any, Any], starts: Sequence[Hashable]) -> list[Any]:
    """The gates and events under `starts`, each after its inputs. A cycle there is an error."""
    under = _depth_first(gates, starts)
    _check_acyclic(gates, dict.fromkeys([*starts, *filter(gates.__contains__, under)]))
    return under


def _top_of(gates: Mapping[Hashable, _Gate], used: Set[Hashable], top: Any) -> Hashable:
    """The top gate: `top` if it is given, or else the only gate that is not `used` as an input."""
    if top is not None:
        if as_name("top", top, "a gate") not in gates:
            raise ValueError(f"the top {show(top)} is no gate; the gates are {listing(gates)}")
        return top  # type: ignore[no-any-return]
    tops = [name for name, gate in gates.items() if name not in used and _inputs(gate)]
    if not tops:
        raise ValueError("a fault tree needs at least one gate that has inputs")
    if len(tops) > 1:
        raise ValueError(
            f"the tree has {len(tops):,} tops, gates that no other uses: {listing(tops)}. "
            "Choose one with top, or mend the input that should name it"
        )
    return tops[0]


class FaultTree(SystemOfComponents):
    """Gates over basic events, each the failure of a component. The system fails if the top occurs.

    Parameters
    ----------
    gates : mapping
        For each gate's name, a pair of its kind and its inputs. The kind is "and", "or", "not",
        "xor" (an odd number of the inputs occur), or an integer (at least so many do). An input
        that is no gate is a basic event. True or False in place of a pair is a house event.
    types : mapping, optional
        For each type's name, its basic events. Any other event is a type of its own name.
    top : optional
        By default, the one gate that no other uses.

    Examples
    --------
    >>> gates = {"top": ("or", ["pumps", "power"]), "pumps": (2, ["p1", "p2", "p3"])}
    >>> tree = npi.FaultTree(gates, types={"pump": ["p1", "p2", "p3"]})
    >>> tree.failure_bounds({"pump": (20, 19), "power": npi.Known(failure=1e-4)}, exact=True)
    Bounds(lower=mpq(11,920), upper=mpq(5561,161000))
    """

    _gates: dict[Hashable, _Gate]
    _constants: Constants = frozenset()

    def __init__(
        self,
        gates: Mapping[Any, Sequence[Any] | bool],
        types: Mapping[str, Iterable[Hashable]] | None = None,
        top: Hashable | None = None,
    ) -> None:
        if not isinstance(gates, Mapping):
            raise ArgumentTypeError(
                f"gates must map each gate's name to its kind and inputs, not {show(gates)}"
            )
        checked = {name: _as_gate(name, gate) for name, gate in gates.items()}
        if (n := sum(len(_inputs(gate)) for gate in checked.values())) > MOST_INPUTS:
            raise TooLargeError(f"the gates have {n:,} inputs, past the limit of {MOST_INPUTS:,}")
        _check_acyclic(checked, checked)
        inputs = {name for gate in checked.values() for name in _inputs(gate)}
        self._top = _top_of(checked, inputs, top)
        under = _depth_first(checked, [self._top])
        self._gates = {name: checked[name] for name in under if name in checked}
        self._components = [name for name in under if name not in checked]
        if not self._components:
            raise ValueError(f"there is no basic event under the top {show(self._top)}")
        names, type_of = listed_types(types, "event")
        for event, name in type_of.items():
            why = "is a gate, not a basic event" if event in checked else "no gate has as an input"
            if event in checked or event not in inputs:
                raise ValueError(f"the type {show(name)} has {show(event)}, which {why}")
        self._assign_types(names, type_of, keeps_empty=False)

    @property
    def top(self) -> Hashable:
        """The name of the gate whose occurring is the system's failure."""
        return self._top

    @property
    def gates(self) -> dict[Any, Any]:
        """The gates under the top, each after its inputs. This is a copy."""
        gates = self._gates.items()
        return {name: x if isinstance(x, bool) else (x[0], [*x[1]]) for name, x in gates}

    @property
    def events(self) -> list[Any]:
        """The basic events under the top."""
        return [*self._components]

    @property
    def types(self) -> dict[str, list[Any]]:
        """The events of each type that needs data. This is a copy."""
        members: dict[str, list[Any]] = {name: [] for name in self._types}
        for event, type_ in zip(self._components, self._component_types, strict=True):
            members[self._types[type_]].append(event)
        return members

    def __repr__(self) -> str:
        sizes = f"{len(self._gates)} gates, {len(self._components)} events"
        return f"<FaultTree {self._top!r}: {sizes}, {len(self._types)} types>"

    @cached_property
    def _simplified(self) -> Any:
        """A cached function: this tree, with types sure to fail or work turned to house events."""
        return lru_cache(_MOST_SIMPLIFIED)(partial(with_constants, self))

    def _for_data(self, data: TypeData, exact: bool) -> Self:
        if not (constants := data.constants()):
            check_monotone(self, data.known)
            return self
        simplified = self._simplified(constants)
        check_monotone(simplified, data.known)
        # The whole tree's BDD serves all constants, so it is quicker once built, or if they keep
        # changing. But it may be past exact mode's limit on work.
        keep_changing = self._simplified.cache_info().currsize == _MOST_SIMPLIFIED
        is_whole_quicker = keep_changing or self._bdd.has_program(data.known)
        first, second = (self, simplified) if is_whole_quicker and not exact else (simplified, self)
        with suppress(TooLargeError):  # by a lucky order, the whole may fit where a part does not
            first._bdd.program(data.known)
            return first
        return second

    def _formula(self) -> Formula:
        builder = FormulaBuilder(len(self._components))
        constants = {type_: ALWAYS if fails else NEVER for type_, fails in self._constants}
        literals = {
            event: constants.get(self._component_types[place], failure_of(place))
            for place, event in enumerate(self._components)
        }
        for name, gate in self._gates.items():
            if isinstance(gate, bool):
                literals[name] = ALWAYS if gate else NEVER
            elif isinstance(gate[0], int):
                literals[name] = builder.at_least(gate[0], [literals[x] for x in gate[1]])
            else:
                literals[name] = _GATE_KINDS[gate[0]](builder, [literals[x] for x in gate[1]])
        return builder.finish(literals[self._top])

    def _not_monotone_in(self, known: AreKnown) -> tuple[str, Hashable] | None:
        kinds = (gate[0] for gate in self._gates.values() if not isinstance(gate, bool))
        if all(known) or not any(kind in _NEGATING_GATE_KINDS for kind in kinds):
            return None
        tested = [i for i, type_ in enumerate(self._component_types) if not known[type_]]
        if (place := self._bdd.first_not_monotone(tested)) is None:
            return None
        return self._types[self._component_types[place]], self._components[place]

    def signature(self) -> SurvivalSignature:
        """The survival signature, with an axis for each type. The tree must be monotone.

        Examples
        --------
        >>> gates = {"top": ("or", ["both", "c"]), "both": ("and", ["a", "b"])}
        >>> npi.FaultTree(gates, types={"A": ["a", "b", "c"]}).signature().table.round(3)
        array([0.   , 0.   , 0.667, 1.   ])
        """
        if self._signature is None:
            check_signature_shape([m + 1 for m in self._sizes])
            if found := self._not_monotone_in((False,) * len(self._types)):
                why = f"it is not monotone in {show(found[1])}"
                raise ValueError(f"the tree has no survival signature: {why}")
            shares = shares_from_bdd(self._bdd.program(), self._sizes)
            self._signature = SurvivalSignature(self._types, shares)
        return self._signature


def with_constants(tree: FaultTree, constants: Constants) -> FaultTree:
    """A tree that treats the events of types that surely fail, or work, as house events."""
    if constants:
        tree = copy(tree)  # which leaves the caches behind
        tree._constants = constants
    return tree
