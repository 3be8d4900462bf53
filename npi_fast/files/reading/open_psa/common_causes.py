"""The common-cause failure (CCF) groups of an Open-PSA model, expanded into gates and events.

Each subgroup of members has an event that fails them all. A member is an OR gate of those events.
"""

import itertools
from collections.abc import Sequence

from gmpy2 import comb

from npi_fast.core.arguments import listing, show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.reading.open_psa.elements import Element, spelling_hint
from npi_fast.files.reading.open_psa.expressions import ExpressionEvaluator
from npi_fast.files.reading.open_psa.gates import Gate
from npi_fast.files.reading.open_psa.operations import Number, cap_bits, number_text, total
from npi_fast.files.reading.open_psa.scopes import Definition, SymbolTable

_MOST_MEMBERSHIPS = 2**19  # the sizes of all subgroups in a tree, summed: what one group of 16 has
_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_PHI_TOLERANCE = 1e-3  # published factors are rounded
_MOST_HINTS = 8  # each searches all the events


class CommonCauseGroup:
    """Basic events that can fail from a common cause. Create the group while `SymbolTable.walk`
    is at its definition, and call `evaluate` once the model's parameters are evaluated."""

    def __init__(self, definition: Definition, expressions: ExpressionEvaluator) -> None:
        self.definition, self.members = definition, definition.members
        self._model = definition.element.choice("model", _MODELS)
        if len(self.members) < 2:
            raise definition.element.fault(f"{definition} must have at least 2 members")
        factors = []
        for child in definition.element.children:
            if child.tag not in ("members", "distribution"):
                factors += child.children if child.tag == "factors" else [child]
        self._factors = self._sort_by_level(factors)
        self._distribution = definition.only_child("distribution")
        for holder in (self._distribution, *self._factors):
            expressions.add(holder, definition)
        self.probabilities: dict[int, Number] = {}  # of a subgroup's event, by the subgroup's size

    def _sort_by_level(self, factors: Sequence[Element]) -> list[Element]:
        """The <factor> elements, sorted by level: the number of members that fail together."""
        size, group = len(self.members), self.definition
        is_beta = self._model == "beta-factor"
        levels = range(size if is_beta else 2 if self._model == "MGL" else 1, size + 1)
        takes = f"{group} takes a factor for each level from {levels[0]} to {size}"
        takes = f"{group} takes one factor, of level 2 or {size}" if is_beta else takes
        found, level = {}, levels[0] - 1
        for factor in factors:
            if factor.tag != "factor":
                raise factor.misplaced(f"a <factor> in {group}")
            # A factor that states no level has the one after the previous factor's.
            level = factor.integer("level") if "level" in factor.attributes else level + 1
            level = size if is_beta and level == 2 else level
            if level not in levels or level in found:
                which = "another" if level in found else "one"
                raise factor.fault(f"{takes}, but has {which} of level {level}")
            found[level] = factor
        for level in levels:
            if level not in found:
                raise group.element.fault(f"{takes}, but lacks level {level}; a factor may be 0")
        return [found[level] for level in levels]

    def evaluate(self, expressions: ExpressionEvaluator) -> None:
        """Set `probabilities`: that of a common-cause event, by the number of members it fails."""
        of_member = expressions.probability(self._distribution, self.definition)
        factors = [expressions.probability(x, self.definition, "factor") for x in self._factors]
        shares = self._shares(factors)
        # Leaving out the levels that cannot occur keeps a large group small.
        self.probabilities = {k: cap_bits(x * of_member) for k, x in shares.items() if x or k == 1}

    def _shares(self, factors: list[Number]) -> dict[int, Number]:
        """By subgroup size, P(a given subgroup's common-cause event) / P(a member fails)."""
        size, group = len(self.members), self.definition
        if self._model == "beta-factor":
            return {1: 1 - factors[0], size: factors[0]}
        if self._model == "phi-factor":
            if abs((whole := total(*factors)) - 1) > _PHI_TOLERANCE:
                found = f"sum to {number_text(whole)}, not 1"
                warn(f"{group.element.place}: the factors of {group} {found}")
            return dict(enumerate(factors, 1))
        if self._model == "MGL":
            reached = itertools.accumulate(factors, lambda a, b: cap_bits(a * b), initial=1)
            levels = [a * (1 - b) for a, b in zip(reached, [*factors, 0], strict=True)]
        else:
            weights = [k * factor for k, factor in enumerate(factors, 1)]
            if not (whole := total(*weights)):
                raise group.element.fault(f"the factors of {group} are all 0")
            levels = [weight / whole for weight in weights]
        return {k: x and cap_bits(x) / comb(size - 1, k - 1) for k, x in enumerate(levels, 1)}


def _warn_of_unused_members(groups: Sequence[CommonCauseGroup], gates: dict[str, Gate]) -> None:
    """Warn of each member that is in no gate: mostly a slip, which loses the common cause."""
    members = {member.name: member for group in groups for member in group.members}
    inputs = {name for gate in gates.values() if isinstance(gate, tuple) for name in gate[1]}
    unused = [name for name in members if name not in inputs]
    for name in unused[:_MOST_HINTS]:
        events, member = sorted(inputs.difference(gates, members)), members[name]
        hint = spelling_hint(name, events, lambda path: path.rpartition(".")[2].casefold())
        subject = f"{member.element.place}: {show(name)}, a member of {member.group},"
        warn(f"{subject} is in no gate of the model{hint}")
    if rest := unused[_MOST_HINTS:]:
        warn(f"other members of CCF groups are in no gate, {len(rest):,} in all: {listing(rest)}")


def expand_groups(
    groups: list[CommonCauseGroup], gates: dict[str, Gate], used: set[str], symbols: SymbolTable
) -> dict[str, Number]:
    """The probability of each common-cause event, for the groups with a member in `used`.
    Each of their members is added to `gates`, as an OR gate of its events."""
    needed = [group for group in groups if any(x.name in used for x in group.members)]
    count, events = 0, {}
    for group in needed:
        for size in group.probabilities:
            if (count := count + size * comb(len(group.members), size)) > _MOST_MEMBERSHIPS:
                raise group.definition.element.fault(
                    f"{group.definition}, of {len(group.members)} members, takes the common-cause "
                    f"events past the limit of {_MOST_MEMBERSHIPS} members in all; use the "
                    "beta-factor model, or factors of 0 for the higher levels",
                    TooLargeError,
                )
    _warn_of_unused_members([*needed, *groups], gates)
    for group in needed:
        causes: dict[str, list[str]] = {member.name: [] for member in group.members}
        short = {member.name: member.element.name for member in group.members}
        for size, probability in group.probabilities.items():
            for subgroup in itertools.combinations(causes, size):
                label = "all" if size == len(causes) else "+".join(short[x] for x in subgroup)
                events[event := symbols.new_name(group.definition, label)] = probability
                for member in subgroup:
                    causes[member].append(event)
        gates.update({member: ("or", inputs) for member, inputs in causes.items()})
    return events
