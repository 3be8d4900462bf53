"""Common-cause groups in Open-PSA models."""

from fractions import Fraction

import pytest

import npi_fast as npi
from tests.files.open_psa import event, failure, gate, parameter, read, refused, tag
from tests.support import assert_close

ALL_FAIL = gate("top", tag("and", *"abc"))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def private(definition):
    return tag("define-component", definition, name="box", role="private")


def group(model, factors, members="abc", chance=0.1, name="pumps"):
    """`factors` is a list, or a mapping from levels."""
    if isinstance(factors, dict):
        factors = [tag("factor", factor, level=level) for level, factor in factors.items()]
    else:
        factors = [tag("factor", factor) for factor in factors]
    listed = tag("members", *(tag("basic-event", name=member) for member in members))
    parts = listed, tag("factors", *factors), tag("distribution", chance)
    return tag("define-CCF-group", *parts, name=name, model=model)


@pytest.mark.parametrize(
    ("model", "factors", "alone", "pair", "together"),
    [
        ("beta-factor", [0.2], "0.08", 0, "0.02"),
        ("beta-factor", {2: 0.2}, "0.08", 0, "0.02"),
        ("beta-factor", {3: 0.2}, "0.08", 0, "0.02"),
        ("MGL", [0.2, 0.3], "0.08", "0.007", "0.006"),
        ("MGL", {3: 0, 2: 0.2}, "0.08", "0.01", 0),
        ("alpha-factor", [0.7, 0.2, 0.1], "1/20", "1/70", "3/140"),
        ("phi-factor", {1: 0.7, 2: 0.2, 3: 0.1}, "0.07", "0.02", "0.01"),
    ],
)
def test_models(model, factors, alone, pair, together):
    q1, q2, q3 = map(Fraction, (alone, pair, together))
    chances = {"a": q1, "b": q1, "c": q1, "a+b": q2, "a+c": q2, "b+c": q2, "all": q3}
    expected = {f"pumps[{x}]": npi.Known(failure=q) for x, q in chances.items() if q}
    assert read(ALL_FAIL, group(model, factors))[1] == expected
    by_pairs = (1 - q2) ** 3 * q1**3 + 3 * q2 * (1 - q2) ** 2 * q1 + 3 * q2**2 * (1 - q2) + q2**3
    assert failure(ALL_FAIL, group(model, factors)) == q3 + (1 - q3) * by_pairs


@pytest.mark.parametrize(("model", "count"), [("MGL", 4), ("alpha-factor", 5)])
def test_a_members_events_add_up_to_its_probability(model, count):
    factors = [0.6, 0.2, 0.1, 0.07, 0.03][:count]
    elsewhere = gate("other", tag("or", *"abde"))
    _, tests = read(gate("top", "c"), elsewhere, group(model, factors, "abcde"), top="top")
    assert len(tests) == 16
    assert sum(known.failure for known in tests.values()) == pytest.approx(0.1, rel=1e-14, abs=0)


def test_private_groups_with_parameters():
    def train(name, chance):
        pumps = group("beta-factor", [0.5], "ab", parameter("q"))
        return tag("define-component", pumps, parameter("q", chance), name=name, role="private")

    gates = gate("top", tag("and", "x.a", "y.a")), gate("other", tag("or", "x.b", "y.b"))
    _, tests = read(*gates, train("x", 0.2), train("y", 0.4), top="top")
    assert {name: known.failure for name, known in tests.items()} == {
        "plant.x.pumps[a]": 0.1,
        "plant.x.pumps[all]": 0.1,
        "plant.y.pumps[a]": 0.2,
        "plant.y.pumps[all]": 0.2,
    }


def test_a_member_may_be_declared_without_a_value():
    pumps = group("beta-factor", [0.2])
    assert failure(ALL_FAIL, event("a", "<label>A</label>"), pumps) == failure(ALL_FAIL, pumps)
    with refused("'a'", "defined twice", "a.xml, line 3", "common-cause", line=4):
        read(ALL_FAIL, event("a", 0.1), pumps)


def test_events_names_never_collide():
    top = gate("top", tag("and", "all", "b", "pumps[b]"))
    found = failure(top, group("beta-factor", [0.2], ["all", "b"]), event("pumps[b]", 0.5))
    assert found == (Fraction("0.02") + Fraction("0.98") * Fraction("0.08") ** 2) / 2


def test_types_take_a_groups_events_and_not_its_members():
    pumps = group("beta-factor", [0.2])
    with refused("'a', a member of the CCF group 'pumps'", "'pumps[a]'", line=3):
        read(ALL_FAIL, pumps, types={"pump": ["a", "b"]})
    _, tests = read(ALL_FAIL, pumps, types={"pump": [f"pumps[{x}]" for x in "abc"]})
    assert tests == {"pump": npi.Known(failure=0.08), "pumps[all]": npi.Known(failure=0.02)}


@pytest.mark.parametrize(
    ("member", "used", "definition", "hint"),
    [
        ("P2", "p2", event("p2", 0.001), "p2"),
        ("pmup2", "pump2", event("pump2", 0.001), "pump2"),
        ("p2", "box.p2", private(event("p2", 0.001)), "plant.box.p2"),
        ("valve", "p2", event("p2", 0.001), None),
    ],
)
def test_a_member_that_is_in_no_gate(member, used, definition, hint):
    pumps = group("beta-factor", [0.1], ["p1", member], 0.001)
    with pytest.warns(npi.NPIWarning, match=f"line 3: '{member}'.*'pumps'.*in no gate") as heard:
        read(gate("top", tag("and", "p1", used)), pumps, definition)
    hints = [str(x.message).partition("did you mean ")[2] for x in heard]
    assert hints == [f"'{hint}'?" if hint else ""]


def test_a_private_group_does_not_reach_public_events():
    pumps = private(group("beta-factor", [0.1], "ab"))
    with pytest.warns(npi.NPIWarning, match=r"'plant\.box\.(.)', .* did you mean '\1'") as heard:
        read(gate("top", tag("and", "a", "b")), pumps, event("a", 0.1), event("b", 0.1))
    assert len(heard) == 2


def test_many_members_in_no_gate_are_counted_after_those_that_matter():
    spare = group("beta-factor", [0.1], [f"m{i}" for i in range(20)], name="spare")
    with pytest.warns(npi.NPIWarning) as heard:
        read(gate("top", "a"), spare, group("beta-factor", [0.1], "ab"))
    assert "'b', a member" in str(heard[0].message)
    assert "13 in all: 'm7', 'm8'" in str(heard[-1].message)


@pytest.mark.filterwarnings("ignore:.* in no gate")
def test_the_limit_counts_only_events_that_can_occur_under_the_top():
    members = [f"m{i}" for i in range(60)]
    top, full = gate("top", "m0"), group("MGL", [0.1] * 59, members)
    with refused("'pumps', of 60 members", "limit", line=3, kind=npi.TooLargeError):
        read(top, full)
    assert len(read(top, group("MGL", [0.1] + [0] * 58, members))[1]) == 60
    assert len(read(top, group("beta-factor", [0.1], members))[1]) == 2
    assert failure(gate("top", "x"), event("x", 0.5), full) == 0.5


def test_the_total_of_a_phi_factor_member_is_not_the_groups_probability():
    _, tests = read(ALL_FAIL, group("phi-factor", [0.7, 0.2, 0.1]))
    assert_close(sum(tests[f"pumps[{x}]"].failure for x in ("a", "a+b", "a+c", "all")), 0.12)


def test_phi_factors_that_do_not_sum_to_one():
    with pytest.warns(npi.NPIWarning, match=r"line 3: .*'pumps' sum to 0\.8, not 1"):
        read(ALL_FAIL, group("phi-factor", [0.5, 0.2, 0.1]))


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (group("gamma-factor", [0.1]), "not 'gamma-factor'"),
        (group("beta-factor", [1.1]), "the factor of the CCF group 'pumps' must be from 0 to 1"),
        (group("beta-factor", [0.1], chance=2), "the probability of the CCF group 'pumps'"),
        (group("beta-factor", [0.1, 0.1]), "takes one factor"),
        (group("MGL", [0.1]), "lacks level 3"),
        (group("MGL", {1: 0.1, 2: 0.1, 3: 0.1}), "from 2 to 3, but has one of level 1"),
        (group("alpha-factor", [0, 0, 0]), "are all 0"),
        (group("beta-factor", [0.1], "abca"), "'a' is already a member"),
        (group("beta-factor", [0.1]) + group("beta-factor", [0.1], "cd", name="x"), "already"),
        (group("beta-factor", [0.1], [*"abc", "top"]), "'top' is defined twice"),
        (group("beta-factor", [0.1]) + group("beta-factor", [0.1], "d", name="x"), "at least 2"),
    ],
    ids=lambda text: text[:40],
)
def test_mistakes(definition, words):
    with refused(words, line=3):
        read(ALL_FAIL, definition)
