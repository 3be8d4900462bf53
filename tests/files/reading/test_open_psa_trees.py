"""The gates, names and types of Open-PSA models."""

import functools
import itertools
import math
import operator
import random
from fractions import Fraction
from pathlib import Path

import pytest

import npi_fast as npi
from tests.files.open_psa import event, failure, gate, model, read, read_files, refused, tag

CHANCES = {"a": "0.1", "b": "0.25", "c": "0.7", "d": "0.03"}
EVENTS = [event(name, float(chance)) for name, chance in CHANCES.items()]
MEANINGS = {
    "and": all,
    "or": any,
    "not": lambda x: not x[0],
    "nand": lambda x: not all(x),
    "nor": lambda x: not any(x),
    "xor": lambda x: functools.reduce(operator.ne, x),
    "iff": lambda x: functools.reduce(operator.eq, x),
    "imply": lambda x: x[0] <= x[1],
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def component(name, *definitions, **attributes):
    return tag("define-component", *definitions, name=name, **attributes)


def random_formula(rng, depth):
    """Its XML, and its truth as a function of the events that occur."""
    if rng.random() < 0.05:
        truth = rng.random() < 0.5
        return tag("constant", value=str(truth).lower()), lambda _: truth
    if depth == 0 or rng.random() < 0.1:
        name = rng.choice("abcd")
        return tag(rng.choice(["event", "basic-event"]), name=name), lambda state: name in state
    kind = rng.choice([*MEANINGS, "atleast", "cardinality"])
    count = {"not": 1, "imply": 2}.get(kind) or rng.randint(1, 4)
    texts, parts = zip(*(random_formula(rng, depth - 1) for _ in range(count)), strict=True)
    least = rng.randint(0, count)
    most = rng.randint(least, count + 1) if kind == "cardinality" else count
    limits = {"atleast": {"min": least}, "cardinality": {"min": least, "max": most}}
    meaning = MEANINGS.get(kind, lambda x: least <= sum(x) <= most)
    text = tag(kind, *texts, **limits.get(kind, {}))
    return text, lambda state: meaning([part(state) for part in parts])


def test_every_connective_against_a_listing_of_states():
    rng = random.Random(1)
    states = [state for size in range(5) for state in itertools.combinations(CHANCES, size)]
    for _ in range(200):
        text, holds = random_formula(rng, rng.randint(1, 3))
        if "event" not in text:
            continue  # constants alone make no system
        expected = sum(
            math.prod(Fraction(q) if x in state else 1 - Fraction(q) for x, q in CHANCES.items())
            for state in states
            if holds(state)
        )
        assert failure(gate("top", text), *EVENTS) == expected, text


@pytest.mark.parametrize(
    ("content", "expected"),
    [([], 0), ([tag("constant", value="false")], 0), ([tag("constant", value="true")], "0.1")],
)
def test_house_events(content, expected):
    top = gate("top", tag("and", "a", tag("event", name="on", type="house-event")))
    houses = [tag("define-house-event", *content, name=name) for name in ("on", "unused")]
    assert failure(top, *houses, *EVENTS) == Fraction(expected)


def test_a_cardinality_with_no_effective_maximum_takes_test_data():
    tree, _ = read(gate("top", tag("cardinality", "a", "b", min=2, max=2)), *EVENTS)
    assert tree.failure_bounds({"a": (9, 9), "b": (4, 4)}, exact=True) == (0, Fraction(1, 50))


def test_several_files_in_any_order():
    logic = model(gate("top", tag("or", "a", "b")))
    data = tag("opsa-mef", tag("model-data", *EVENTS))
    for files in [(logic, data), (data, logic)]:
        assert read_files(*files)[1] == {"a": npi.Known(failure=0.1), "b": npi.Known(failure=0.25)}
    with refused("c.xml, line 1", "'a'", "defined twice", "b.xml, line 1"):
        read_files(logic, data, data)
    with refused("no gate is defined"):
        read_files(data)


def test_private_names_and_paths():
    def train(name, chance):
        motor = component("motor", gate("stops", tag("or", "pump", "a")))
        parts = event("pump", chance), gate("fails", "motor.stops"), motor
        return component(name, *parts, event(f"{name}-tank", 0.5, role="public"), role="private")

    top = gate("top", tag("and", "left.fails", "plant.right.fails", "pump", "plant.left.left-tank"))
    tree, tests = read(top, train("left", 0.2), train("right", 0.3), event("pump", 0.4), *EVENTS)
    assert {name: known.failure for name, known in tests.items()} == {
        "plant.left.pump": 0.2,
        "plant.right.pump": 0.3,
        "pump": 0.4,
        "left-tank": 0.5,
        "a": 0.1,
    }
    assert tree.failure_bounds(tests, exact=True)[0] == Fraction("0.154") * Fraction("0.2")


def test_a_private_name_is_hidden_from_outside():
    with refused("'x'", "'top'", "not defined", "'plant.left.x'", line=2):
        read(gate("top", "x"), component("left", event("x", 0.1), role="private"))


def test_generated_names_give_way_to_the_users():
    top = gate("top", tag("or", tag("and", "a", "b"), "top[1]", "top[1] (2)"))
    found = failure(top, event("top[1]", 0.5), event("top[1] (2)", 0.5), *EVENTS)
    assert found == 1 - Fraction(39, 40) / 4
    undeclared = tag("basic-event", name="top[1]")
    tree, _ = read(gate("top", tag("or", tag("not", undeclared), tag("basic-event", name="b"))))
    assert set(tree.events) == {"top[1]", "b"}


def test_undeclared_basic_events():
    top = gate("top", tag("or", tag("basic-event", name="a"), tag("basic-event", name="pmup")))
    tree, tests = read(top)
    assert (set(tree.events), tests) == ({"a", "pmup"}, {})
    with refused("'pmup'", "is not defined; did you mean 'pump'?", line=2):
        read(top, event("a"), event("pump"))
    assert set(read(top, *EVENTS, types={"pump": ["pmup"]})[0].types) == {"a", "pump"}


def test_a_type_has_a_value_only_if_its_events_agree():
    values = [[0.1], [tag("div", 1, 10)], [0.1], [0.2], [0.1], []]
    events = [event(name, *value) for name, value in zip("abcdef", values, strict=True)]
    types = {"same": iter("ab"), "different": ["c", "plant.d"], "partial": ("e", "f")}
    Path("a.xml").write_text(model(gate("top", tag("or", *"abcdef")), *events))
    tree, tests, *_ = npi.read_system("a.xml", types=types)
    assert tests == {"same": npi.Known(failure=0.1)}
    assert {name: set(listed) for name, listed in tree.types.items()} == {
        "same": {"a", "b"},
        "different": {"c", "d"},
        "partial": {"e", "f"},
    }


def test_choosing_a_top():
    gates = gate("one", tag("or", "a", "part")), gate("two", "c"), gate("part", "b"), *EVENTS
    with refused("2 top gates", "'one' (a.xml, line 2), 'two' (a.xml, line 3)", "top='GATE'"):
        read(*gates)
    assert failure(*gates, top="plant.part") == Fraction(1, 4)
    types = {"here": ["a", "c"], "elsewhere": ["d"]}
    assert set(read(*gates, top="two", types=types)[1]) == {"here"}
    for top in ("a", "nothing"):
        with refused(f"'{top}', which is no gate", "'one', 'two'"):
            read(*gates, top=top)


@pytest.mark.parametrize(
    ("types", "words"),
    [
        ({"x": ["top"]}, "lists the gate 'top'"),
        ({"x": ["ghost"]}, "ghost"),
        pytest.param({"x": "a"}, "'x' must be a list", id="types2-a list of events"),
        (["a"], "types must map"),
    ],
)
def test_bad_types(types, words):
    Path("a.xml").write_text(model(gate("top", "a"), *EVENTS))
    with refused(words):
        npi.read_system("a.xml", types=types)


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (gate("g", "g"), "the cycle 'g' -> 'g'"),
        (gate("g", tag("not", "h")) + gate("h", "g"), "the cycle 'g' -> 'h' -> 'g'"),
        (gate("g", "ghost"), "the event 'ghost', used by the gate 'g', is not defined"),
        (gate("g", tag("gate", name="ghost")), "the gate 'ghost'"),
        (gate("g", tag("house-event", name="ghost")), "the house event 'ghost'"),
        (gate("g", tag("gate", name="a")), "'a' is used as a gate, but is the basic event"),
        (gate("g", tag("event", name="a", type="basic")), "must be one of"),
        (gate("top", "b"), "'top' is defined twice, first at a.xml, line 2"),
        (event("top", role="private"), "defined twice"),
        (component("x") + component("x"), "'x' is defined twice"),
        (gate("g", tag("atleast", "a", "b", min=3)), "min = 3, but 2 inputs"),
        (gate("g", tag("cardinality", "a", "b", min=2, max=1)), "min = 2, but max = 1"),
        (gate("g", tag("atleast", "a", "b", min=1.5)), "must be a whole number, not '1.5'"),
        (gate("g", tag("not", "a", "b")), "<not> holds 2 elements, but takes 1"),
        (gate("g", tag("or")), "<or> holds 0 elements, but takes at least 1"),
        (gate("g", tag("or", "a", 0.5)), "expected a formula in the gate 'g', not <float>"),
        (gate("g", tag("constant", value="yes")), "must be true or false"),
        (gate(" ", "a"), "an empty name"),
        (gate("g", "a", role="secret"), "public, private, not 'secret'"),
        (tag("define-house-event", 1, name="h"), "expected a <constant>"),
        (tag("or", "a"), "<or> does not belong in <define-fault-tree>"),
        (event("x" * 1001), "limit of 1000 characters"),
    ],
    ids=lambda text: text[:40],
)
def test_mistakes_outside_the_top_too(definition, words):
    with refused(words, line=3):
        read(gate("top", "a"), definition, *EVENTS, top="top")


def test_depth_alone_is_no_obstacle():
    depth = 5000
    chain = [gate(f"g{i}", f"g{i + 1}") for i in range(depth)]
    assert failure(*chain, gate(f"g{depth}", "a"), *EVENTS) == Fraction(1, 10)
    with refused("'g0' -> 'g1'", "...", f"'g{depth}' -> 'g0'", line=2):
        read(*chain, gate(f"g{depth}", "g0"))
    nested = "<not>" * depth + tag("event", name="a") + "</not>" * depth
    assert failure(gate("top", nested), *EVENTS) == Fraction(1, 10)
    boxes = '<define-component name="x">' * depth, "</define-component>" * depth
    assert failure(gate("top", "a").join(boxes), *EVENTS) == Fraction(1, 10)
