"""Definitions in an order in which they can be worked out."""

from collections.abc import Iterable, Mapping

from npi_fast.domain import show
from npi_fast.files.reading.open_psa.names import Definition


def in_order(uses: Mapping[Definition, Iterable[Definition]]) -> list[Definition]:
    """The definitions, each after those that it uses. A cycle is refused."""
    is_done: dict[Definition, bool] = {}
    order: list[Definition] = []
    for start in uses:
        if start in is_done:
            continue
        is_done[start] = False
        trail = [(start, iter(uses[start]))]
        while trail:
            for used in trail[-1][1]:
                if used not in is_done:
                    is_done[used] = False
                    trail.append((used, iter(uses[used])))
                    break
                if not is_done[used]:
                    raise _cycle([definition for definition, _ in trail], used)
            else:
                order.append(trail.pop()[0])
                is_done[order[-1]] = True
    return order


def _cycle(trail: list[Definition], first: Definition) -> ValueError:
    names = [show(definition.name) for definition in (*trail[trail.index(first) :], first)]
    if len(names) > 12:
        names[8:-2] = ["..."]
    return first.element.fault(f"{first} depends on itself, in the cycle {' -> '.join(names)}")
