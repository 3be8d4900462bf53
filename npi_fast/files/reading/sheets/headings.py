"""Which term of a vocabulary a column's heading stands for, and how surely."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from npi_fast.files.reading.numerals import LONGEST_CELL, TIME_UNITS, cleaned
from npi_fast.files.reading.sheets import vocabulary as known
from npi_fast.files.reading.sheets.vocabulary import COUNTS, STANDARD_NAMES, Rank, Vocabulary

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
    return not known.SHARES.isdisjoint(words_of(text))


def is_measure(unit: str, quantity: str) -> bool:
    """Whether a unit scales a number, or makes it something other than a count."""
    words = set(words_of(unit)) - {quantity}
    return (
        not known.MEASURES.isdisjoint(words) or re.search(r"00|10\^|1e\d|[/°$€£]", unit) is not None
    )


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
    if vocabulary is COUNTS and {*words_of(bare.partition("/")[2])} - known.PIECES - {"%"}:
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
