"""The headings and the words that are known, in every kind of sheet.

All are in lower case and without accents. No list is complete, and none need be: a column that is
not read is named in a warning. A new heading can change how an old file reads, so it goes last.

Which term of a vocabulary a column's heading stands for, and how surely.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from npi_fast.files.reading.numerals import LONGEST_CELL, TIME_UNITS, cleaned


class Rank(IntEnum):
    """A count's heading is used only where those of the ranks before it do not suffice."""

    NAMED = 0  # by an option
    STANDARD = 1
    DECORATED = 2  # a standard name with punctuation or a unit: Tests (n)
    SYNONYM = 3
    UNSURE = 4  # read, with a warning
    UNFIT = 5  # a share, a rate or a physical measure: never read


class Name(NamedTuple):
    """Headings that stand for a term, which a column of a schema then asks for."""

    term: str
    pattern: str  # of the heading's words, less the fillers, run together
    fillers: frozenset[str] = frozenset()
    needs: Sequence[str] = ()  # patterns to be found among all its words, with spaces between
    rank: Rank = Rank.SYNONYM


@dataclass(frozen=True, eq=False)
class Vocabulary:
    names: Sequence[Name]  # the first that fits is taken
    reads_brackets: bool = True  # as in Tests (passed); or else they hold only a remark


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _one_of(words: Iterable[str]) -> str:
    return f"({'|'.join(sorted(words))})"


def _word(words: Iterable[str]) -> str:
    return rf"(^| ){_one_of(words)}( |$)"


# Cells that say how a test or a life ended, without their spaces and punctuation.
FAILED = word_set(
    "f failed failure fail fails failures broken broke dead died death fracture fractured nok "
    "ausgefallen ausfall defekt defaillance fallo"
)
INTACT = word_set(
    "working stillworking operating stilloperating operational survived survivor surviving alive "
    "unfailed notfailed nofailure intact intakt"
)
# These are the verdicts of any check, so they do not show a column to be of a life's end.
REJECTED = word_set(
    "notok ng bad defect defective faulty reject rejected nogo unsuccessful notpassed "
    "nichtbestanden nio schlecht ✗ ✘ ❌"
)
ACCEPTED = word_set(
    "pass passed passes p ok okay success successful succeeded good worked works accept accepted "
    "go bestanden io gut ✓ ✔ ✅"
)
# These are of lives alone: a test that is running or suspended has not passed.
OBSERVED = word_set("event observed exact uncensored notcensored")
SUSPENDED = word_set(
    "suspended suspend censored censor cens rightcensored running stillrunning inservice noevent "
    "withdrawn zensiert suspendiert inbetrieb lauft durchlaufer censure censurado"
)
MAYBE_SUSPENDED = word_set(
    "s c suspension suspensions susp right rc runout"
)  # or a mode of failure
OTHER_CENSORING = {
    **dict.fromkeys(word_set("l lc left leftcensored leftcensoring"), "left-censored"),
    **dict.fromkeys(word_set("i ic interval intervalcensored intervalcensoring"), "interval-censored"),
    **dict.fromkeys(word_set("truncated lefttruncated"), "left-truncated"),
}  # fmt: skip
# These answer the heading, which may ask whether it passed or whether it failed.
YES, NO = word_set("yes y true ja oui wahr vrai"), word_set("no n false nein non falsch faux")
ANSWERS = word_set("1/0 yes/no y/n true/false t/f ja/nein j/n oui/non wahr/falsch vrai/faux")

# Labels of rows that sum up the others.
TOTALS = word_set(
    "total totaal totaux sum somme overall gesamt σ ∑ toplam razem celkem yhteensä összesen "
    "итого всего 合計 合计 总计 합계"
)
MEANS = word_set("average avg mean median mittelwert durchschnitt moyenne")
VERDICTS = word_set("verdict result summary count passed failed ergebnis")  # under single tests

# Counts and targets. This first table may not grow: a standard name wins over every other.
STANDARD_NAMES = {
    "n": ("n", "tests"),
    "s": ("s", "successes"),
    "failures": ("failures",),
    "m": ("m",),
    "k": ("k",),
    "spares": ("spares",),
    "p": ("p", "target"),
}
_SYNONYMS = {
    "n": "tests tested trials samples samplesize runs demands attempts inspected ontest testsrun "
    "testsdone testsperformed testscompleted samplestested undertest gepruft getestet prufungen "
    "pruflinge versuche stichprobe stichprobenumfang essais testes ensayos pruebas",
    "s": "successes success successful succeeded passed passes pass ok good worked survived "
    "survivors accepted conforming bestanden erfolge erfolgreich io gut succes reussis exitos",
    "failures": "failures failure failed fails fail defects defective defectives faulty nok notok "
    "notpassed bad rejects rejected nonconforming unsuccessful ausfalle ausfaelle ausgefallen "
    "defekt nio nichtbestanden echecs defaillances fallos fallas",
    "m": "installed fitted systemsize insystem installiert verbaut",
    "k": "required needed minrequired minimumrequired minneeded minimumneeded minworking "
    "minimumworking mustwork requiredtowork neededtowork requiredworking benotigt erforderlich",
    "spares": "spares spare redundant reserve reserves",
    "p": "target goal targetreliability reliabilitytarget requiredreliability reliabilitygoal "
    "reliabilityrequirement targetprobability requiredprobability targetlowerprobability ziel",
}
_UNSURE = {
    "n": "total",
    "s": "working",
    "failures": "faults errors fehler broken dead died deaths",
    "m": "components komponenten",
    "spares": "redundancy",
    "p": "reliability probability zuverlassigkeit",
}
_NUMBER_OF = word_set("number # num nr count counts qty quantity anzahl")
_COUNTING = _NUMBER_OF | word_set("nb total of the anz nombre de")
PIECES = word_set(
    "units unit pcs pc pieces items parts components devices specimens ea each stk stuck st "
    "integer int"
)
# As in "Failed tests". Alone, the singular ones number a row rather than count anything.
_TESTS = word_set("test tests trial trials run runs sample samples demands attempts observed")
COUNTING_UNITS = _COUNTING | PIECES | _TESTS | {"n", "no"}
SHARES = word_set(
    "% ‰ percent percentage pct prozent rate ratio share proportion fraction ppm quote"
)
MEASURES = word_set(
    "thousand thousands tsd million millions mio per h hr hrs hours min minutes sec seconds days "
    "years g kg t mm cm km bar pa kpa mpa psi rpm hz v a w kw kn nm c usd eur k m s"
)
_BESIDE_A_COUNT = _COUNTING | PIECES | SHARES | {"n"}
_RUN_TOGETHER = "(numberof|noof|num|n|total|tests|units|anzahl)?{}(count)?"


def _count_names() -> Iterable[Name]:
    yield Name("serial", ".*", needs=["(failure|success|pass|fail|spare|reserve) (number|nr|#)$"])
    beside = {x: _BESIDE_A_COUNT | {x} if len(x) == 1 else _BESIDE_A_COUNT for x in _SYNONYMS}
    for symbol in "nsmkp":
        yield Name(symbol, "", beside[symbol], ["^[nsmkp]( |$)", _word(symbol)], Rank.DECORATED)
    synonyms = {x: _one_of(names.split()) for x, names in _SYNONYMS.items()}
    for x, pattern in synonyms.items():
        needs = [] if x == "s" else ["^(?!.* s$)"]  # Failure (s) may be in seconds
        yield Name(x, _one_of(STANDARD_NAMES[x]), beside[x], needs, Rank.DECORATED)
        yield Name(x, pattern, beside[x] | _TESTS if x in ("s", "failures") else beside[x], needs)
    for x, pattern in synonyms.items():
        yield Name(x, _RUN_TOGETHER.format(pattern), beside[x], ["^[^ ]+$"])
    yield Name("n", _one_of(_TESTS), beside["n"], [_word(["count", "qty", "quantity"])])
    yield Name("m", "", beside["m"], [_word(["components"]), _word(_COUNTING | {"m"})])
    for x, names in _UNSURE.items():
        fillers = beside[x] if beside[x].isdisjoint(names.split()) else SHARES
        yield Name(x, _one_of(names.split()), fillers, rank=Rank.UNSURE)


COUNTS = Vocabulary([*_count_names()])

# The types of components, in test records and in lifetimes.
_THING = "(component|part|equipment|item|device|event|unit|komponenten?|bauteil)"
_KIND = "(types?|typ|class|family|group|kind|gruppe)"
_TYPE = rf"{_THING}?{_KIND}(name|id)?|(type|kind)(of)?{_THING}"
_TYPES = (
    Name("type", _TYPE),
    Name("product_type", rf"((product|asset)({_KIND}|subset)|{_THING}?subset)(name|id)?"),
    Name("product_type", r"(type|kind)(of)?(product|asset)"),
    Name("part", r"(component|part|equipment|komponente|bauteil)(name)?"),
    Name("product", r"product(name)?"),
)
_OF = word_set("# of the a one per each pro in % percent eur usd gbp")

RECORDS = Vocabulary(
    [
        *_TYPES,
        Name("type", _TYPE, _OF),
        Name("parts", r"((component|part|item|device|tag)s?|equipment)(names?|ids?)?", _OF),
        Name("parts", r"(komponenten?|bauteile?)(names?|ids?)?", _OF),
        Name("events", r"(basic|basis)?((event|node|member)s?|ereignis(se)?)(names?|ids?|list)?", _OF),
        Name("name", r"name|id|identifier|model|bezeichnung", _OF),
        Name("failure_probability", r"(known)?fail(ure|ing)?prob(ability)?", _OF),
        Name("failure_probability", r"(known)?(prob(ability)?|p)fail(ure|ing)?(ondemand)?", _OF),
        Name("failure_probability", r"pfd(avg)?|un(reli|avail)ability|ausfallwahrscheinlichkeit|q", _OF),
        Name("reliability", r"(known)?reliability|prob(ability)?(working|success)|zuverlassigkeit", _OF),
        Name("probability", r"(known)?prob(ability)?|wahrscheinlichkeit", _OF),  # of what, is open
        Name("cost", r"test(ing)?(costs?|price|kosten)|(costs?|price|kosten)(test)?|prufkosten", _OF),
    ]
)  # fmt: skip

SIGNATURES = Vocabulary(
    [
        Name("probability", r"prob|phi|φ|(survival)?signature", frozenset("%")),
        Name("probability", r"probability(percent|ofworking)?", frozenset("%")),
        Name("note", r"(note|remark|comment|descr|bemerk).*"),
    ]
)

# Lifetimes. A unit in brackets, as in Failures (h), counts as one more word for a time.
_TIME_WORDS = word_set(
    "time times lifetime lifetimes life lives lifespan age ages duration durations ttf tte tbf ttff "
    "runtime uptime mileage odometer distance futime survtime zeit lebensdauer laufzeit dauer alter "
    "betriebsstunden betriebszeit ausfallzeit laufleistung standzeit temps duree tiempo hr hrs km yrs"
).union(word for word in TIME_UNITS if len(word) > 3 and word != "year")
_TIME = _word(_TIME_WORDS)
_BESIDE_A_TIME = word_set(
    "t to of at in on the or and until till since after service operating operation operational run "
    "running test total elapsed observed observation survival state status f s event number # no n "
    "num nr fatigue use usage flight engine new unit component end follow up bis zum de"
).union(_TIME_WORDS, TIME_UNITS)
_NO_LIFETIME = word_set(
    "repair down downtime mttr ttr mtbf mttf mean average lead delay per warranty design rated "
    "planned target expected remaining stamp zone"
)
_FAILING = word_set("failed failure fail dead death died broken broke ausgefallen ausfall defekt")
_FAILURES = word_set("failures fails deaths ausfalle ausfaelle")
_CENSORED = word_set("censored suspended suspension runout zensiert")
_CENSORING = word_set("censor censoring cens cnsr susp withdrawn removed removal zensierung")
_SUSPENSIONS = word_set("suspensions withdrawals removals runouts censorings")
_OF_FAILING, _OF_CENSORING = _FAILING | _FAILURES, _CENSORED | _CENSORING | _SUSPENSIONS
_WORKING = word_set("running working survived surviving alive operating unfailed intact passed ok")
_STATES = word_set("status state outcome result condition delta zustand ergebnis etat estado")
_STATES |= _FAILING | _CENSORED | _CENSORING | _WORKING
_COUNTED = _word(_NUMBER_OF | {"n"})
_BESIDE_A_FLAG = _NUMBER_OF | word_set(
    "n is has was did it the of unit units item flag indicator still right"
)
_BESIDE_A_STATE = word_set("or not no code test end final event at yes y")
_BESIDE_A_DATE = word_set("of on at the first or time")
_AGE_UNITS = frozenset(TIME_UNITS) - {"s"} | {"in"}
_AGE = "(time|age|hours|days|km)?"
_UNIT = "item|device|unit|asset|serial|sample|specimen|test|row|record"
_DATE = "date|datum|timestamp"
_NUMBER = "(n|no|number|#|num|count|qty)"

LIFETIMES = Vocabulary(
    [
        Name("failure_date", f"({_DATE})?{_one_of(_OF_FAILING)}({_DATE})?", _BESIDE_A_DATE, [_DATE]),
        Name("failure_date", f"{_one_of(_FAILING)}(on|am)", needs=["^[^ ]+ ?(on|am)$"]),
        Name("date", ".*", needs=[_word([_DATE])]),
        Name("time", "t|h"),
        Name("status", r"(state|status)?(f(or)?[sc]|[sc]orf)|eventtype|censor(ing)?(type|code|value)"),
        Name("other_censoring", r"(is)?(left|interval)(censor(ed|ing)|truncat(ed|ion))\w*|interval|time2"),
        # These two are the starts of intervals, and the age at which a unit came to be watched.
        Name("inspected", r"last(inspect(ed|ion)|seen|good|ok|checked)\w*|start(of)?interval", _AGE_UNITS),
        Name("inspected", r"(left|lower)(bound|limit|time|end(point)?)|interval(start|begin)\w*", _AGE_UNITS),
        Name("entry", rf"{_AGE}(at|of)?(delayed|late)?(entry|enter|truncation){_AGE}", _AGE_UNITS),
        # Of an interval, of being watched, or just of the test.
        Name("start", rf"(t|{_AGE})(at)?(start|begin|from|install(ed|ation)?)(t|{_AGE})", _AGE_UNITS),
        Name("start", r"t0|time[01]|left|lower|l|tl|xl", _AGE_UNITS),
        Name("time", rf"(interval|t|{_AGE})(at)?(end|stop|exit)(t|{_AGE})", _AGE_UNITS, rank=Rank.UNSURE),
        Name("at_risk", rf"({_NUMBER}|units)?(of)?((at)?risk|tested|tests|ontest|trials|survivors)"),
        Name("at_risk", rf"({_NUMBER}|units)?(of)?(remaining|entering|samplesize)"),
        Name("n", "n"),  # a count, the number at risk, or the number of the row
        Name("count", r"(unit)?(counts?|qty|quantity|freq(uency)?)|anzahl|menge|haufigkeit|units"),
        Name("count", rf"multiplicity|{_NUMBER}(in(state|group)|(of)?(units|items|parts|specimens))"),
        Name("serial", rf"(?!event)({_THING}|product|{_UNIT})(id|no|nr|num|number|#)"),
        Name("serial", rf"{_UNIT}|id|sn|tag|index"),
        *_TYPES,
        Name("note", r"notes?|comments?|remarks?|description|bemerkung(en)?|kommentar"),
        Name("other_time", ".*", needs=[_TIME, _word(_NO_LIFETIME)]),
        Name("time", "", _BESIDE_A_TIME, [_TIME]),
        Name("failure_time", "", _BESIDE_A_TIME | _OF_FAILING, [_TIME]),
        Name("failure_time", f"{_one_of(_OF_FAILING)}(at|after)"),
        Name("suspension_time", "", _BESIDE_A_TIME | _OF_CENSORING, [_TIME]),
        Name("suspension_time", f"{_one_of(_OF_CENSORING)}(at|after)"),
        Name("time", "", _BESIDE_A_TIME | _OF_FAILING | _OF_CENSORING, [_TIME]),
        Name("time", ".*", needs=[_TIME, _word(_OF_FAILING)], rank=Rank.UNSURE),
        Name("suspension_time", ".*", needs=[_TIME, _word(_OF_CENSORING)]),
        Name("time", ".*", needs=[_TIME], rank=Rank.UNSURE),
        # These count units, as in a life table.
        Name("failures", _one_of(_FAILURES | {"events"}), _BESIDE_A_FLAG),
        Name("failures", _one_of(_FAILING | {"event"}), _BESIDE_A_FLAG | {"no"}, [_COUNTED]),
        Name("suspensions", _one_of(_SUSPENSIONS), _BESIDE_A_FLAG),
        Name("suspensions", _one_of(_CENSORED | _CENSORING), _BESIDE_A_FLAG | {"no"}, [_COUNTED]),
        Name("at_risk", _one_of(_WORKING), _BESIDE_A_FLAG | {"no"}, [_COUNTED]),
        Name("lost", "lost", _BESIDE_A_FLAG),
        # These say what 1 or yes means.
        Name("failed", r"(e|(event)?(observed|occurred)|event|(un|not)censored)(flag|indicator)?"),
        Name("failed", _one_of(_FAILING), _BESIDE_A_FLAG),
        Name("censored", _one_of(_CENSORED), _BESIDE_A_FLAG),
        Name("working", _one_of(_WORKING), _BESIDE_A_FLAG),
        # These do not.
        Name("censoring", f"{_one_of(_CENSORING | {'lost'})}+", _BESIDE_A_FLAG),
        Name("status", "", _BESIDE_A_FLAG | _STATES | _BESIDE_A_STATE, [_word(_STATES)]),
        Name("failed", "defective|faulty|rejected|fractured", _BESIDE_A_FLAG, rank=Rank.UNSURE),
        Name("serial", ".*", needs=[_word(["id", "serial", "sn", "tag", "vin", "seriennummer"])]),
    ],
    reads_brackets=False,
)  # fmt: skip


BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")

_STANDARD = {name: quantity for quantity, names in STANDARD_NAMES.items() for name in names}
# Each turns a way of writing into the words that a vocabulary has.
_SPELLINGS = (
    (r"(?<=\w[^\Ws])\(s\)", "s"),  # Failure(s)
    (r"^n[ .-]+(ok|io)$", "n or ok"),  # not OK, or the number OK?
    (r"^n[ ._-]*(i[ ._-]+o|o[ ._-]+k)\b", "not ok"),
    (r"^n_(?=[a-z])|\bn°|\bno\.|\bno(?=[\W_]+(of\b|of_|\w+ed\b))", " number "),
    (r"\b(y(es)? ?/ ?no?|[01] ?/ ?[01])\b(?![^(\[]*[)\]])", " flag "),
)


class Meaning(NamedTuple):
    term: str
    rank: Rank


def plain_heading(cell: Any) -> str:
    """In lower case, without accents, and with testsPassed as two words."""
    if not isinstance(cell, str) or len(cell) > LONGEST_CELL:
        return ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", cleaned(cell)).casefold()
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|[#%‰]", text)


def is_share(text: str) -> bool:
    """Whether a plain heading, or a unit, is that of a share."""
    return not SHARES.isdisjoint(words_of(text))


def is_measure(unit: str, quantity: str) -> bool:
    """Whether a unit scales a number, or makes it something other than a count."""
    words = set(words_of(unit)) - {quantity}
    return not MEASURES.isdisjoint(words) or re.search(r"00|10\^|1e\d|[/°$€£]", unit) is not None


def time_unit_of(heading: Any) -> str | None:
    """The unit of time that it names, if just one."""
    words = words_of(plain_heading(heading).replace("f or s", "").replace("f/s", ""))
    units = {TIME_UNITS[word] for word in words if word in TIME_UNITS}
    return units.pop() if len(units) == 1 else None


def _first_fit(text: str, vocabulary: Vocabulary, implied: str = "") -> Meaning | None:
    words = words_of(text)
    spaced = " ".join([*words, *implied.split()])
    for term, pattern, fillers, needs, rank in vocabulary.names if words else ():
        core = "".join(word for word in words if word not in fillers)
        if re.fullmatch(pattern, core) and all(re.search(need, spaced) for need in needs):
            return Meaning(term, rank)
    return None


def _count_rank(found: Meaning, text: str, remark: str, is_understood: bool) -> Rank:
    """A remark that is no part of a count's name may say that it is no plain count."""
    is_unfit = not is_understood and is_measure(remark, found.term)
    if is_unfit or (found.term != "p" and is_share(text)):
        return Rank.UNFIT
    repeated = _first_fit(remark, COUNTS)
    is_understood |= repeated is not None and repeated.term == found.term
    in_seconds = remark == "s" and re.search("surviv|work", text)
    return found.rank if is_understood and not in_seconds else Rank.UNSURE


@lru_cache(maxsize=2**12)
def _meaning(heading: str, vocabulary: Vocabulary) -> Meaning | None:
    if vocabulary is COUNTS and (standard := _STANDARD.get(cleaned(heading).casefold())):
        return Meaning(standard, Rank.STANDARD)
    text = plain_heading(re.sub("^n(OK|IO)$", r"n \1", cleaned(heading)))
    for written, meant in _SPELLINGS:
        text = re.sub(written, meant, text)
    remarks, bare = BRACKETS.findall(text), BRACKETS.sub(" ", text)
    if vocabulary is COUNTS and {*words_of(bare.partition("/")[2])} - PIECES - {"%"}:
        return None  # Pass/Fail, S/N, Failures/hour
    whole = _first_fit(text, vocabulary) if vocabulary.reads_brackets else None
    has_unit = any(x.strip().removeprefix("in ") in TIME_UNITS for x in remarks)
    found = whole or _first_fit(bare, vocabulary, "time" * has_unit)
    if found is None or vocabulary is not COUNTS:
        return None if is_share(text) and not vocabulary.reads_brackets else found
    rank = _count_rank(found, text, " ".join(remarks), whole is not None)
    return Meaning(found.term, rank) if found.term in STANDARD_NAMES else None


def meaning_of(cell: Any, vocabulary: Vocabulary = COUNTS) -> Meaning | None:
    if not isinstance(cell, str) or len(cell) > LONGEST_CELL or cell[:1].isdigit():
        return None
    return _meaning(cell, vocabulary)


def term_of(cell: Any, vocabulary: Vocabulary = COUNTS) -> str | None:
    meaning = meaning_of(cell, vocabulary)
    return meaning and meaning.term
