"""The column headings that are known, and finding which term, such as "failures", one stands for.

To add a heading, put it in `_COUNT_SYNONYMS` (counts and targets), `RECORD_HEADINGS`,
`SIGNATURE_HEADINGS` or `LIFETIME_HEADINGS`, in lower case and without accents. Words such as
"specimens" (`_PIECES`) are dropped before matching, so a heading that needs one is an `_Entry` with
`needs`. A new heading can change how an old file reads, so it goes last. No list is complete, and
none need be: a column that is not read is named in a warning.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from npi_fast.files.reading.numerals import LONGEST_CELL, TIME_UNITS, clean_text


class HeadingRank(IntEnum):
    """How surely a column's heading names a quantity: the lower the surer, and the sooner read."""

    NAMED = 0  # by an option
    STANDARD = 1
    DECORATED = 2  # a standard name with punctuation or a unit: Tests (n)
    SYNONYM = 3
    UNSURE = 4  # read, with a warning
    UNFIT = 5  # a share, a rate or a physical measure: never read


class HeadingTerm(NamedTuple):
    """The term that a heading stands for, such as "failures" or "time", and how surely."""

    term: str
    rank: HeadingRank


class _Entry(NamedTuple):
    """A pattern for some column headings, and the term, such as "failures", that they mean."""

    term: str
    pattern: str  # matches the heading's words, less the fillers, run together
    fillers: frozenset[str] = frozenset()
    needs: Sequence[str] = ()  # patterns to be found among all its words, with spaces between
    rank: HeadingRank = HeadingRank.SYNONYM


class Vocabulary:
    """The headings that one kind of sheet knows. The first entry that fits is taken."""

    def __init__(self, *entries: _Entry) -> None:
        self.entries = entries


_DECORATED, _UNSURE = HeadingRank.DECORATED, HeadingRank.UNSURE  # short, for the tables below


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _one_of(words: Iterable[str]) -> str:
    return f"({'|'.join(sorted(words))})"


def _any_word(words: Iterable[str]) -> str:
    return rf"(^| ){_one_of(words)}( |$)"


# Labels of rows that sum up the others.
TOTAL_LABELS = word_set(
    "total totaal totaux sum somme overall gesamt σ ∑ toplam razem celkem yhteensä összesen "
    "итого всего 合計 合计 总计 합계"
)
MEAN_LABELS = word_set("average avg mean median mittelwert durchschnitt moyenne")
VERDICT_LABELS = word_set("verdict result summary count passed failed ergebnis")  # in a log

# Headings of counts and targets. This first table may not grow: its names win over all others.
STANDARD_NAMES = {
    "n": ("n", "tests"),
    "s": ("s", "successes"),
    "failures": ("failures",),
    "m": ("m",),
    "k": ("k",),
    "spares": ("spares",),
    "p": ("p", "target"),
}
_COUNT_SYNONYMS = {  # each with its words run together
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
_UNSURE_COUNT_SYNONYMS = {
    "n": "total",
    "s": "working",
    "failures": "faults errors fehler broken dead died deaths",
    "m": "components komponenten",
    "spares": "redundancy",
    "p": "reliability probability zuverlassigkeit",
}
_NUMBER_OF = word_set("number # num nr count counts qty quantity anzahl")
_COUNTING = _NUMBER_OF | word_set("nb total of the anz nombre de")
_PIECES = word_set(
    "units unit pcs pc pieces items parts components devices specimens ea each stk stuck st "
    "integer int"
)
# As in "Failed tests". Alone, the singular ones number a row rather than count anything.
_TESTS = word_set("test tests trial trials run runs sample samples demands attempts observed")
COUNTING_UNITS = _COUNTING | _PIECES | _TESTS | {"n", "no"}
_SHARES = word_set(
    "% ‰ percent percentage pct prozent rate ratio share proportion fraction ppm quote"
)
_MEASURES = word_set(
    "thousand thousands tsd million millions mio per h hr hrs hours min minutes sec seconds days "
    "years g kg t mm cm km bar pa kpa mpa psi rpm hz v a w kw kn nm c usd eur k m s"
)
_BESIDE_A_COUNT = _COUNTING | _PIECES | _SHARES | {"n"}
_RUN_TOGETHER = "(numberof|noof|num|n|total|tests|units|anzahl)?{}(count)?"


def _count_headings() -> Iterable[_Entry]:
    """The heading patterns of n, s, failures, m, k, spares and p, in the order they are tried."""
    yield _Entry("serial", ".*", needs=["(failure|success|pass|fail|spare|reserve) (number|nr|#)$"])
    beside = {x: _BESIDE_A_COUNT | {x} if len(x) == 1 else _BESIDE_A_COUNT for x in _COUNT_SYNONYMS}
    for symbol in "nsmkp":
        yield _Entry(symbol, "", beside[symbol], ["^[nsmkp]( |$)", _any_word(symbol)], _DECORATED)
    synonyms = {x: _one_of(names.split()) for x, names in _COUNT_SYNONYMS.items()}
    for x, pattern in synonyms.items():
        needs = [] if x == "s" else ["^(?!.* s$)"]  # Failure (s) may be in seconds
        yield _Entry(x, _one_of(STANDARD_NAMES[x]), beside[x], needs, _DECORATED)
        yield _Entry(x, pattern, beside[x] | _TESTS if x in ("s", "failures") else beside[x], needs)
    for x, pattern in synonyms.items():
        yield _Entry(x, _RUN_TOGETHER.format(pattern), beside[x], ["^[^ ]+$"])
    yield _Entry("n", _one_of(_TESTS), beside["n"], [_any_word(["count", "qty", "quantity"])])
    yield _Entry("m", "", beside["m"], [_any_word(["components"]), _any_word(_COUNTING | {"m"})])
    for x, names in _UNSURE_COUNT_SYNONYMS.items():
        fillers = beside[x] if beside[x].isdisjoint(names.split()) else _SHARES
        yield _Entry(x, _one_of(names.split()), fillers, rank=_UNSURE)


COUNT_HEADINGS = Vocabulary(*_count_headings())

# The types of components, in test records and in lifetimes.
_THING = "(component|part|equipment|item|device|event|unit|komponenten?|bauteil)"
_KIND = "(types?|typ|class|family|group|kind|gruppe)"
_TYPE = rf"{_THING}?{_KIND}(name|id)?|(type|kind)(of)?{_THING}"
_TYPES = (
    _Entry("type", _TYPE),
    _Entry("product_type", rf"((product|asset)({_KIND}|subset)|{_THING}?subset)(name|id)?"),
    _Entry("product_type", r"(type|kind)(of)?(product|asset)"),
    _Entry("part", r"(component|part|equipment|komponente|bauteil)(name)?"),
    _Entry("product", r"product(name)?"),
)
_OF = word_set("# of the a one per each pro in % percent eur usd gbp")

RECORD_HEADINGS = Vocabulary(
    *_TYPES,
    _Entry("type", _TYPE, _OF),
    _Entry("parts", r"((component|part|item|device|tag)s?|equipment)(names?|ids?)?", _OF),
    _Entry("parts", r"(komponenten?|bauteile?)(names?|ids?)?", _OF),
    _Entry("events", r"(basic|basis)?((event|node|member)s?|ereignis(se)?)(names?|ids?|list)?", _OF),
    _Entry("name", r"name|id|identifier|model|bezeichnung", _OF),
    _Entry("failure_probability", r"(known)?fail(ure|ing)?prob(ability)?", _OF),
    _Entry("failure_probability", r"(known)?(prob(ability)?|p)fail(ure|ing)?(ondemand)?", _OF),
    _Entry("failure_probability", r"pfd(avg)?|un(reli|avail)ability|ausfallwahrscheinlichkeit|q", _OF),
    _Entry("reliability", r"(known)?reliability|prob(ability)?(working|success)|zuverlassigkeit", _OF),
    _Entry("probability", r"(known)?prob(ability)?|wahrscheinlichkeit", _OF),  # of what, is open
    _Entry("cost", r"test(ing)?(costs?|price|kosten)|(costs?|price|kosten)(test)?|prufkosten", _OF),
)  # fmt: skip

SIGNATURE_HEADINGS = Vocabulary(
    _Entry("probability", r"prob|phi|φ|(survival)?signature", frozenset("%")),
    _Entry("probability", r"probability(percent|ofworking)?", frozenset("%")),
    _Entry("note", r"(note|remark|comment|descr|bemerk).*"),
)

# Lifetimes. A unit in brackets, as in Failures (h), counts as one more word for a time.
_TIME_WORDS = word_set(
    "time times lifetime lifetimes life lives lifespan age ages duration durations ttf tte tbf ttff "
    "runtime uptime mileage odometer distance futime survtime zeit lebensdauer laufzeit dauer alter "
    "betriebsstunden betriebszeit ausfallzeit laufleistung standzeit temps duree tiempo hr hrs km yrs"
).union(word for word in TIME_UNITS if len(word) > 3 and word != "year")
_TIME = _any_word(_TIME_WORDS)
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
_COUNTED = _any_word(_NUMBER_OF | {"n"})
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

LIFETIME_HEADINGS = Vocabulary(
    _Entry("failure_date", f"({_DATE})?{_one_of(_OF_FAILING)}({_DATE})?", _BESIDE_A_DATE, [_DATE]),
    _Entry("failure_date", f"{_one_of(_FAILING)}(on|am)", needs=["^[^ ]+ ?(on|am)$"]),
    _Entry("date", ".*", needs=[_any_word([_DATE])]),
    _Entry("time", "t|h"),
    _Entry("status", r"(state|status)?(f(or)?[sc]|[sc]orf)|eventtype|censor(ing)?(type|code|value)"),
    _Entry("other_censoring", r"(is)?(left|interval)(censor(ed|ing)|truncat(ed|ion))\w*|interval|time2"),
    # These two are the starts of intervals, and the age at which a unit came to be watched.
    _Entry("inspected", r"last(inspect(ed|ion)|seen|good|ok|checked)\w*|start(of)?interval", _AGE_UNITS),
    _Entry("inspected", r"(left|lower)(bound|limit|time|end(point)?)|interval(start|begin)\w*", _AGE_UNITS),
    _Entry("entry", rf"{_AGE}(at|of)?(delayed|late)?(entry|enter|truncation){_AGE}", _AGE_UNITS),
    # Of an interval, of being watched, or just of the test.
    _Entry("start", rf"(t|{_AGE})(at)?(start|begin|from|install(ed|ation)?)(t|{_AGE})", _AGE_UNITS),
    _Entry("start", r"t0|time[01]|left|lower|l|tl|xl", _AGE_UNITS),
    _Entry("time", rf"(interval|t|{_AGE})(at)?(end|stop|exit)(t|{_AGE})", _AGE_UNITS, rank=_UNSURE),
    _Entry("at_risk", rf"({_NUMBER}|units)?(of)?((at)?risk|tested|tests|ontest|trials|survivors)"),
    _Entry("at_risk", rf"({_NUMBER}|units)?(of)?(remaining|entering|samplesize)"),
    _Entry("n", "n"),  # a count, the number at risk, or the number of the row
    _Entry("count", r"(unit)?(counts?|qty|quantity|freq(uency)?)|anzahl|menge|haufigkeit|units"),
    _Entry("count", rf"multiplicity|{_NUMBER}(in(state|group)|(of)?(units|items|parts|specimens))"),
    _Entry("serial", rf"(?!event)({_THING}|product|{_UNIT})(id|no|nr|num|number|#)"),
    _Entry("serial", rf"{_UNIT}|id|sn|tag|index"),
    *_TYPES,
    _Entry("note", r"notes?|comments?|remarks?|description|bemerkung(en)?|kommentar"),
    _Entry("other_time", ".*", needs=[_TIME, _any_word(_NO_LIFETIME)]),
    _Entry("time", "", _BESIDE_A_TIME, [_TIME]),
    _Entry("failure_time", "", _BESIDE_A_TIME | _OF_FAILING, [_TIME]),
    _Entry("failure_time", f"{_one_of(_OF_FAILING)}(at|after)"),
    _Entry("suspension_time", "", _BESIDE_A_TIME | _OF_CENSORING, [_TIME]),
    _Entry("suspension_time", f"{_one_of(_OF_CENSORING)}(at|after)"),
    _Entry("time", "", _BESIDE_A_TIME | _OF_FAILING | _OF_CENSORING, [_TIME]),
    _Entry("time", ".*", needs=[_TIME, _any_word(_OF_FAILING)], rank=_UNSURE),
    _Entry("suspension_time", ".*", needs=[_TIME, _any_word(_OF_CENSORING)]),
    _Entry("time", ".*", needs=[_TIME], rank=_UNSURE),
    # These count units, as in a life table.
    _Entry("failures", _one_of(_FAILURES | {"events"}), _BESIDE_A_FLAG),
    _Entry("failures", _one_of(_FAILING | {"event"}), _BESIDE_A_FLAG | {"no"}, [_COUNTED]),
    _Entry("suspensions", _one_of(_SUSPENSIONS), _BESIDE_A_FLAG),
    _Entry("suspensions", _one_of(_CENSORED | _CENSORING), _BESIDE_A_FLAG | {"no"}, [_COUNTED]),
    _Entry("at_risk", _one_of(_WORKING), _BESIDE_A_FLAG | {"no"}, [_COUNTED]),
    _Entry("lost", "lost", _BESIDE_A_FLAG),
    # These say what 1 or yes means.
    _Entry("failed", r"(e|(event)?(observed|occurred)|event|(un|not)censored)(flag|indicator)?"),
    _Entry("failed", _one_of(_FAILING), _BESIDE_A_FLAG),
    _Entry("censored", _one_of(_CENSORED), _BESIDE_A_FLAG),
    _Entry("working", _one_of(_WORKING), _BESIDE_A_FLAG),
    # These do not.
    _Entry("censoring", f"{_one_of(_CENSORING | {'lost'})}+", _BESIDE_A_FLAG),
    _Entry("status", "", _BESIDE_A_FLAG | _STATES | _BESIDE_A_STATE, [_any_word(_STATES)]),
    _Entry("failed", "defective|faulty|rejected|fractured", _BESIDE_A_FLAG, rank=_UNSURE),
    _Entry("serial", ".*", needs=[_any_word(["id", "serial", "sn", "tag", "vin", "seriennummer"])]),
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


def plain_heading(cell: Any) -> str:
    """A heading in lower case, without accents, and with testsPassed as two words."""
    if not isinstance(cell, str) or len(cell) > LONGEST_CELL:
        return ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", clean_text(cell)).casefold()
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|[#%‰]", text)


def is_share(text: str) -> bool:
    """Whether a lower-case heading or unit is that of a percentage, a rate or another ratio."""
    return not _SHARES.isdisjoint(words_of(text))


def is_measure(unit: str, quantity: str) -> bool:
    """Whether a unit, such as "thousands" or "kg", shows that a quantity is no plain count."""
    words = set(words_of(unit)) - {quantity}
    return not _MEASURES.isdisjoint(words) or re.search(r"00|10\^|1e\d|[/°$€£]", unit) is not None


def time_unit_of(heading: Any) -> str | None:
    """The unit of time that a heading names, such as "hours"; None unless it names just one."""
    words = words_of(plain_heading(heading).replace("f or s", "").replace("f/s", ""))
    units = {TIME_UNITS[word] for word in words if word in TIME_UNITS}
    return units.pop() if len(units) == 1 else None


def _first_match(text: str, vocabulary: Vocabulary, implied: str = "") -> HeadingTerm | None:
    """(meaning, sureness) of a lower-case heading, by the first pattern that fits it; or None.
    The words in `implied` count as present, for a pattern that requires them."""
    words = words_of(text)
    spaced = " ".join([*words, *implied.split()])
    for term, pattern, fillers, needs, rank in vocabulary.entries if words else ():
        core = "".join(word for word in words if word not in fillers)
        if re.fullmatch(pattern, core) and all(re.search(need, spaced) for need in needs):
            return HeadingTerm(term, rank)
    return None


@lru_cache(maxsize=2**12)
def _classify(heading: str, vocabulary: Vocabulary) -> HeadingTerm | None:
    if vocabulary is COUNT_HEADINGS and (standard := _STANDARD.get(clean_text(heading).casefold())):
        return HeadingTerm(standard, HeadingRank.STANDARD)
    text = plain_heading(re.sub("^n(OK|IO)$", r"n \1", clean_text(heading)))
    for written, meant in _SPELLINGS:
        text = re.sub(written, meant, text)
    remarks, bare = BRACKETS.findall(text), BRACKETS.sub(" ", text)
    if vocabulary is COUNT_HEADINGS and {*words_of(bare.partition("/")[2])} - _PIECES - {"%"}:
        return None  # Pass/Fail, S/N, Failures/hour
    # Brackets may hold part of a name, as in Tests (passed); but for lifetimes, only a remark.
    whole = None if vocabulary is LIFETIME_HEADINGS else _first_match(text, vocabulary)
    has_unit = any(x.strip().removeprefix("in ") in TIME_UNITS for x in remarks)
    found = whole or _first_match(bare, vocabulary, "time" * has_unit)
    if vocabulary is not COUNT_HEADINGS:
        return None if vocabulary is LIFETIME_HEADINGS and is_share(text) else found
    if found is None or found.term not in STANDARD_NAMES:
        return None
    # A count's heading ranks worse for a remark that is not understood.
    remark = " ".join(remarks)
    if (not whole and is_measure(remark, found.term)) or (found.term != "p" and is_share(text)):
        return found._replace(rank=HeadingRank.UNFIT)
    repeated = _first_match(remark, COUNT_HEADINGS)
    is_understood = whole or (repeated and repeated.term == found.term)
    in_seconds = remark == "s" and re.search("surviv|work", text)
    return found if is_understood and not in_seconds else found._replace(rank=_UNSURE)


def classify_heading(cell: Any, vocabulary: Vocabulary = COUNT_HEADINGS) -> HeadingTerm | None:
    """What a column's heading means, such as "failures", and how surely; None if unknown."""
    if not isinstance(cell, str) or len(cell) > LONGEST_CELL or cell[:1].isdigit():
        return None
    return _classify(cell, vocabulary)


def term_of(cell: Any, vocabulary: Vocabulary = COUNT_HEADINGS) -> str | None:
    found = classify_heading(cell, vocabulary)
    return found and found.term
