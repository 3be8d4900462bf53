"""`npi tabulate`, and `npi lookup` with options."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import npi_fast as npi
from npi_fast.tables.questions import all_questions
from tests.support import ROOT, assert_close

BRIDGE = ROOT / "docs" / "examples" / "bridge.toml"
TWO = "--failures 0:2 --failures 1 --trials 10 --trials 15,20,30 --confidence 0.9,95%"
ODD_TYPES = """
types = { "feed pump" = { n = 5, s = 4 }, "a/b=c" = { n = 6, s = 6 } }
subsystems = [{ k = 2, components = { "feed pump" = 2, "a/b=c" = 1 } }]
"""


def of_two(function, failures_1, trials_1, failures_2, trials_2, confidence, **settings):
    counts = [failures_1, failures_2], [trials_1, trials_2]
    return function(*counts, confidence=confidence, **settings)


def of_bridge(n_pump, failures_pump):
    read = npi.read_system(BRIDGE)
    return read.system.bounds({**read.tests, "pump": (n_pump, n_pump - failures_pump)})


def search(function):
    return partial(function, unreachable=-1)


# The options, how many valid cases they make, and the direct function.
CALLS = {
    "bounds": ("--n 1:3 --failures 0:2 --m 4 --spares 1 --bounds lower", 8, npi.lower),
    "bayes": ("--n 3 --m 2 --prior 0.5,1/2", 12, partial(npi.bayes, prior=(0.5, 0.5))),
    "plug-in": ("--n 0:2 --m 3 --k 2", 5, npi.plug_in),
    "min-tests": ("--m 8:9 --k 8 --failures 0:1 --p 0.9,1", 8, search(npi.min_tests)),
    "min_components": ("--n 5 --s 0,4 --k 1:2 --p 90%", 4, search(npi.min_components)),
    "max-failures": ("--n 2,40 --m 10 --spares 2 --p 0.9", 2, search(npi.max_failures)),
    "max-required": ("--n 20 --failures 0:1 --m 10 --p 0.9", 2, npi.max_required),
    "support-limits": (TWO, 18, partial(of_two, npi.support_limits)),
    "buehler-upper": (TWO, 18, partial(of_two, npi.buehler_upper)),
    "buehler_lower": (
        f"{TWO} --system parallel",
        18,
        partial(of_two, npi.buehler_lower, system="parallel"),
    ),
    "system": ("bridge.toml --n-pump 1:3 --failures-pump 0:2", 8, of_bridge),
}


@pytest.fixture
def run(npi_command):
    shutil.copy(BRIDGE, ".")
    Path("odd.toml").write_text(ODD_TYPES)
    return npi_command


def looked_up(run, *words):
    outcome = run("lookup t --format json", *words)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def specification_of(path):
    return npi.open_table(path).attrs["npi_specification"]


@pytest.mark.filterwarnings("ignore::npi_fast.NPIWarning")
@pytest.mark.parametrize("question", all_questions())
def test_each_question_agrees_with_its_function(run, question):
    typed = question if question in CALLS else question.replace("_", "-")
    options, cases, function = CALLS[typed]
    assert run(f"tabulate {typed} {options} -o t").status == 0
    records, variables = looked_up(run), [*npi.open_table("t").data_vars]
    assert len(records) == cases
    lines = run("lookup t").out.splitlines()[1:]
    for record, line in zip(records, lines, strict=True):
        truth = function(**{name: x for name, x in record.items() if name not in variables})
        for name, text in zip(record, line.split(), strict=True):
            if name in variables:
                assert_close(record[name], getattr(truth, name, truth), 2e-6)
                shown = -1 if text == "unreachable" else float(text)
                assert_close(shown, record[name], 1e-5)


@pytest.mark.parametrize(
    ("line", "same"),
    [
        (
            "sweep --n 1:9 --m 2,5 --log --dtype float32 --bounds upper --chunks n=2",
            "tabulate bounds --n 1:9 --m 2,5 --log --dtype float32 --bounds upper --chunks n=2",
        ),
        ("min-tests --m 3:5 --p 0.9", "tabulate min-tests --axis m=3:5 --p=0.9"),
        (
            "tabulate buehler-upper --failures 0:1 --failures 2 --trials 9",
            "tabulate --failures_2=2 buehler_upper --trials-1 9 --trials-2 9 --failures-1 0,1",
        ),
        (
            "tabulate system bridge.toml --n-valve 2:3 --s_pump 19 --bounds upper_failure",
            "tabulate system --system bridge.toml --s pump=19 --n=valve=2:3 --n pump=20 "
            "--bounds upper_failure --encoding cp1252",
        ),
    ],
)
def test_two_spellings_give_one_table(run, line, same):
    assert (run(line, "-o", "a").status, run(same, "-o", "b").status) == (0, 0)
    assert specification_of("a") == specification_of("b")


def test_the_options_for_storing(run):
    line = "tabulate plug-in --n 1:10 --m 4 --chunks n=5 -o t"
    assert run(line, "--dry-run").out.startswith("550 cells of plug_in in 6 chunks")
    assert not Path("t").exists()
    assert [run(line).status, run(line).status, run(line, "--overwrite").status] == [0, 2, 0]
    assert "either --workers or --scheduler" in run(line, "--workers=1", "--scheduler=x").err


def test_a_type_may_have_any_name(run):
    assert run("tabulate system odd.toml -o t --failures-feed-pump 0:1 --n a/b=c=1:2").status == 0
    (record,) = looked_up(run, "--s", "feed pump=4", "--axis", "n_a/b=c=2", "--failures-type2=1")
    truth = npi.read_system("odd.toml").system.bounds({"feed pump": (5, 4), "a/b=c": (2, 1)})
    assert_close([record["lower"], record["upper"]], truth, 1e-12)


def test_any_axis_is_an_option_of_a_look_up(run):
    run(f"tabulate buehler-upper {TWO} -o t")
    words = "--failures-1", "2", "--axis", "trials_2=20", "--confidence", "0,95"
    (record,) = looked_up(run, *words)
    assert_close(record["buehler_upper"], npi.buehler_upper([2, 1], [10, 20]), 2e-6)
    assert run("lookup --trials_2 20 --failures-1=2 t --confidence 95% -o one.json").status == 0
    assert json.loads(Path("one.json").read_text()) == [record]


def test_only_a_rounded_0_or_1_is_marked(run):
    run("tabulate plug-in --n 1000 --s 1,999,1000 --m 200 --k 1,200 -o t")
    shown = [line.split()[-1] for line in run("lookup t").out.splitlines()[1:]]
    assert shown == ["0.181351", "~0", "~1", "0.818649", "1", "1"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lower --n 1", "no question 'lower'; the questions are bayes, bounds, buehler_lower"),
        ("bounds --n 1", "the option --m is required"),
        ("bounds --n 1 --m 1 --p 0.9", "bounds has no axis or option --p; it takes --n, --m, --s"),
        ("bayes --n 1 --m 1 --log", "bayes has no axis or option --log"),
        ("bayes --n 1 --m 1 --prior 1", "--prior takes two numbers"),
        ("bayes --n 1 --m 1 --s 2", "s must not exceed n, but s = 2 and n = 1"),
        ("bayes --n 1 --m 1 --s 1 --failures 0", "either --s or --failures"),
        ("bayes --n 1 --m 1 --failures 1 --failures 0", "--failures is given twice"),
        ("bayes --n 1 --m 1 --overwrit", "No such option"),
        ("bayes --n 1 --m 1 --axis 3", "--axis takes a name, = and values"),
        ("bayes t.zarr --n 1 --m 1", "bayes takes no file"),
        ("max-failures --n 1 --m 1 --p 0.9 --failures 1", "no axis or option --failures"),
        ("buehler-upper --failures 1,2 --trials 10,15", "write --failures 1 --failures 2;"),
        ("buehler-upper --failures 1;2 --trials 10", "could be 2 components"),
        ("buehler-upper --failures 1 --failures 2 --trials 10,15", "--trials-1 10,15"),
        ("buehler-upper --failures 1", "the option --trials is required"),
        ("buehler-upper --failures-2 1 --trials 5", "give failures_1"),
        ("buehler-upper --failures 1 --failures-2 1 --trials 5", "not both"),
        ("buehler-upper --failures-1 x --trials 5", "--failures-1 takes whole numbers"),
        ("buehler-upper --failures 6 --trials 5", "failures_1 must not exceed trials_1"),
        ("buehler-upper --failures 1 --n 5", "no axis or option --n; it takes --failures"),
        ("buehler-upper --failures 1 --trials 5 --confidence 0.3", "at least 0.5"),
        ("buehler-upper --failures 1 --trials 5 --system star", '"series" or "parallel"'),
        ("system --n-pump 1", "name the system's file"),
        ("system absent.toml --n-pump 1", "cannot read absent.toml"),
        ("system bridge.toml --system bridge.toml", "file once"),
        ("system bridge.toml", "needs an axis, such as --n TYPE=1:50; its types are 'pump'"),
        ("system bridge.toml --n-motor 1", "no type 'motor'; its types are 'pump', 'valve'"),
        ("system bridge.toml --n 1:5", "no axis or option --n; it takes"),
        ("system bridge.toml --n-pump 1 --log", "no axis or option --log"),
        ("system bridge.toml --n-pump 1 --n pump=2", "--n-pump is given twice"),
        ("system bridge.toml --s-pump 1 --failures-pump 2", "not both"),
        ("system bridge.toml --s-pump 21", "s_pump must not exceed n_pump"),
    ],
)
def test_a_bad_table_is_refused(run, line, message):
    status, out, err = run(f"tabulate {line} -o t")
    assert (status, out, Path("t").exists()) == (2, "", False)
    assert message in err


@pytest.mark.parametrize(
    ("question", "options", "message"),
    [
        ("system", "--n-valve 30", "no axis n_valve; its axes are n_pump, failures_pump"),
        ("system", "--n-pump 4", "n_pump = 4 is not in the table, whose n_pump is 1 to 3"),
        ("system", "--s-pump 1 --failures-pump 1", "either --s-pump or --failures-pump"),
        ("system", "--n-pump 1 --failures-pump 2", "failures_pump must not exceed n_pump"),
        ("system", "--missing 0", "--missing is about a file"),
        ("plug-in", "--n 0 --s 0", "no such case is valid: each is outside the domain of plug_in"),
        ("plug-in", "--n 1 --s 2", "s or failures must not exceed n, nor k or spares m"),
        ("buehler-upper", "--confidence 0.99", "whose confidence is 0.9, 0.95"),
    ],
)
def test_a_bad_look_up_is_refused(run, question, options, message):
    run(f"tabulate {question} {CALLS[question][0]} -o t")
    status, out, err = run(f"lookup t {options}")
    assert (status, out) == (2, "")
    assert message in err


def test_the_help_names_every_question_and_loads_no_arrays():
    command = [sys.executable, "-X", "importtime", "-m", "npi_fast", "tabulate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"  {name.replace('_', '-')}  " in done.stdout for name in all_questions())
    assert {"numpy", "numba"}.isdisjoint(done.stderr.split())
