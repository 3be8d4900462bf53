"""Which quantity a column's heading names, and how surely."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from npi_fast.files.reading.numerals import cleaned


class Rank(IntEnum):
    """A heading is used only where those of the ranks before it do not suffice."""

    NAMED = 0  # by --column
    STANDARD = 1
    DECORATED = 2  # a standard name with punctuation or a unit: Tests (n)
    SYNONYM = 3
    UNSURE = 4  # read, with a warning
    UNFIT = 5  # a share, a rate or a physical measure: never read


class Meaning(NamedTuple):
    quantity: str
    rank: Rank


# This table may not grow: a new name here could change how an old file reads.
STANDARD_NAMES = {
    "n": ("n", "tests"),
    "s": ("s", "successes"),
    "failures": ("failures",),
    "m": ("m",),
    "k": ("k",),
    "spares": ("spares",),
    "p": ("p", "target"),
}


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _by_name(table: dict[str, str]) -> dict[str, str]:
    return {name: quantity for quantity, names in table.items() for name in names.split()}


_STANDARD = {name: quantity for quantity, names in STANDARD_NAMES.items() for name in names}
# Without accents or spaces, and without the words of _COUNTING and _UNITS.
_SYNONYMS = _by_name(
    {
        "n": "tests tested trials samples samplesize runs demands attempts inspected ontest "
        "testsrun testsdone testsperformed testscompleted samplestested undertest "
        "gepruft getestet prufungen pruflinge versuche stichprobe stichprobenumfang "
        "essais testes ensayos pruebas",
        "s": "successes success successful succeeded passed passes pass ok good worked survived "
        "survivors accepted conforming bestanden erfolge erfolgreich io gut succes reussis exitos",
        "failures": "failures failure failed fails fail defects defective defectives faulty nok "
        "notok notpassed bad rejects rejected nonconforming unsuccessful ausfalle ausfaelle "
        "ausgefallen defekt nio nichtbestanden echecs defaillances fallos fallas",
        "m": "installed fitted systemsize insystem installiert verbaut",
        "k": "required needed minrequired minimumrequired minneeded minimumneeded minworking "
        "minimumworking mustwork requiredtowork neededtowork requiredworking benotigt erforderlich",
        "spares": "spares spare redundant reserve reserves",
        "p": "target goal targetreliability reliabilitytarget requiredreliability reliabilitygoal "
        "reliabilityrequirement targetprobability requiredprobability targetlowerprobability ziel",
    }
)
_UNSURE = _by_name(
    {
        "n": "total",
        "s": "working",
        "failures": "faults errors fehler",
        "m": "components komponenten",
        "spares": "redundancy",
        "p": "reliability probability zuverlassigkeit",
    }
)
_COUNTING = word_set("number num nr nb count counts qty quantity total of the anzahl anz nombre de")
_UNITS = word_set(
    "units unit pcs pc pieces items parts components devices specimens ea each stk stuck st "
    "integer int"
)
# As in "Failed tests". Alone, the singular ones number a row rather than count anything.
_TESTS = word_set("test tests trial trials run runs sample samples demands attempts observed")
_SINGULAR = word_set("failure success pass fail spare reserve")
_SHARES = word_set("percent percentage pct prozent rate ratio share proportion fraction ppm quote")
_MEASURES = word_set(
    "thousand thousands tsd million millions mio per h hr hrs hours min minutes sec seconds days "
    "years g kg t mm cm km bar pa kpa mpa psi rpm hz v a w kw kn nm c usd eur k m s"
)
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_NUMBER_SIGN = re.compile(r"#|\bn°|\bno\.|\bno(?=[\W_]+(of\b|of_|\w+ed\b))")
_RUN_TOGETHER = re.compile(r"^(numberof|noof|num|n|total|tests|units|anzahl)|count$")
_LONGEST = 98


def plain_heading(cell: Any) -> str:
    """In lower case, without accents, and with testsPassed as two words."""
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", cleaned(cell)).casefold()
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def is_share(text: str) -> bool:
    """Whether a plain heading, or a unit, is that of a share."""
    return "%" in text or "‰" in text or not _SHARES.isdisjoint(words_of(text))


def is_percent(text: str) -> bool:
    return re.search("%|percent|pct|prozent", text) is not None


def is_measure(unit: str, quantity: str) -> bool:
    """Whether a unit scales a number, or makes it something other than a count."""
    words = set(words_of(unit)) - {quantity}
    return not _MEASURES.isdisjoint(words) or re.search(r"00|10\^|1e\d|[/°$€£]", unit) is not None


def is_counting_unit(unit: str) -> bool:
    return all(word in _COUNTING | _UNITS | _TESTS | {"n", "no"} for word in words_of(unit))


def _meaning_of_words(words: list[str], whole: str) -> Meaning | None:
    """`whole` is all of them as one word; or empty if they include a unit."""
    symbols = {word for word in words if word in ("n", "s", "m", "k", "p")}
    core = [word for word in words if word not in _COUNTING | _UNITS | symbols]
    if whole in _STANDARD:
        return Meaning(_STANDARD[whole], Rank.DECORATED)
    if not core and len(others := symbols - {"n"} or symbols) == 1 and words[0] in symbols:
        return Meaning(others.pop(), Rank.DECORATED)

    name, outcome = "".join(core), "".join(word for word in core if word not in _TESTS)
    found = _SYNONYMS.get(whole) or _SYNONYMS.get(name)
    if found is None and _SYNONYMS.get(outcome) in ("s", "failures"):
        found = _SYNONYMS[outcome]
    if found is None and len(core) == 1:
        found = _SYNONYMS.get(_RUN_TOGETHER.sub("", name))
    if found is None and name in _TESTS and {"count", "qty", "quantity"} & set(words):
        found = "n"
    if not core and "components" in words and ("m" in symbols or _COUNTING & set(words)):
        found = "m"
    if found is not None and symbols <= {found, "n"}:
        if name in _SINGULAR and words[-1] in ("number", "nr"):
            return None  # it numbers them, and does not count them
        return Meaning(found, Rank.DECORATED if name in _STANDARD else Rank.SYNONYM)
    found = _UNSURE.get(whole) or _UNSURE.get(name)
    return Meaning(found, Rank.UNSURE) if found and symbols <= {found, "n"} else None


@lru_cache(maxsize=2**12)
def _meaning_of_text(heading: str) -> Meaning | None:
    if standard := _STANDARD.get(cleaned(heading).casefold()):
        return Meaning(standard, Rank.STANDARD)
    text = re.sub(r"(?<=\w[^\Ws])\(s\)", "s", plain_heading(heading))  # Failure(s)
    if re.fullmatch(r"n[ .-]+(ok|io)", text) or cleaned(heading) in ("nOK", "nIO"):
        return None  # not OK, or the number OK?
    text = _NUMBER_SIGN.sub(" number ", re.sub(r"^n_(?=[a-z])", "number ", text))
    name, slash, after = _BRACKETS.sub(" ", text).partition("/")
    unit = " ".join(_BRACKETS.findall(text))
    if slash and not (set(words_of(after)) <= _UNITS):
        return None  # Pass/Fail, S/N, Failures/hour

    def meaning(part: str) -> Meaning | None:
        words = [word for word in words_of(part) if word not in _SHARES]
        whole = "" if _BRACKETS.search(part) else "".join(words)
        return _meaning_of_words(words, whole) if words else None

    found = meaning(text)
    if found is None and unit and (found := meaning(name)) is not None:
        other = meaning(unit)
        if is_measure(unit, found.quantity):
            found = found._replace(rank=Rank.UNFIT)
        elif other is None or other.quantity != found.quantity:
            found = found._replace(rank=Rank.UNSURE)
    if found is not None and unit == "s" and re.search("surviv|work", name):
        found = found._replace(rank=Rank.UNSURE)  # for so many seconds?
    if found is not None and found.quantity != "p" and is_share(text):
        return found._replace(rank=Rank.UNFIT)
    return found


def meaning_of(cell: Any) -> Meaning | None:
    if not isinstance(cell, str) or len(cell) > _LONGEST or cell[:1].isdigit():
        return None
    return _meaning_of_text(cell)
