"""A system given by its fault tree."""

import numbers
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from copy import copy
from functools import cached_property, lru_cache
from typing import Any, Self

from npi_fast.core.arguments import listing, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.systems.bdd import rationals
from npi_fast.systems.bdd.formulas import ALWAYS, NEVER, Formula, Writer, failure_of
from npi_fast.systems.components import (
    NODE_SECONDS,
    SystemOfComponents,
    as_name,
    listed_types,
    own_types,
)
from npi_fast.systems.inputs import as_list, as_type_names
from npi_fast.systems.signatures import (
    MOST_TYPES,
    SurvivalSignature,
    check_signature_shape,
    summing_seconds,
)
from npi_fast.systems.type_data import AreKnown, Constants, TypeData

Gate = tuple[str | int, tuple[Hashable, ...]] | bool

MOST_INPUTS = 2_000_000  # of all gates together; the kernels count a type's components in 21 bits
_KINDS = ("and", "or", "not", "xor")
_BIT_SECONDS = 2e-9  # for a node and a bit of the signature's polynomial
_MOST_SIGNATURE_SECONDS, _MOST_SIGNATURE_BITS = 10.0, 2**21
_MOST_SIMPLIFIED = 4  # trees kept, for as many sets of constants


def _is_plain(gate: Any) -> bool:
    """Most gates are, and need none of the slower checks."""
    if type(gate) is not tuple or len(gate) != 2 or type(gate[1]) not in (list, tuple):
        return False
    return type(gate[0]) is str and gate[0] in ("and", "or") and {*map(type, gate[1])} == {str}


def _as_gate(name: Hashable, given: Any) -> Gate:
    if type(given).__name__ in ("bool", "bool_"):
        return bool(given)
    if _is_plain(given):
        return given[0], tuple(given[1])
    place = f"the gate {show(name)}"
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ArgumentTypeError(
            f'{place} must be a pair such as ("or", [inputs]), or True or False, not {show(given)}'
        )
    kind, names = given
    inputs = [
        as_name(place, x, "an input") for x in as_list(f"the inputs of {place}", names, "names")
    ]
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
    if not isinstance(kind, str) or kind.lower() not in _KINDS:
        raise ValueError(
            f'{place} must be "and", "or", "not", "xor" or an integer, not {show(kind)}'
        )
    if kind.lower() == "not" and len(inputs) > 1:
        raise ValueError(f'{place} is a "not", which takes one input, but it has {len(inputs)}')
    return kind.lower(), tuple(inputs)


def _inputs(gate: Gate) -> tuple[Hashable, ...]:
    return () if isinstance(gate, bool) else gate[1]


def inputs_first(gates: Mapping[Any, Any], starts: Iterable[Hashable]) -> list[Any]:
    """The gates and events under these, each after its inputs."""
    done: dict[Hashable, None] = {}
    for start in starts:
        path = {} if start in done else {start: iter(_inputs(gates[start]))}
        names = [*path]
        while names:
            for name in path[names[-1]]:
                if name in path:
                    cycle = [*map(show, names[names.index(name) :]), show(name)]
                    shown = cycle if len(cycle) < 12 else [*cycle[:8], "...", *cycle[-2:]]
                    raise ValueError(f"the gates make a cycle: {' -> '.join(shown)}")
                if name in gates and name not in done:
                    path[name] = iter(_inputs(gates[name]))
                    names.append(name)
                    break
                done[name] = None
            else:
                del path[names[-1]]
                done[names.pop()] = None
    return [*done]


def _top_of(gates: Mapping[Hashable, Gate], top: Any) -> Hashable:
    if top is not None:
        if as_name("top", top, "a gate") not in gates:
            raise ValueError(f"the top {show(top)} is no gate; the gates are {listing(gates)}")
        return top  # type: ignore[no-any-return]
    used = {name for gate in gates.values() for name in _inputs(gate)}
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
        if (size := sum(len(_inputs(gate)) for gate in checked.values())) > MOST_INPUTS:
            raise TooLargeError(
                f"the gates have {size:,} inputs, past the limit of {MOST_INPUTS:,}"
            )
        everything = {*inputs_first(checked, checked)}
        self._top = _top_of(checked, top)
        under = inputs_first(checked, [self._top])
        self._gates = {name: checked[name] for name in under if name in checked}
        self._components = [name for name in under if name not in checked]
        if not self._components:
            raise ValueError(f"there is no basic event under the top {show(self._top)}")
        names, type_of = listed_types(types, "event")
        for event, name in type_of.items():
            if event in checked or event not in everything:
                why = (
                    "is a gate, not a basic event"
                    if event in checked
                    else "no gate has as an input"
                )
                raise ValueError(f"the type {show(name)} has {show(event)}, which {why}")
        own = own_types(self._components, names, type_of)
        type_of |= own
        present = {type_of[event] for event in self._components}
        self._types = as_type_names([*filter(present.__contains__, names), *own.values()])
        places = {name: kind for kind, name in enumerate(self._types)}
        self._kinds = [places[type_of[event]] for event in self._components]
        self._signature: SurvivalSignature | None = None

    @property
    def top(self) -> Hashable:
        """The name of the gate whose occurring is the system's failure."""
        return self._top

    @property
    def gates(self) -> dict[Any, Any]:
        """The gates under the top, each after its inputs. This is a copy."""
        return {
            name: x if isinstance(x, bool) else (x[0], [*x[1]]) for name, x in self._gates.items()
        }

    @property
    def events(self) -> list[Any]:
        """The basic events under the top."""
        return [*self._components]

    @property
    def types(self) -> dict[str, list[Any]]:
        """The events of each type that needs data. This is a copy."""
        members: dict[str, list[Any]] = {name: [] for name in self._types}
        for event, kind in zip(self._components, self._kinds, strict=True):
            members[self._types[kind]].append(event)
        return members

    def __repr__(self) -> str:
        sizes = (
            f"{len(self._gates)} gates, {len(self._components)} events, {len(self._types)} types"
        )
        return f"<FaultTree {self._top!r}: {sizes}>"

    def _other_names(self) -> Iterable[Hashable]:
        return [*self._components, *self._gates]

    def _with_constants(self, constants: Constants) -> Self:
        """The tree in whose formula the events of these types are house events."""
        if not constants:
            return self
        tree = copy(self)
        tree._constants, tree._signature = constants, None
        return tree

    @cached_property
    def _simplified(self) -> Any:
        return lru_cache(_MOST_SIMPLIFIED)(self._with_constants)

    def _for_data(self, data: TypeData, exact: bool = False) -> Self:
        if not (constants := data.constants()):
            return super()._for_data(data)
        simplified = self._simplified(constants)
        simplified._check_tested(data.known)
        # The whole diagram serves all constants, so it is quicker once built, or if they keep
        # changing. But it may be past exact mode's limit on work.
        keep_changing = self._simplified.cache_info().currsize == _MOST_SIMPLIFIED
        is_whole_quicker = keep_changing or self._engine.has_program(self._shared(data.known))
        first, second = (self, simplified) if is_whole_quicker and not exact else (simplified, self)
        with suppress(TooLargeError):  # by a lucky order, the whole may fit where a part does not
            first._program(data.known)
            return first
        return second

    def _formula(self) -> Formula:
        writer = Writer(len(self._components))
        constants = {kind: ALWAYS if fails else NEVER for kind, fails in self._constants}
        literals = {
            event: constants.get(self._kinds[place], failure_of(place))
            for place, event in enumerate(self._components)
        }
        write = {"and": writer.all_of, "or": writer.any_of, "xor": writer.odd}
        for name, gate in self._gates.items():
            if isinstance(gate, bool):
                literals[name] = ALWAYS if gate else NEVER
                continue
            kind, inputs = gate[0], [literals[x] for x in gate[1]]
            if isinstance(kind, int):
                literals[name] = writer.at_least(kind, inputs)
            else:
                literals[name] = inputs[0] ^ 1 if kind == "not" else write[kind](inputs)
        return writer.finish(literals[self._top])

    def _helpful_failure(self, known: AreKnown) -> int | None:
        """A component with test data in which the tree is not monotone."""
        if all(known) or not any(
            x is not True and x and x[0] in ("not", "xor") for x in self._gates.values()
        ):
            return None
        return self._engine.first_that_helps(
            [i for i, kind in enumerate(self._kinds) if not known[kind]]
        )

    def _check_tested(self, known: AreKnown) -> None:
        if (place := self._helpful_failure(known)) is not None:
            raise ValueError(
                f"the type {show(self._types[self._kinds[place]])} has test data, but the tree is not "
                f"monotone in its event {show(self._components[place])}: that failure can make the "
                "top cease. Give the type a Known probability"
            )

    def signature(self) -> SurvivalSignature:
        """The survival signature, with an axis for each type. The tree must be monotone.

        Examples
        --------
        >>> gates = {"top": ("or", ["both", "c"]), "both": ("and", ["a", "b"])}
        >>> npi.FaultTree(gates, types={"A": ["a", "b", "c"]}).signature().table.round(3)
        array([0.   , 0.   , 0.667, 1.   ])
        """
        if self._signature is None:
            check_signature_shape([m + 1 for m in self._totals])
            if (place := self._helpful_failure((False,) * len(self._types))) is not None:
                event = show(self._components[place])
                raise ValueError(
                    f"the tree has no survival signature: it is not monotone in {event}"
                )
            shares = rationals.signature_shares(self._engine.program(), self._totals)
            self._signature = SurvivalSignature(self._types, shares)
        return self._signature

    def _signature_saves(self, known: AreKnown, cases: int, with_lives: Collection[int]) -> bool:
        if len(self._types) > MOST_TYPES or not self._program(known).spread:
            return False
        work, bits = rationals.signature_work(self._engine.program(), self._totals)
        finding = _BIT_SECONDS * work * bits
        if bits > _MOST_SIGNATURE_BITS or finding > _MOST_SIGNATURE_SECONDS:
            return False
        summing = summing_seconds([m + 1 for m in self._totals], [cases] + [1] * len(self._types))
        program = self._program(known)
        nodes = program.work + program.work_on_rules_of(with_lives)
        is_quicker = finding + summing < NODE_SECONDS * nodes * cases
        return is_quicker and self._helpful_failure((False,) * len(self._types)) is None

    def _cheaper_signature(
        self, known: AreKnown, cases: int, with_lives: Collection[int] = ()
    ) -> SurvivalSignature | None:
        return self.signature() if self._signature_saves(known, cases, with_lives) else None

    def _description(self) -> dict[str, Any]:
        """Events are numbered from 0; the gates follow, and the top is the last."""
        places = {name: i for i, name in enumerate([*self._components, *self._gates])}
        gates = [
            x if isinstance(x, bool) else [x[0], [places[y] for y in x[1]]]
            for x in self._gates.values()
        ]
        return {"kind": "tree", "types": [*self._types], "components": self._kinds, "gates": gates}
