"""Fault trees by listing every state. Nothing here imports the code under test."""

from fractions import Fraction
from itertools import product
from math import prod

from tests.systems.oracles import state_chance


def occurs(gates, name, failed):
    if name not in gates or isinstance(gates[name], bool):
        return gates.get(name, name in failed)
    kind, inputs = gates[name]
    count = sum(occurs(gates, x, failed) for x in inputs)
    if isinstance(kind, int):
        return count >= kind
    return {"and": count == len(inputs), "or": count > 0, "not": not count, "xor": count % 2 == 1}[
        kind
    ]


def failing_states(fails, events):
    states = (
        frozenset(x for x, down in zip(events, state, strict=True) if down)
        for state in product((0, 1), repeat=len(events))
    )
    return {state: fails(state) for state in states}


def chance_of(failed, types, data, upper):
    """A type's datum is (n, s), a Fraction that is its probability of failing, or a function that
    gives the chance of a pattern from the side, its length and the number working."""
    factors = []
    for name, members in types.items():
        down = len(failed.intersection(members))
        if isinstance(data[name], Fraction):
            factors.append(data[name] ** down * (1 - data[name]) ** (len(members) - down))
        elif callable(data[name]):
            factors.append(data[name](upper, len(members), len(members) - down))
        else:
            n, s = data[name]
            factors.append(state_chance(n, s + upper, len(members), len(members) - down))
    return prod(factors)


def failure(states, types, data, upper=False, failed=(), perfect=()):
    """One less the lower probability, or the upper. Forced components leave their types."""
    forced = {*failed, *perfect}
    rest = {name: [x for x in members if x not in forced] for name, members in types.items()}
    return sum(
        (
            chance_of(state, rest, data, upper)
            for state, fails in states.items()
            if fails and state & forced == {*failed}
        ),
        Fraction(0),
    )


def helpful_failures(states, events):
    return {
        x
        for x in events
        if any(fails and not states[state | {x}] for state, fails in states.items())
    }


def random_tree(random, most_events=8, coherent=True):
    """Gates, and the type of each event under the top, which is called "top"."""
    names, gates = [f"e{i}" for i in range(random.randint(2, most_events))], {}
    events, unused = [*names], [*names]
    if random.random() < 0.2:
        gates["house"] = random.random() < 0.5
        names.append("house")
    while len(unused) > 1 or "g" not in unused[0]:
        random.shuffle(unused)
        inputs = [unused.pop() for _ in range(min(random.randint(1, 3), len(unused)))]
        inputs += random.choices(names, k=random.choice([0, 0, 1, 1, 2]))
        kinds = ["and", "or", "and", "or", random.randint(1, len(inputs))]
        kind = random.choice(
            kinds if coherent else [*kinds, "xor", "not" if len(inputs) == 1 else "or"]
        )
        gates[name := f"g{len(gates)}"] = (kind, inputs)
        names.append(name)
        unused.append(name)
    gates["top"] = gates.pop(unused[0])
    types, count = {}, random.randint(1, len(events))
    for event in events:
        types.setdefault(f"T{random.randrange(count)}", []).append(event)
    return gates, types


def random_data(random, types, known=()):
    chances = ["0", "1", "0.5", "0.25", "0.999999999999", "0.03", "1e-9", "1e-30"]
    data = {}
    for name in types:
        n = random.choice([0, 1, 3, 6, 40, 10**6, 10**15])
        counts = (n, random.choice([n, max(n - 1, 0), random.randint(0, n), min(n, 1)]))
        is_known = name in known or random.random() < 0.25
        data[name] = Fraction(random.choice(chances)) if is_known else counts
    return data
