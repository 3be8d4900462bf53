"""The quantities that a sheet may hold: the standard ones, and a table's own, such as failures_1."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from npi_fast.files.reading.numerals import cleaned
from npi_fast.files.reading.rows.headings import (
    STANDARD_NAMES,
    Meaning,
    Rank,
    is_share,
    meaning_of,
    plain_heading,
    words_of,
)

TESTS = ("n", "s", "failures")  # in each, the first is the sum of the other two
DESIGN = ("m", "k", "spares")

_BESIDE_A_NAME = ("level", "in", "percent", "pct")  # as in "Confidence level in %"
_BETWEEN_LETTER_AND_DIGIT = re.compile(r"(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")


def _spaced(heading: str) -> str:
    """A plain heading, with failures1 and failures_1 as two words."""
    return _BETWEEN_LETTER_AND_DIGIT.sub(" ", plain_heading(heading)).replace("_", " ")


def _stem(name: str) -> str:
    return name.partition("_")[0]


def _kind(name: str) -> str | None:
    """The standard quantity of which this is one, as trials_2 is an n."""
    meaning = meaning_of(_stem(name))
    return meaning and meaning.quantity


def _without_label(name: str, text: str) -> str:
    """A spaced heading, less the part that names the pump of n_pump or the 2 of trials_2."""
    if not (label := r"\W*".join(words_of(_spaced(name.partition("_")[2])))):
        return text
    rest = re.sub(rf"\b((component|type)\W*)?#?{label}\b", " ", text, count=1)
    return text if rest == text else re.sub(r"[(\[]\s*[)\]]", " ", rest).strip(" -.:,")


def _likeness(name: str, heading: str, is_count: bool) -> Rank | None:
    text = _spaced(heading)
    rest = _without_label(name, text)
    has_label = rest != text or "_" not in name
    if has_label and [x for x in words_of(rest) if x not in _BESIDE_A_NAME] == [_stem(name)]:
        return Rank.UNFIT if is_count and is_share(rest) else Rank.DECORATED
    meaning = meaning_of(rest)
    if meaning is None or meaning.quantity != _kind(name):
        return None
    return max(meaning.rank, Rank.SYNONYM if has_label else Rank.UNSURE)


@dataclass(frozen=True)
class Vocabulary:
    sums: Sequence[tuple[str, ...]] = (TESTS, DESIGN)
    targets: Collection[str] = ("p",)  # probabilities; all others are counts
    own: Mapping[str, str] = field(default_factory=dict)  # name -> a quantity that is not standard

    def meaning(self, cell: Any) -> Meaning | None:
        """A heading that suits two of a table's own quantities equally well gives neither."""
        if not (self.own and isinstance(cell, str) and cell):
            return meaning_of(cell)
        if quantity := self.own.get(cleaned(cell)):
            return Meaning(quantity, Rank.STANDARD)
        found = {
            Meaning(quantity, rank)
            for name, quantity in self.own.items()
            if (rank := _likeness(name, cell, quantity not in self.targets)) is not None
        }
        best = [x for x in found if x.rank == min(other.rank for other in found)]
        return best[0] if len(best) == 1 else meaning_of(cell)

    def names(self, quantity: str) -> Sequence[str]:
        return STANDARD_NAMES.get(quantity) or [x for x in self.own if self.own[x] == quantity]

    def is_observed(self, quantity: str) -> bool:
        """As against chosen, like m or a target."""
        return _kind(quantity) in TESTS

    def is_share(self, quantity: str, heading: str) -> bool:
        """A type may be called "rate", which does not make its counts shares."""
        if quantity in STANDARD_NAMES:
            return is_share(plain_heading(heading))
        return all(is_share(_without_label(x, _spaced(heading))) for x in self.names(quantity))

    def is_stray(self, heading: str) -> bool:
        """Whether it is like a table's own quantities but none of them, as failures_3 may be."""
        meaning = self.meaning(heading)
        if "/" in heading or (meaning and meaning.quantity in self.own):
            return False
        words, kind = words_of(_spaced(heading)), meaning and meaning.quantity
        return any(_stem(name) in words or (kind and kind == _kind(name)) for name in self.own)
