"""Lifetimes as the data of a system's types: from sheets, from options and from its own file."""

import json
from pathlib import Path

import pytest

import npi_fast as npi
from npi_fast.cli.common.system_files import SystemOptions
from npi_fast.errors import advising_flags
from tests.files.sheets import workbook

PUMP = npi.Lifetimes([120, 250, 400], [False, True, False])
VALVE = npi.Lifetimes([90])
SERIES = "subsystems = [{ k = 2, components = { pump = 2, valve = 1 } }]\n"
TREE = 'gates.top = { and = ["P1", "P2", "valve"] }\ntypes.pump.events = ["P1", "P2"]\n'
BOTH = "type,hours,status\nPump,120,F\nPump,250,S\nvalve,90,F\nPump,400,F\n"
NAMELESS = "hours,status\n120,F\n250,S\n400,F\n"
COUNTS = "type,n,s\nvalve,30,29\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def files(**contents):
        for name, content in contents.items():
            Path(name).write_bytes(content.encode() if isinstance(content, str) else content)

    return files


def by_options(**options):
    with advising_flags():
        return SystemOptions(**options).read(["system"]).read.tests


@pytest.mark.parametrize("system", [SERIES, TREE, SERIES + "types.pump = { n = 5, s = 5 }"])
def test_a_sheet_supplies_or_replaces_data(write, system):
    write(system=system, hours=BOTH)
    expected = {"pump": PUMP, "valve": VALVE}
    assert npi.read_system("system", lifetimes="hours").tests == expected
    assert npi.read_system("system", lifetimes={"PUMP": PUMP, "valve": VALVE}).tests == expected
    assert by_options(lifetimes=["hours"]) == expected


def test_a_signature_takes_lifetimes(write):
    write(hours=NAMELESS, **{"signature.csv": "pump,Probability\n0,0\n1,1\n"})
    assert npi.read_system("signature.csv", lifetimes="hours").tests == {"pump": PUMP}


@pytest.mark.parametrize("system", [SERIES, TREE])
def test_a_sheet_with_no_types_serves_the_one_that_lacks_data(write, system):
    write(system=system, hours=NAMELESS, counts=COUNTS)
    expected = {"pump": PUMP, "valve": (30, 29)}
    assert npi.read_system("system", tests="counts", lifetimes="hours").tests == expected
    assert npi.read_system("system", tests="counts", lifetimes=PUMP).tests == expected
    with pytest.raises(ValueError, match=r"names no type.*lack data: 'pump', 'valve'"):
        npi.read_system("system", lifetimes="hours")


def test_a_sheet_with_no_types_serves_the_only_type(write):
    only = "types.pump = { n = 5, s = 5 }\nsubsystems = [{ k = 1, components = { pump = 2 } }]"
    write(system=only, hours=NAMELESS)
    assert by_options(lifetimes=["hours"]) == {"pump": PUMP}


@pytest.mark.parametrize(
    ("system", "more", "cause"),
    [
        (SERIES, "pupm,5,F\n", r"hours, row 6: the system has no type 'pupm'"),
        (TREE, "pupm,5,F\n", r"row 6: .* 'pupm'; did you mean 'pump'"),
    ],
)
def test_unknown_names_are_refused_or_skipped(write, system, more, cause):
    write(system=system, hours=BOTH + more)
    with pytest.raises(ValueError, match=cause):
        by_options(lifetimes=["hours"])
    with pytest.warns(npi.NPIWarning, match="left out: 'pupm'"):
        assert by_options(lifetimes=["hours"], skip_unknown=True) == {"pump": PUMP, "valve": VALVE}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lifetimes": {"P1": PUMP}, "skip_unknown": True}, "'P1' is of the type 'pump'"),
        ({"lifetimes": {"pump": PUMP, "Pump": PUMP}}, "both name the type 'pump'"),
        (
            {"lifetimes": {"pump": PUMP}},
            "'valve' is no gate, so it is an event, but it has no data",
        ),
        ({"lifetimes": {"fan": PUMP}}, "does not fit the system:\n  the system has no type"),
        ({"lifetimes": {"pump": (3, 2)}}, "lifetimes must be a path"),
        ({"lifetimes": "hours", "tests": "counts"}, "row 4: the type 'valve' has data among"),
    ],
)
def test_lifetimes_that_do_not_fit(write, arguments, cause):
    write(system=TREE, hours=BOTH, counts=COUNTS)
    with pytest.raises(ValueError, match=cause):
        npi.read_system("system", **arguments)


def test_records_may_make_the_types_that_lifetimes_serve(write):
    write(system=TREE.partition("\n")[0], hours=BOTH, types="type,events\npump,P1 P2\n")
    assert by_options(tests=["types"], lifetimes=["hours"]) == {"pump": PUMP, "valve": VALVE}


def test_each_option_goes_to_its_sheet(write):
    times = [["Kit", "Run", "Code"], ["pump", 120, 2], ["pump", 250, 1], ["pump", 400, 2]]
    write(
        system=SERIES, book=workbook(a=[["What", "n", "Lost"], ["valve", 30, 1]], b=times, c=times)
    )
    columns = ["type=What", "failures=Lost", "time=Run", "status=Code"]
    options = {"tests": ["book"], "lifetimes": ["book"], "sheet": "a", "lifetimes_sheet": "c"}
    expected = {"pump": PUMP, "valve": (30, 29)}
    assert by_options(**options, column=columns, by=["Kit"], failed=["2"]) == expected
    assert by_options(**options, column=[*columns, "group=Kit"], censored=["1"]) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"failed": ["1"]}, "--failed is about a sheet of lifetimes: add --lifetimes"),
        ({"tests": ["counts"], "censored": ["1"]}, "--censored is about a sheet of lifetimes"),
        ({"lifetimes": ["hours"], "count": "status"}, "--count is about a sheet of test records"),
        ({"lifetimes": ["hours", "hours"]}, "given twice"),
        ({"lifetimes": ["hours"], "column": ["status"]}, "takes NAME=HEADER"),
        ({"lifetimes": ["-"], "tests": ["-"]}, "only one"),
        ({"lifetimes": ["absent"]}, "cannot read absent"),
    ],
)
def test_options_that_cannot_apply(write, options, cause):
    write(system=SERIES, hours=BOTH, counts=COUNTS)
    with pytest.raises(ValueError, match=cause):
        by_options(**options)


def test_plain_lifetimes_may_be_given_as_tests(write):
    write(system=SERIES, hours=BOTH, coded=BOTH.replace(",F", ",1").replace(",S", ",0"))
    expected = {"pump": PUMP, "valve": VALVE}
    assert npi.read_system("system", tests="hours").tests == expected
    assert by_options(tests=["hours"]) == by_options(tests=["coded"], failed=["1"]) == expected
    with pytest.raises(ValueError, match="lifetimes="):
        npi.read_tests("hours")


@pytest.mark.parametrize(
    "text",
    [
        "type,hours,status,samples,rejects\npump,120,running,5,6\n",
        "type,hours,status,PFD\npump,120,running,7\n",
        "type,hours\npump,120\nvalve,90\n",
        "type,hours,failed\npump,5000,1\nvalve,8000,0\n",
        "type,hours,failed,survived\npump,120,1,9\npump,250,2,7\n",
    ],
)
def test_other_times_given_as_tests_point_to_the_option(write, text):
    write(system=SERIES, hours=text)
    with pytest.raises(ValueError, match="goes after --lifetimes"):
        by_options(tests=["hours"])


def test_counts_beside_hours_stay_counts(write):
    write(system=SERIES, counts="type,hours,status,n,s\npump,500,done,9,8\nvalve,90,done,30,29\n")
    assert by_options(tests=["counts"], ignore=["all"]) == {"pump": (9, 8), "valve": (30, 29)}


def test_a_system_file_holds_lifetimes(write):
    pump = {"times": [400, 1.2e2, 250], "censored": [False, False, True], "cost": 5}
    valve = {"Times": [90, 7.5], "counts": [2, 1], "cost": 1}
    parts = [{"k": 2, "components": {"pump": 2, "valve": 1}}]
    write(
        as_json=json.dumps({"types": {"pump": pump, "valve": valve}, "subsystems": parts}),
        as_toml=TREE + "types.pump.times = [120, 250, 400]\n"
        "types.pump.censored = [false, true, false]\ntypes.valve.times = []",
    )
    assert npi.read_system("as_json").tests == {"pump": PUMP, "valve": npi.Lifetimes([7.5, 90, 90])}
    assert npi.read_system("as_toml").tests == {"pump": PUMP, "valve": npi.Lifetimes([])}


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("times = [1, -2]", r"\.times\[2\]: a time must be finite and not negative"),
        ("times = [inf]", r"\.times\[1\]: a time must be finite"),
        ("times = [nan]", r"\.times\[1\]: a time must be finite"),
        ('times = ["120+"]', r"\.times\[1\]: expected a time"),
        ("times = [2024-01-01]", r"\.times\[1\]: expected a time"),
        ("times = [[1, 2]]", r"\.times\[1\]: expected a time, .* not a list"),
        ("times = 5", r"\.times: expected a list"),
        ("times = [1, 2], censored = [0, 1]", r"\.censored\[1\]: expected true if"),
        (
            "times = [1, 2], censored = [true]",
            r"\.censored: .* each of the 2 times, but there are 1",
        ),
        ("times = [1], counts = [1.5]", r"\.counts\[1\]: expected a whole number"),
        ("counts = [20, 19]", ": counts has an element .* times is missing"),
        ("times = [1], n = 5, s = 4", ": give lifetimes or other data"),
        ("times = [1], reliability = 0.5", ": give lifetimes or other data"),
    ],
)
def test_mistakes_in_a_file_are_named_with_their_place(write, entry, cause):
    write(system=f"{SERIES}types.valve = {{}}\ntypes.pump = {{ {entry} }}")
    with pytest.raises(ValueError, match=rf"system: types\.pump{cause}"):
        npi.read_system("system")
