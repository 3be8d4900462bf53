"""What a heading names, in a sheet of lifetimes."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import Any

from npi_fast.files.reading.lifetimes.times import UNITS
from npi_fast.files.reading.rows.headings import is_share, plain_heading, word_set, words_of


class Role(Enum):
    TIME = auto()
    LIKELY_TIME = auto()  # a word for a time among unknown ones: Pump hours
    FAILURE_TIME = auto()
    SUSPENSION_TIME = auto()
    END = auto()
    START = auto()  # of an interval, of being watched, or just of the test
    INSPECTED = auto()  # the start of an interval
    ENTRY = auto()  # the age at which a unit came to be watched
    OTHER_CENSORING = auto()
    DATE = auto()
    STATUS = auto()  # it does not say what 1 or yes means
    FAILED = auto()  # these three do
    CENSORED = auto()
    WORKING = auto()
    FAILURES = auto()  # these three count units, as in a life table
    SUSPENSIONS = auto()
    AT_RISK = auto()
    COUNT = auto()
    N = auto()  # a count, the number at risk, or the number of the row
    TYPE = auto()
    PART = auto()  # a type, or the name of one unit
    SERIAL = auto()
    NOTE = auto()


TIMES = (Role.TIME, Role.LIKELY_TIME, Role.FAILURE_TIME, Role.SUSPENSION_TIME, Role.END)
STATUSES = (Role.STATUS, Role.FAILED, Role.CENSORED, Role.WORKING)

BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")

_TIME_WORDS = word_set(
    "time times lifetime lifetimes life lives lifespan age ages duration durations ttf tte tbf ttff "
    "runtime uptime mileage odometer distance futime survtime zeit lebensdauer laufzeit dauer alter "
    "betriebsstunden betriebszeit ausfallzeit laufleistung standzeit temps duree tiempo"
) | {word for word in UNITS if len(word) > 3 and word != "year"} | {"hr", "hrs", "km", "yrs"}  # fmt: skip
_BESIDE_A_TIME = word_set(
    "t to of at in on the or and until till since after service operating operation operational run "
    "running test total elapsed observed observation survival state status f s event number no n "
    "num nr fatigue use usage flight engine new unit component end follow up bis zum de"
)
_NO_LIFETIME = word_set(
    "repair down downtime mttr ttr mtbf mttf mean average lead delay per warranty design rated "
    "planned target expected remaining stamp zone"
)
_FAILING = word_set("failed failure fail dead death died broken broke ausgefallen ausfall defekt")
_FAILURES = word_set("failures fails deaths ausfalle ausfaelle")
_CENSORED = word_set("censored suspended suspension runout zensiert")
_CENSORING = word_set("censor censoring cens cnsr susp withdrawn removed removal zensierung")
_SUSPENSIONS = word_set("suspensions withdrawals removals runouts censorings")
_WORKING = word_set("running working survived surviving alive operating unfailed intact passed ok")
_STATES = word_set("status state outcome result condition delta zustand ergebnis etat estado")
_COUNTING = word_set("number num nr count counts qty quantity n anzahl")
_BESIDE_A_STATUS = word_set("is has was did it the of unit units item flag indicator still right")

_THING = "(component|part|equipment|item|device|unit|product|asset|komponenten?|bauteil)"
# Of a heading's words, run together. The first that fits is taken.
_WHOLE = {
    Role.TIME: r"t|h",
    Role.FAILED: r"e|(event)?(observed|occurred)|event(flag|indicator)?|(un|not)censored",
    Role.STATUS: r"(state|status)?(f(or)?[sc]|[sc]orf)|eventtype|censor(ing)?(type|code|value)",
    Role.OTHER_CENSORING: r"(is)?(left|interval)(censor(ed|ing)|truncat(ed|ion))\w*|interval|time2",
    Role.INSPECTED: r"last(inspect(ed|ion)|seen|good|ok|checked)\w*|(left|lower)(bound|limit|time|"
    r"end(point)?)|interval(start|begin)\w*|start(of)?interval",
    Role.ENTRY: r"(age|time|hours)?(at|of)?(delayed|late)?(entry|enter|truncation)(age|time|hours)?",
    Role.START: r"(t|time|age|hours)?(at)?(start|begin|from|install(ed|ation)?)"
    r"(t|time|age|hours|days|km)?|t0|time[01]|left|lower|l|tl|xl",
    Role.END: r"(t|time|age|hours|interval)?(at)?(end|stop|exit)(t|time|age|hours|days|km)?",
    Role.AT_RISK: r"(n|no|number|units)?(of)?((at)?risk|tested|tests|ontest|trials|survivors|"
    r"remaining|entering|samplesize)",
    Role.N: r"n",
    Role.COUNT: r"(unit)?(counts?|qty|quantity|freq(uency)?)|anzahl|menge|haufigkeit|units|"
    r"multiplicity|(number|no|num|n|count|qty)(in(state|group)|(of)?(units|items|parts|specimens))",
    Role.TYPE: rf"{_THING}?(types?|typ|class|family|group|kind|gruppe|subset)(name|id)?|"
    rf"(type|kind)(of)?{_THING}",
    Role.PART: r"(component|part|equipment|product|komponente|bauteil)(name)?",
    Role.SERIAL: rf"({_THING}|serial|sample|specimen|test|row|record)(id|no|nr|num|number)?|id|sn|"
    r"index|tag|unnamed0|seriennummer",
    Role.NOTE: r"notes?|comments?|remarks?|description|bemerkung(en)?|kommentar",
}


def unit_of(heading: Any) -> str | None:
    """The unit of time that it names, if just one."""
    words = words_of(plain_heading(heading).replace("f or s", "").replace("f/s", ""))
    units = {UNITS[word] for word in words if word in UNITS}
    return units.pop() if len(units) == 1 else None


def _of_a_time(words: set[str], has_unit: bool) -> Role | None:
    failing, censoring = _FAILING | _FAILURES, _CENSORED | _CENSORING | _SUSPENSIONS
    of_failing, of_censoring = bool(words & failing), bool(words & censoring)
    is_when = (of_failing or of_censoring) and words & {"at", "after"} and len(words) == 2
    if not (has_unit or is_when or words & _TIME_WORDS) or words & _NO_LIFETIME:
        return None
    if words - _TIME_WORDS - _BESIDE_A_TIME - UNITS.keys() - failing - censoring:
        is_suspension = of_censoring and not of_failing
        return Role.SUSPENSION_TIME if is_suspension else Role.LIKELY_TIME
    if of_failing != of_censoring:
        return Role.FAILURE_TIME if of_failing else Role.SUSPENSION_TIME
    return Role.TIME


def _of_a_status(words: set[str], counts: bool) -> Role | None:
    core = words - _BESIDE_A_STATUS - _COUNTING - ({"no"} if counts else set())
    word = next(iter(core)) if len(core) == 1 else ""
    if word in _FAILURES | {"events"} or (counts and word in _FAILING | {"event"}):
        return Role.FAILURES
    if word in _SUSPENSIONS or (counts and word in _CENSORED | _CENSORING):
        return Role.SUSPENSIONS
    if word in _WORKING:
        return Role.AT_RISK if counts else Role.WORKING
    if word in _FAILING | _CENSORED:
        return Role.FAILED if word in _FAILING else Role.CENSORED
    known = _STATES | _FAILING | _CENSORED | _CENSORING | _WORKING
    others = {"or", "not", "no", "code", "test", "end", "final", "event", "at", "yes", "y"}
    return Role.STATUS if core & known and core <= known | others else None


@lru_cache(maxsize=2**12)
def _role_of_text(heading: str) -> Role | None:
    text = re.sub(r"(?<=\w[^\Ws])\(s\)", "s", plain_heading(heading))  # Failure(s)
    name = re.sub(r"#|\bno\.|\bno(?= of\b)", " number ", BRACKETS.sub(" ", text))
    name = re.sub(r"\b(y(es)? ?/ ?no?|[01] ?/ ?[01])\b", " ", name)
    has_unit = any(unit.strip().removeprefix("in ") in UNITS for unit in BRACKETS.findall(text))
    words = words_of(name)
    if text[:1].isdigit() or is_share(text):
        return None
    if {"date", "datum", "timestamp"} & {*words}:
        return Role.DATE
    # A unit, as in Entry time in days, does not change what these are.
    whole = "".join(words[:-2] if words[-2:-1] == ["in"] and words[-1] in UNITS else words)
    for form in (whole, "".join(word for word in words if word not in UNITS or word == "s")):
        for role, pattern in _WHOLE.items():
            is_of_an_age = role in (Role.INSPECTED, Role.ENTRY, Role.START, Role.END)
            if (form == whole or is_of_an_age) and re.fullmatch(pattern, form):
                return Role.TIME if has_unit and role is Role.FAILED else role
    counts = not _COUNTING.isdisjoint(words)
    return _of_a_time({*words}, has_unit) or _of_a_status({*words}, counts)


def role_of(cell: Any) -> Role | None:
    return _role_of_text(cell) if isinstance(cell, str) else None


def counts_suspensions(heading: str) -> bool:
    """Whether its numbers, beside those of failures, would be units that left the test."""
    words = {*words_of(plain_heading(heading))} - _BESIDE_A_STATUS
    return role_of(heading) in (Role.CENSORED, Role.SUSPENSIONS) or bool(
        words and words <= _CENSORING | {"lost"}
    )
