"""Finding a system's names in what people type: another letter case, a list, or a pattern."""

import difflib
import re
from collections.abc import Iterable
from fnmatch import translate
from functools import cached_property

from npi_fast.domain import show
from npi_fast.files.reading.numerals import loosely

# A separator may stand within the brackets of a name, as in pumps[a,b].
_PIECE = re.compile(r"(?:\w\[[^\[\]]*\]|[^,;|\r\n\t])+")
_WEAK_SEPARATORS = re.compile(r"\s+(?:and\s+|und\s+)?|[/+&]")  # a name may hold these too
_AROUND = " []{}'\""  # as when a program has printed a list


def pieces_of(text: str) -> list[str]:
    return [piece for part in _PIECE.findall(text) if (piece := part.strip())]


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)

    @cached_property
    def _alike(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self._names:
            alike.setdefault(loosely(name), []).append(name)
        return alike

    def find(self, text: str) -> str | None:
        """The name that is spelled so, or else the only one that differs just in case or spaces."""
        if text in self._names:
            return text
        alike = self._alike.get(loosely(text), ())
        return alike[0] if len(alike) == 1 else None

    def closest(self, text: str, likeness: float = 0.6) -> str | None:
        close = difflib.get_close_matches(loosely(text)[:100], self._alike, 1, likeness)
        return self._alike[close[0]][0] if close else None

    def hint(self, text: str) -> str:
        """For the end of a message."""
        return f"; did you mean {show(close)}?" if (close := self.closest(text)) else ""

    def _meant(self, text: str) -> list[str]:
        if name := self.find(text) or self.find(text.strip(_AROUND)):
            return [name]
        if "*" not in text and "?" not in text:
            return []
        return [*filter(re.compile(translate(text.replace("[", "[[]"))).match, self._names)]

    def in_list(self, text: str) -> tuple[list[str], list[str]]:
        """The names that a list holds, and its pieces that are none."""
        if name := self.find(text):
            return [name], []
        found, unknown = list[str](), list[str]()
        for piece in pieces_of(text):
            if names := self._meant(piece):
                found += names
                continue
            words = {word: self._meant(word) for word in _WEAK_SEPARATORS.split(piece) if word}
            is_list = any(words.values())
            found += [name for names in words.values() for name in names]
            unknown += [word for word in words if not words[word]] if is_list else [piece]
        return found, unknown
