"""The words and codes with which a sheet says whether a unit failed or still worked.

Tools disagree on what 1 means, so a code is read only as a heading or an option explains it.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

from npi_fast.domain import listing, show
from npi_fast.errors import warn
from npi_fast.files.cells import is_blank
from npi_fast.files.reading.cases.outcomes import outcome_word
from npi_fast.files.reading.lifetimes.headings import BRACKETS, Role, role_of
from npi_fast.files.reading.lifetimes.times import ONLY_RIGHT
from npi_fast.files.reading.rows.headings import plain_heading, word_set

_FAILED = word_set(
    "f failed failure fail fails failures broken broke dead died death event observed exact "
    "uncensored notcensored fracture fractured nok ausgefallen ausfall defekt defaillance fallo"
)
_CENSORED = word_set(
    "s c suspended suspension suspensions suspend susp censored censor cens right rightcensored rc "
    "running stillrunning working stillworking operating stilloperating operational inservice "
    "survived survivor surviving alive unfailed notfailed nofailure noevent runout withdrawn intact "
    "ok pass passed zensiert suspendiert intakt inbetrieb lauft durchlaufer censure censurado"
)
# By each word, whether it means censored.
WORDS = dict.fromkeys(_FAILED, False) | dict.fromkeys(_CENSORED, True)
OTHER_CENSORING = {
    **dict.fromkeys(word_set("l lc left leftcensored leftcensoring"), "left-censored"),
    **dict.fromkeys(word_set("i ic interval intervalcensored intervalcensoring"), "interval-censored"),
    **dict.fromkeys(word_set("truncated lefttruncated"), "left-truncated"),
}  # fmt: skip
_PAIRS = [
    pair.split("/")
    for pair in word_set("1/0 yes/no y/n true/false t/f ja/nein j/n oui/non wahr/falsch vrai/faux")
]
_ANSWERS = {yes: True for yes, _ in _PAIRS} | {no: False for _, no in _PAIRS}
_OPPOSITES = [*map(set, _PAIRS), {"1", "2"}, {"1", "-1"}, {"0", "-1"}]
CODES = frozenset().union(*_OPPOSITES) - {"f"}

_LEGEND = re.compile(
    r"(-?\w+) ?(?:=|:| if | for ) ?([^\W\d][^=:,;/\d]*?|\d)(?= *([,;/\d]|\w+ ?=|$))"
)
_BOTH_ANSWERS = re.compile(r"(\w+) ?(?:/|,| or ) ?(\w+)|flag|bool(ean)?|binary|indicator")
_AS_A_STATUS: dict[Role | None, Role] = {
    Role.FAILURES: Role.FAILED,
    Role.SUSPENSIONS: Role.CENSORED,
}
_OPTIONS = "--failed VALUE and --censored VALUE"


def status_word(cell: Any) -> str:
    return "" if is_blank(cell) else outcome_word(cell)


def _legend(heading: str, role: Role | None) -> dict[str, bool] | None:
    """From a heading such as Status (1 = failed). None if it has a remark that is not understood."""
    words, legend = dict(WORDS), {}
    if role in (Role.FAILED, Role.CENSORED, Role.WORKING):
        words |= {x: _ANSWERS[x] != (role is Role.FAILED) for x in ("yes", "no", "true", "false")}
    for remark in BRACKETS.findall(plain_heading(heading)):
        pairs = [(status_word(a), status_word(b)) for a, b, _ in _LEGEND.findall(remark)]
        if not pairs and not _BOTH_ANSWERS.fullmatch(remark.strip()):
            return None
        for code, word in (pair[::-1] if pair[1].isdigit() else pair for pair in pairs):
            if word not in words:
                return None
            legend[code] = words[word]
    return legend


class Statuses:
    """What the values of a column mean. That may depend on all of them, as F does on T."""

    def __init__(self, heading: str, failed: Sequence[str], censored: Sequence[str]) -> None:
        role = role_of(heading)
        self._heading, self._role = heading, _AS_A_STATUS.get(role, role)
        self._named = dict.fromkeys(map(status_word, failed), False)
        for word in map(status_word, censored):
            if not self._named.setdefault(word, True):
                raise ValueError(f"--failed and --censored both name {show(word)}")

    def other_censoring(self, word: str) -> str | None:
        """Why a word is refused, if it names a kind of data that cannot be used."""
        if word not in OTHER_CENSORING or (len(word) < 3 and word in self._named):
            return None
        return f"the unit is {OTHER_CENSORING[word]}, and {ONLY_RIGHT}"

    def _words(self, seen: Collection[str]) -> dict[str, bool]:
        """Those that can be believed in this column."""
        if any(WORDS.get(word, means) != means for word, means in self._named.items()):
            return {}
        words = dict(WORDS)
        has_partner = any(WORDS.get(word) for word in seen)
        asks_of_failing = self._role is Role.FAILED and not has_partner
        if "t" in seen or "t" in self._named or asks_of_failing:
            del words["f"]  # it may be short for false
        if "s" in seen and "n" in seen:
            del words["s"]  # or for sí
        if sum(WORDS.get(word, False) for word in seen) > 1 and _FAILED.isdisjoint(seen):
            del words["c"]  # or for complete
        return words

    def _answers(self, seen: Collection[str], words: Collection[str]) -> dict[str, bool]:
        """Of a heading that asks a question. Codes among words may be another tool's."""
        if self._role not in (Role.FAILED, Role.CENSORED, Role.WORKING):
            return {}
        answers = {word: _ANSWERS[word] for word in seen if word in _ANSWERS}
        if "t" not in seen:
            answers.pop("f", None)
        if any(word in words or word in CODES for word in {*seen} - answers.keys()):
            return {}
        return {word: yes != (self._role is Role.FAILED) for word, yes in answers.items()}

    def meanings(self, seen: Collection[str]) -> dict[str, bool]:
        """Whether each value means censored; without those whose meaning is open."""
        legend, words = _legend(self._heading, self._role), self._words(seen)
        said = dict(self._named)
        if (CODES | {"f"}).isdisjoint(said) and legend is not None:
            for word in [word for word in legend if words.get(word, legend[word]) != legend[word]]:
                del words[word], legend[word]  # the heading contradicts it
            said = (legend or self._answers(seen, words)) | said
        found = {word: x for word, x in (words | said).items() if word in seen}
        left = [word for word in seen if word and word not in found]
        if len(left) == 1:
            sides = {means for word, means in said.items() if {word, left[0]} in _OPPOSITES}
            if len(sides) == 1 and {*found.values()} <= sides:
                found[left[0]] = not sides.pop()
        return found

    def question(self, open_words: Sequence[str], name: str) -> ValueError:
        """For a column of which nothing is understood."""
        why = ", on whose meaning tools disagree" * CODES.issuperset(open_words)
        other = "" if why else ". If it is no status, give --column status=HEADER or status=none"
        if self._role is Role.FAILED and all(map(str.isdecimal, open_words)):
            other = ". If it counts units, give --column failures=HEADER"
        return ValueError(
            f"{name}: the column {show(self._heading)} holds {listing(open_words)}{why}. Say which "
            f"means that a unit failed and which that it still worked, with {_OPTIONS}{other}"
        )

    def doubt(self, word: str, text: str) -> str:
        """For a row whose value is open."""
        if not word:
            return (
                "the status is missing; if a blank has a meaning, give --failed '' or --censored ''"
            )
        return f"{show(text)} is not known to mean failed or censored; say which, with {_OPTIONS}"

    def warn_of_unused(self, seen: Collection[str], name: str) -> None:
        for word in (word for word in self._named if seen and word not in seen):
            option = "--censored" if self._named[word] else "--failed"
            warn(
                f"{name}: the column {show(self._heading)} never holds {show(word)}, which "
                f"{option} names"
            )
