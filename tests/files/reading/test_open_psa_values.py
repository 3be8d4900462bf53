"""Expressions, failure models and units in Open-PSA models."""

import random
from fractions import Fraction

import gmpy2
import mpmath
import pytest
from mpmath import mpf

import npi_fast as npi
from tests.files.open_psa import TIME, event, failure, gate, parameter, read, refused, tag
from tests.support import assert_close

TRUE, FALSE = tag("bool", value="true"), tag("bool", value="false")
BROKEN = tag("div", 1, 0)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def value(expression, *parameters, **options):
    """The event is defined on line 3."""
    return read(gate("top", "x"), event("x", expression), *parameters, **options)[1]["x"]


def assert_both_sides(known, reliability):
    assert_close([known.failure, known.reliability], [1 - reliability, reliability])


def decimals(numbers):
    return [mpf(str(number)) for number in numbers]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ('<float value=" 0.99999999999999999999999 "/>', "0.99999999999999999999999"),
        ('<float value="+.5E-001"/>', "0.05"),
        (tag("int", value=1), 1),
        (tag("add", 0.1, 0.2, 0.3), "0.6"),
        (tag("sub", 1, 0.2, 1e-30), Fraction("0.8") - Fraction("1e-30")),
        (tag("mul", 0.1, 0.1, 3), "0.03"),
        (tag("div", 1, 3, 7), "1/21"),
        (tag("abs", tag("neg", 0.3)), "0.3"),
        (tag("pow", -3, -2), "1/9"),
        (tag("mod", 7.3, 1), "0.3"),
        (tag("neg", tag("mod", -7, 3)), 1),
        (tag("div", tag("ceil", 2.1), tag("floor", 7.9)), "3/7"),
        (tag("div", tag("ceil", -2.1), tag("floor", -7.1)), "1/4"),
        (tag("div", -1, tag("log10", 0.001)), "1/3"),
        (tag("min", 0.3, 0.1, 0.2), "0.1"),
        (tag("max", 0.1, 0.3, 0.2), "0.3"),
        (tag("mean", 0.1, 0.1, 0.2), "2/15"),
        (tag("div", TIME, 87600), "0.1"),
        (tag("eq", tag("add", 0.1, 0.2), 0.3), 1),
        *[(tag(name, 1, 1), name in ("leq", "geq")) for name in ("df", "lt", "gt", "leq", "geq")],
        *[(tag(name, 1, 2), name[0] != "g") for name in ("df", "lt", "gt", "leq", "geq")],
        (tag("and", TRUE, tag("not", FALSE)), 1),
        (tag("and", TRUE, FALSE, BROKEN), 0),
        (tag("or", FALSE, TRUE, BROKEN), 1),
        (tag("or", FALSE, FALSE), 0),
        (tag("ite", TRUE, 0.1, BROKEN), "0.1"),
        (tag("ite", FALSE, BROKEN, 0.2), "0.2"),
        (
            tag("switch", tag("case", FALSE, 0.1), *[tag("case", TRUE, x) for x in (0.2, 2)], 3),
            "0.2",
        ),
        (tag("switch", tag("case", FALSE, BROKEN), 0.4), "0.4"),
        (tag("switch", 0.4), "0.4"),
        (tag("uniform-deviate", 0.1, 0.2), "0.15"),
        (tag("normal-deviate", 0.1, 0.01), "0.1"),
        (tag("lognormal-deviate", 0.001, 3, 0.95), "0.001"),
        (tag("gamma-deviate", 3, 0.01), "0.03"),
        (tag("beta-deviate", 2, 5), "2/7"),
        (tag("histogram", 10, tag("bin", 11, 0.1), tag("bin", 14, 0.5)), "0.4"),
        (tag("GLM", 0.3, 0, 0, TIME), "0.3"),
        (tag("Weibull", 100, 2, 9000, TIME), 0),
        (tag("Weibull", 1, 1e30, 0, TIME), 1),
    ],
    ids=lambda item: str(item)[:40],
)
def test_exact_values(expression, expected):
    assert failure(gate("top", "x"), event("x", expression)) == Fraction(expected)


@mpmath.workdps(50)
def test_functions():
    names = "acos asin atan cos cosh exp log log10 sin sinh sqrt tan tanh"
    for name in names.split():
        known = value(tag("div", tag("abs", tag(name, 0.3)), tag("pi")))
        assert_both_sides(known, 1 - abs(getattr(mpmath, name)(mpf("0.3"))) / mpmath.pi)
    assert_both_sides(value(tag("pow", 0.3, 1e-20)), 1 - mpf("0.3") ** mpf("1e-20"))
    assert_both_sides(value(tag("lognormal-deviate", -7, 2)), 1 - mpmath.exp(-5))


@pytest.mark.parametrize("rate", [0, 1e-290, 1e-18, 1e-5, 1e-3, 0.07])
@mpmath.workdps(400)
def test_laws_keep_their_digits_on_both_sides(rate):
    exact = mpf(str(rate))
    survival = mpmath.exp(-exact * 8760)
    assert_both_sides(value(tag("exponential", rate, TIME)), survival)
    spelt_out = tag("sub", 1, tag("exp", tag("mul", tag("neg", rate), TIME)))
    assert_both_sides(value(spelt_out), survival)
    for name, (demand, repair) in [("GLM", (0.01, 1e-3)), ("exponential", (0, 1e-40))]:
        both = exact + mpf(str(repair))
        decay = (exact - mpf(str(demand)) * both) * mpmath.exp(-both * 8760)
        assert_both_sides(value(tag(name, demand, rate, repair, TIME)), 1 - (exact - decay) / both)
    if rate:
        known = value(tag("Weibull", tag("div", 1, rate), 0.9, 760, TIME))
        assert_both_sides(known, mpmath.exp(-((8000 * exact) ** mpf("0.9"))))


def stepped(rate, tested_rate, repair, period, first, harm, length, x, found, restart, time):
    """Availability, by the exponentials of a Markov chain's generator, one phase at a time."""
    up, failed, repairing, up_tested, failed_tested = range(5)
    rates = mpmath.zeros(5)
    for start, end, speed in [
        (up, failed, rate),
        (up_tested, failed_tested, tested_rate),
        (repairing, up, repair * (1 - restart)),
        (repairing, failed, repair * restart),
    ]:
        rates[start, end] += speed
        rates[start, start] -= speed
    now = min(first, time)
    p = mpmath.matrix([[1, 0, 0, 0, 0]]) * mpmath.expm(rates * now)
    while now < time:
        p = mpmath.matrix([[0, 0, p[repairing], p[up] * (1 - harm), p[failed] + p[up] * harm]])
        p *= mpmath.expm(rates * min(length, time - now))
        if time <= now + length:
            break
        p[up] += p[up_tested] * (1 - restart)
        p[failed] += p[up_tested] * restart + p[failed_tested] * (1 - found)
        p[repairing] += p[failed_tested] * found
        p[up_tested] = p[failed_tested] = 0
        p *= mpmath.expm(rates * (min(now + period, time) - now - length))
        now += period
    return p[up] + x * p[up_tested]


@pytest.mark.slow
@mpmath.workdps(60)
def test_periodic_tests_against_a_markov_chain():
    pick = random.Random(2).choice
    for time in [50, 100, 103, 110, 300, 603, 700, 849] * 3:
        rate, first = pick([1e-20, 1e-3, 0.05]), pick([0, 100])
        repair = pick([0, rate, rate * (1 + 1e-15), 0.1])
        full = [rate, pick([0, 0.02]), repair, 250, first, pick([0, 0.1]), 10]
        full += [pick([0, 1]), pick([0.8, 1]), pick([0, 0.05]), time]
        assert_both_sides(value(tag("periodic-test", *full)), stepped(*decimals(full)))
        short = value(tag("periodic-test", rate, repair, 250, first, time))
        assert_both_sides(
            short, stepped(*decimals([rate, 0, repair, 250, first, 0, 0, 1, 1, 0, time]))
        )


@pytest.mark.parametrize(
    ("time", "untested"), [(0, 0), (0.2, 0.2), (0.25, 0.05), (0.5, 0.1), (1e12 + 0.75, 0.05)]
)
@mpmath.workdps(60)
def test_instant_repair(time, untested):
    known = value(tag("periodic-test", 1e-9, 0.1, 0.2, TIME), mission_time=time)
    assert_both_sides(known, mpmath.exp(-mpf("1e-9") * mpf(str(untested))))


def test_very_many_tests_reach_the_steady_state():
    soon, late = (value(tag("periodic-test", 1e-3, 0.1, 100, 0, time)) for time in (1e5, 1e19))
    assert_close(late.failure, soon.failure)


def test_the_callers_precision_does_not_matter():
    expected = value(tag("exponential", 1e-5, TIME))
    with gmpy2.context(precision=5):
        assert value(tag("exponential", 1e-5, TIME)) == expected
        assert gmpy2.get_context().precision == 5


UNITS = [
    parameter("hourly", 1e-5, unit="hours-1"),
    parameter("yearly", tag("lognormal-deviate", 0.0876, 3, 0.95), unit="years-1"),
    parameter("fit", 10000, unit="fit"),
    parameter("lifetime", 100_000, unit="hours"),
    parameter("restated", parameter("fit"), unit="years-1"),
    parameter("year", 1, unit="years"),
]


@pytest.mark.parametrize(
    "rate",
    [
        *map(parameter, ["hourly", "yearly", "fit", "restated"]),
        tag("div", 1, parameter("lifetime")),
        tag("mul", 0.5, tag("add", parameter("fit"), tag("mul", parameter("yearly"), 1))),
        tag("mean", parameter("fit"), parameter("yearly", unit="years-1")),
    ],
)
@pytest.mark.parametrize("time", [TIME, parameter("year"), '<system-mission-time unit="years"/>'])
def test_stated_units_are_converted(rate, time):
    assert value(tag("exponential", rate, time), *UNITS) == value(tag("exponential", 1e-5, 8760))
    assert value(tag("mul", rate, time), *UNITS) == npi.Known(failure=0.0876)


STATED = {
    "hours": 87600,
    "years": 10,
    "hours-1": 1e-5,
    "years-1": 0.0876,
    "fit": 50,
}
HOURS, YEARS, PER_HOUR, PER_YEAR, FIT = map(parameter, STATED)
FIT_AN_HOUR, ONCE_IN_TEN_YEARS = Fraction(1, 10**9), Fraction(1, 87600)


def hourly(expression, unit, *others):
    """The number that a parameter in this unit gets, in hours or per hour, as an exact fraction."""
    given = [parameter(name, number, unit=name) for name, number in STATED.items()]
    given += [parameter("result", expression, unit=unit), *others]
    if unit in ("hours", "years"):
        inverse = tag("div", parameter("hour"), parameter("result"))
        hour = parameter("hour", 1, unit="hours")
        return 1 / failure(gate("top", "x"), event("x", inverse), hour, *given)
    product = tag("mul", parameter("result"), parameter("moment"))
    moment = parameter("moment", 1e-9, unit="hours")
    return failure(gate("top", "x"), event("x", product), moment, *given) * 10**9


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        (tag("div", 1, YEARS), "hours-1", ONCE_IN_TEN_YEARS),
        (tag("div", 1, HOURS), "years-1", ONCE_IN_TEN_YEARS),
        (tag("div", 1, HOURS), "fit", ONCE_IN_TEN_YEARS),
        (tag("mul", 2, FIT), "hours-1", 100 * FIT_AN_HOUR),
        (tag("mul", 5000, FIT), "hours-1", 250_000 * FIT_AN_HOUR),
        (tag("mul", 0.001, PER_YEAR), "hours-1", "1e-8"),
        (tag("mul", 8760, PER_YEAR), "hours-1", "0.0876"),  # no conversion goes that way
        (tag("mul", tag("sub", 1, 1e-5), PER_YEAR), "hours-1", "0.99999e-5"),
        (tag("mul", PER_YEAR, tag("mul", FIT, parameter("day"))), "hours-1", "1.2e-11"),
        (tag("div", 1, FIT), "years", 2 * 10**7),
        (tag("div", TIME, 2), "years", 4380),
        (tag("pow", YEARS, -1), "hours-1", ONCE_IN_TEN_YEARS),
        (tag("sqrt", tag("mul", YEARS, HOURS)), "hours", 87600),
        (tag("mul", 2, PER_YEAR, PER_HOUR, HOURS), "hours-1", "1.752e-5"),
        (tag("add", tag("mul", 2, FIT), PER_HOUR, tag("div", 0.876, YEARS)), "fit", "2.01e-5"),
        (tag("max", 0, tag("sub", YEARS, tag("div", HOURS, 2))), "hours", 43800),
        (tag("uniform-deviate", 0, PER_YEAR), "hours-1", "5e-6"),
        (tag("lognormal-deviate", tag("div", 1, YEARS), 3, 0.95), "hours-1", ONCE_IN_TEN_YEARS),
        (tag("gamma-deviate", 0.5, tag("div", 2, YEARS)), "hours-1", ONCE_IN_TEN_YEARS),
        (tag("histogram", 0, tag("bin", 1, tag("mul", 2, FIT))), "hours-1", 100 * FIT_AN_HOUR),
        (
            tag("ite", tag("gt", tag("mul", 2, YEARS), TIME), tag("mul", 3, YEARS), 1),
            "hours",
            262800,
        ),
        (tag("mul", 3, parameter("inner")), "hours-1", 3 * ONCE_IN_TEN_YEARS),
    ],
    ids=lambda item: str(item)[:40],
)
def test_units_follow_through_the_arithmetic(expression, unit, expected):
    others = parameter("inner", tag("div", 1, YEARS)), parameter("day", 24, unit="hours")
    with pytest.warns(npi.NPIWarning, match="'result', .* as written, .* the second was taken"):
        found = hourly(expression, unit, *others)
    assert_close(found, Fraction(expected))


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        (tag("div", PER_YEAR, 8760), "hours-1", "1e-5"),
        (tag("div", PER_YEAR, 24, 365), "hours-1", "1e-5"),
        (tag("mul", PER_YEAR, tag("div", 30, tag("mul", 24, 365))), "hours-1", "3e-4"),
        (tag("mul", PER_YEAR, 1.14e-4), "hours-1", "9.9864e-6"),
        (tag("mul", YEARS, 8766), "hours", 87660),
        (tag("div", 1, tag("mul", 8760, YEARS)), "hours-1", ONCE_IN_TEN_YEARS),
        (tag("div", 8760, HOURS), "years-1", ONCE_IN_TEN_YEARS),
        (tag("div", TIME, 8760), "years", 8760),
        (tag("mul", FIT, 2e-9), "hours-1", 100 * FIT_AN_HOUR),
        (tag("mul", FIT, tag("pow", 10, -9)), "hours-1", 50 * FIT_AN_HOUR),
        (tag("mul", FIT, 1e-9, 8760), "years-1", 50 * FIT_AN_HOUR),
        (tag("mul", PER_HOUR, 1e9), "fit", "1e-5"),
        (tag("add", tag("div", PER_YEAR, 8760), PER_HOUR), "hours-1", "2e-5"),
        (tag("sub", tag("mul", HOURS, 2), tag("mul", YEARS, 8760)), "hours", 87600),
    ],
    ids=lambda item: str(item)[:40],
)
def test_a_conversion_by_hand_is_not_made_again(expression, unit, expected):
    with pytest.warns(npi.NPIWarning, match="the first was taken, .* a conversion by hand"):
        assert hourly(expression, unit) == Fraction(expected)


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        (tag("mul", 0.1, tag("div", PER_YEAR, TIME)), "hours-1", "1e-6"),  # 8760, but in hours
        (tag("add", FIT, 10), "hours-1", 60),
        (tag("floor", YEARS), "hours", 10),
        (tag("mul", 2, PER_HOUR, 1e6), "hours", 20),
    ],
)
def test_units_that_do_not_come_out_are_warned_of(expression, unit, expected):
    with pytest.warns(npi.NPIWarning, match=f"as written, .* do not come to {unit}$"):
        assert hourly(expression, unit) == Fraction(expected)


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        (tag("div", 1, YEARS), "years-1", ONCE_IN_TEN_YEARS),
        (tag("div", 1, HOURS), "hours-1", ONCE_IN_TEN_YEARS),
        (tag("mul", 1e-4, PER_YEAR), "years-1", "1e-9"),
        (tag("add", FIT, 10), "fit", 60 * FIT_AN_HOUR),
        (tag("floor", tag("div", YEARS, 3)), "years", 26280),
        (tag("div", HOURS, TIME), "years", 87600),
        (tag("mul", 0, FIT), "hours-1", 0),
        (tag("histogram", 0, tag("bin", TIME, 20), tag("bin", YEARS, 10)), "hours", 11),
    ],
    ids=lambda item: str(item)[:40],
)
def test_arithmetic_within_one_unit_needs_no_warning(expression, unit, expected):
    assert_close(hourly(expression, unit), Fraction(expected))


def test_a_frequency_as_a_probability():
    with pytest.warns(npi.NPIWarning, match="line 3: .*years-1.*as written"):
        assert value(parameter("yearly"), *UNITS) == npi.Known(failure=0.0876)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        (1.5, "the probability of the basic event 'x' must be from 0 to 1, not 1.5"),
        (-1e-30, "from 0 to 1, not -1e-30"),
        (tag("exp", 1e-30), "from 0 to 1, not 1 + 1e-30"),
        *[(f'<float value="{x}"/>', f"not '{x}'") for x in ("0,1", "NaN", "INF", "", "1_0", "1/2")],
        ('<float value="1e-999999999"/>', "limit of 4000 decimal places"),
        ('<int value="0.5"/>', "a whole number"),
        (BROKEN, "<div> in the basic event 'x': it divides by zero"),
        (tag("ite", BROKEN, 0, 1), "divides by zero"),
        (tag("mod", 1, 0), "divides by zero"),
        (tag("log", 0), "infinite"),
        (tag("sqrt", -1), "not a real number"),
        (tag("pow", 9, tag("pow", 9, 99)), "too large"),
        (tag("exponential", -1, TIME), "the failure rate must be at least 0, not -1"),
        (tag("exponential", 1, 1, 1), "3 arguments, but there must be 2 or 4"),
        (tag("GLM", 2, 1, 1, 1), "from 0 to 1, not 2"),
        (tag("Weibull", 0, 1, 0, 1), "the scale must be above 0"),
        (tag("periodic-test", 1, 0, 0, 1), "the time between tests must be above 0"),
        (tag("periodic-test", 1, 1, 1e-300, 0, 1), "limit of 1e18"),
        (tag("periodic-test", 1, 1, 1, 5, 0, 0, 6, 1, 1, 0, 9), "must not be longer"),
        (tag("uniform-deviate", 0.2, 0.1), "exceeds the upper"),
        (tag("lognormal-deviate", 0.1, 3, 95), "the confidence level"),
        (tag("histogram", 1, tag("bin", 1, 0.1)), "must rise"),
        (tag("histogram", 1, 2), "expected a <bin>"),
        (tag("switch", tag("case", 1, 1)), "expected an expression"),
        (
            tag("ite", TRUE, 0.1, "top"),
            "expected an expression in the basic event 'x', not <event>",
        ),
        (parameter("yealy"), "'yealy', used by the basic event 'x', is not defined; did you mean"),
        (parameter("yearly", unit="hours-1"), "is in years-1, but is used as if in hours-1"),
        (parameter("yearly", unit="days-1"), "not 'days-1'"),
        (tag("exponential", parameter("yearly"), 1), "the time has no unit"),
        (tag("exponential", 0.1, parameter("year")), "the failure rate has no unit"),
        (tag("exponential", tag("mul", parameter("fit"), 1e-9), TIME), "unit unclear"),
        (tag("exponential", tag("add", parameter("fit"), 2), TIME), "unit unclear"),
        (tag("exponential", tag("div", 1, parameter("fit")), TIME), "unit unclear"),
        (tag("exponential", tag("mul", parameter("fit"), 2), 24), "the time has no unit"),
        (tag("exponential", parameter("yearly"), tag("div", TIME, 8760)), "the time has no unit"),
        (tag("mul", tag("div", parameter("yearly"), 8760), TIME), "unit unclear"),
        (tag("pow", 0.5, parameter("year")), "unit unclear"),
        (tag("mul", parameter("yearly"), 2), "unit unclear"),
        (tag("ite", tag("lt", parameter("year"), 2), 0, 1), "unit unclear"),
        (tag("Weibull", parameter("hourly"), 1, 0, TIME), "the scale cannot be in hours-1"),
    ],
    ids=lambda item: str(item)[:40],
)
def test_mistakes(expression, words):
    with refused(words, line=3):
        value(expression, *UNITS)


def test_a_cycle_of_parameters_is_named_even_if_unused():
    with refused("the cycle 'p' -> 'q' -> 'p'", line=4):
        value(0.1, parameter("p", tag("neg", parameter("q"))), parameter("q", parameter("p")))


def test_parameters_have_their_own_names_and_scopes():
    inner = tag("define-component", parameter("x", 0.2), name="box", role="private")
    both = tag("mul", parameter("x"), parameter("box.x"))
    assert value(both, parameter("x", 0.1), inner) == npi.Known(failure=0.02)


@pytest.mark.parametrize("time", [-1, float("nan"), float("inf"), None, True, [1, 2], "long"])
def test_bad_mission_time(time):
    with refused("mission_time", "hours"):
        value(0.1, mission_time=time)


def test_deep_and_explosive_expressions():
    depth = 5000
    assert value("<abs>" * depth + tag("int", value=1) + "</abs>" * depth).failure == 1
    twice = [parameter(f"p{i}", tag("max", *[parameter(f"p{i + 1}")] * 2)) for i in range(depth)]
    assert value(parameter("p0"), *twice, parameter(f"p{depth}", 0.3)).failure == 0.3
    squares = [parameter(f"p{i}", tag("mul", *[parameter(f"p{i + 1}")] * 2)) for i in range(100)]
    known = value(parameter("p0"), *squares, parameter("p100", tag("sub", 1, 1e-30)))
    with mpmath.workdps(90):
        assert_both_sides(known, 1 - (1 - mpf("1e-30")) ** 2**100)
