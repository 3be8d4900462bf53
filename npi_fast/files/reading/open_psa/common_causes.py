"""Common-cause groups: each member fails by any of the events of the subgroups that hold it."""

import itertools
from collections.abc import Sequence

from gmpy2 import comb

from npi_fast.core.arguments import listing, show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.reading.open_psa.elements import Element, suggestion
from npi_fast.files.reading.open_psa.expressions import Values
from npi_fast.files.reading.open_psa.gates import Gate
from npi_fast.files.reading.open_psa.operations import Number, bounded, shown, total
from npi_fast.files.reading.open_psa.scopes import Definition, Names

# Of members in the events of subgroups, for the whole tree: what one group of 16 has.
MOST_MEMBERSHIPS = 2**19

_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_PHI_TOLERANCE = 1e-3  # published factors are rounded
_MOST_HINTS = 8  # each searches all the events


class Group:
    """Made in the context of its definition. `settle` follows that of the values."""

    def __init__(self, definition: Definition, members: list[Definition], values: Values) -> None:
        self.definition, self.members = definition, members
        element = definition.element
        self._model = element.choice("model", _MODELS)
        if len(members) < 2:
            raise element.fault(f"{definition} must have at least 2 members")
        factors = []
        for child in element.children:
            if child.tag not in ("members", "distribution"):
                factors += child.children if child.tag == "factors" else [child]
        self._factors, self._distribution = self._by_level(factors), definition.only("distribution")
        for holder in (self._distribution, *self._factors):
            values.add(holder, definition)
        self.chances: dict[int, Number] = {}  # of each subgroup of a size

    def _by_level(self, factors: Sequence[Element]) -> list[Element]:
        """The factors in order. One with no level is of the level after the one before it."""
        size, group = len(self.members), self.definition
        is_beta = self._model == "beta-factor"
        levels = range(size if is_beta else 2 if self._model == "MGL" else 1, size + 1)
        rule = f"{group} takes a factor for each level from {levels[0]} to {size}"
        rule = f"{group} takes one factor, of level 2 or {size}" if is_beta else rule
        found, level = {}, levels[0] - 1
        for factor in factors:
            if factor.tag != "factor":
                raise factor.misplaced(f"a <factor> in {group}")
            level = factor.whole("level") if "level" in factor.attributes else level + 1
            level = size if is_beta and level == 2 else level
            if level not in levels or level in found:
                which = "another" if level in found else "one"
                raise factor.fault(f"{rule}, but has {which} of level {level}")
            found[level] = factor
        for level in levels:
            if level not in found:
                raise group.element.fault(f"{rule}, but lacks level {level}; a factor may be 0")
        return [found[level] for level in levels]

    def settle(self, values: Values) -> None:
        chance = values.probability(self._distribution, self.definition)
        factors = [values.probability(x, self.definition, "factor") for x in self._factors]
        shares = self._shares(factors)
        # Leaving out the levels that cannot occur keeps a large group small.
        self.chances = {k: bounded(x * chance) for k, x in shares.items() if x or k == 1}

    def _shares(self, factors: list[Number]) -> dict[int, Number]:
        """For each size of subgroup, the probability of its event over that of a member."""
        size, group = len(self.members), self.definition
        if self._model == "beta-factor":
            return {1: 1 - factors[0], size: factors[0]}
        if self._model == "phi-factor":
            if abs((whole := total(*factors)) - 1) > _PHI_TOLERANCE:
                warn(f"{group.element.place}: the factors of {group} sum to {shown(whole)}, not 1")
            return dict(enumerate(factors, 1))
        if self._model == "MGL":
            reached = itertools.accumulate(factors, lambda a, b: bounded(a * b), initial=1)
            levels = [a * (1 - b) for a, b in zip(reached, [*factors, 0], strict=True)]
        else:
            weights = [k * factor for k, factor in enumerate(factors, 1)]
            if not (whole := total(*weights)):
                raise group.element.fault(f"the factors of {group} are all 0")
            levels = [weight / whole for weight in weights]
        return {k: x and bounded(x) / comb(size - 1, k - 1) for k, x in enumerate(levels, 1)}

    def expand(self, gates: dict[str, Gate], names: Names) -> dict[str, Number]:
        """Add a gate for each member, and give the probabilities of the events under them."""
        causes: dict[str, list[str]] = {member.name: [] for member in self.members}
        short = {member.name: member.element.name for member in self.members}
        events = {}
        for size, chance in self.chances.items():
            for subgroup in itertools.combinations(causes, size):
                label = "all" if size == len(causes) else "+".join(short[x] for x in subgroup)
                events[event := names.fresh(self.definition, label)] = chance
                for member in subgroup:
                    causes[member].append(event)
        gates.update({member: ("or", inputs) for member, inputs in causes.items()})
        return events


def warn_of_idle_members(groups: Sequence[Group], gates: dict[str, Gate]) -> None:
    """A member that is in no gate is mostly a slip, which loses the common cause."""
    members = {member.name: member for group in groups for member in group.members}
    inputs = {name for gate in gates.values() if isinstance(gate, tuple) for name in gate[1]}
    idle = [name for name in members if name not in inputs]
    for name in idle[:_MOST_HINTS]:
        events, member = sorted(inputs.difference(gates, members)), members[name]
        hint = suggestion(name, events, lambda path: path.rpartition(".")[2].casefold())
        subject = f"{member.element.place}: {show(name)}, a member of {member.group},"
        warn(f"{subject} is in no gate of the model{hint}")
    if rest := idle[_MOST_HINTS:]:
        warn(f"other members of CCF groups are in no gate, {len(rest):,} in all: {listing(rest)}")


def check_memberships(groups: Sequence[Group]) -> None:
    count = 0
    for group in groups:
        for size in group.chances:
            if (count := count + size * comb(len(group.members), size)) > MOST_MEMBERSHIPS:
                raise group.definition.element.fault(
                    f"{group.definition}, of {len(group.members)} members, takes the common-cause "
                    f"events past the limit of {MOST_MEMBERSHIPS} members in all; use the "
                    "beta-factor model, or factors of 0 for the higher levels",
                    TooLargeError,
                )
