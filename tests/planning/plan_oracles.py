"""Plans of tests by trying them all, on a listing of all states. Nothing here imports the library.

A structure is a mapping from the number working of each type to how many such states work.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import product
from math import prod


def working_states(types, works):
    """`types` maps a name to its components, and `works` takes the set of those that have failed."""
    components, ways = [x for members in types.values() for x in members], Counter()
    for state in product((0, 1), repeat=len(components)):
        failed = {x for x, fails in zip(components, state, strict=True) if fails}
        if works(failed):
            ways[tuple(len({*members} - failed) for members in types.values())] += 1
    return {name: len(members) for name, members in types.items()}, ways


@cache
def state_chance(datum, m, working):
    """Of one state. A datum is (n, s), or a known probability of failure."""
    if isinstance(datum, Fraction):
        return (1 - datum) ** working * datum ** (m - working)
    n, s = datum
    draws = [*range(s, s + working), *range(n - s + 1, n - s + 1 + m - working)]
    return Fraction(prod(draws), prod(range(n + 1, n + 1 + m)))


def lower_after(structure, data, added):
    sizes, ways = structure
    after = [
        (data[name][0] + added[name], data[name][1] + added[name]) if name in added else data[name]
        for name in sizes
    ]
    return sum(
        count * prod(map(state_chance, after, sizes.values(), index))
        for index, count in ways.items()
    )


def _within(prices, budget):
    if not prices:
        yield ()
        return
    for count in range(int(budget // prices[0]) + 1):
        for rest in _within(prices[1:], budget - count * prices[0]):
            yield (count, *rest)


def all_plans(structure, data, costs, budget):
    """(lower, cost, added) within a budget, with the winner of any tie before the others."""
    names = sorted((name for name in structure[0] if name in costs), key=lambda x: -data[x][1])
    plans = []
    for counts in sorted(_within([costs[name] for name in names], budget), reverse=True):
        added = dict(zip(names, counts, strict=True))
        cost = sum(costs[name] * count for name, count in added.items())
        plans.append((lower_after(structure, data, added), cost, added))
    return plans


def best_within(plans, budget):
    return min((plan for plan in plans if plan[1] <= budget), key=lambda plan: (-plan[0], plan[1]))


def cheapest_meeting(plans, target):
    return min((plan for plan in plans if plan[0] >= target), key=lambda plan: (plan[1], -plan[0]))
