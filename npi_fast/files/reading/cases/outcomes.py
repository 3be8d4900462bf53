"""The words with which a log says whether a test passed."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import is_placeholder, listed, text_of, value_of
from npi_fast.files.reading.rows.headings import plain_heading, word_set, words_of

_PASSES = word_set(
    "pass passed passes p ok okay success successful succeeded good worked works working survived "
    "accept accepted go bestanden io gut ✓ ✔ ✅"
)
_FAILS = word_set(
    "fail failed fails failure f nok notok ng bad defect defective faulty broken reject rejected "
    "nogo unsuccessful notpassed nichtbestanden nio defekt ausgefallen schlecht ✗ ✘ ❌"
)
# These answer the heading, which may ask whether it passed or whether it failed.
_YES, _NO = word_set("yes y true ja oui"), word_set("no n false nein non")
_ASKS_OF_FAILING = re.compile(
    r"fail|defe[ck]|fault|error|bad|brok|reject|leak|crack|damag|dead|down|rework|scrap|ausf|fehl|"
    r"\b(no[tnk]|nicht|nio|un(?!it))"
)
_ASKS_OF_PASSING = _PASSES | word_set("result outcome status ergebnis test unit did it is the")
_OPPOSITES = ({"0", "1"}, {"+", "-"})


def outcome_word(cell: Any) -> str:
    """Without case or punctuation, and with 1.0 as 1."""
    text = text_of(value_of(cell))
    if not text:
        raise ValueError("the cell is empty")
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", plain_heading(text) or text)
    if is_placeholder(text) or not re.search(r"[^\W\d]", text):
        return text
    return re.sub(r"[\s._/!-]", "", text)


def is_outcome(text: str) -> bool:
    """Whether a word says how a test ended. A lone letter more often names something."""
    word = text.strip().casefold()
    return len(word) > 1 and (word in _PASSES or word in _FAILS or word in _YES or word in _NO)


class Outcomes:
    """Which words of a column mean that a test passed, and which that it failed."""

    def __init__(self, heading: str, passed: Sequence[str]) -> None:
        if not all(map(str.strip, passed)):
            raise ValueError("--passed needs a value that is not blank")
        self._heading, self.named = heading, set(map(outcome_word, passed))
        self.passes, self.fails = set(self.named), set[str]()
        if self.named.isdisjoint(_FAILS):
            self.passes |= _PASSES
            self.fails |= _FAILS
        if not self.named.isdisjoint(_NO):
            self.passes |= _NO
            self.fails |= _YES
        elif self.named & _YES or not _ASKS_OF_FAILING.search(plain_heading(heading)):
            self.passes |= _YES
            self.fails |= _NO

    def is_usual(self, word: str | None) -> bool:
        return word in self.passes or word in self.fails or word in ("0", "1")

    def _failing_word(self, others: Sequence[str]) -> str | None:
        """Beside --passed, the commonest other word may be that for failing; but not PASS (again)."""
        for word in others:
            if {word, *self.named} in _OPPOSITES:
                return word
        marks = {word for word in self.passes if len(word) > 3}
        fitting = (
            word
            for word in others
            if (word == "x" or not is_placeholder(word))
            and not any(
                word.startswith(mark) or (len(word) > 2 and mark.startswith(word)) for mark in marks
            )
        )
        return next(fitting, None)

    def unknown(self, seen: Counter[str], name: str) -> set[str]:
        """The words that mean neither."""
        others = [word for word, _ in seen.most_common() if word not in self.passes | self.fails]
        column = f"{name}: the column {show(self._heading)}"
        if not self.named and others and len(others) == len(seen):
            raise ValueError(
                f"{column} holds {listed(others)}. Say which means that a test passed, with "
                "--passed VALUE"
            )
        failing = self._failing_word(others) if self.named and self.fails.isdisjoint(seen) else None
        if failing is not None:
            others.remove(failing)
            if not others and {failing, *self.named} not in _OPPOSITES:
                warn(
                    f"{column} has {show(failing)} in {seen[failing]:,} of its rows, taken as failed"
                )
        if self.named and self.named.isdisjoint(seen):
            warn(f"{column} never holds {listed(sorted(self.named))}, which --passed names")
        answers = not self.named and not (_YES | _NO).isdisjoint(seen)
        is_clear = _ASKS_OF_PASSING.issuperset(words_of(plain_heading(self._heading)))
        if answers and not others and not is_clear:
            warn(f"{column} was read with yes as passed; --passed no says the opposite")
        return set(others)
