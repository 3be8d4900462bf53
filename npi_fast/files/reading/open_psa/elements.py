"""XML elements that know their file and line, so that a message can name them."""

import difflib
import re
from collections.abc import Collection, Iterable

from npi_fast.domain import show

_WHOLE = re.compile(r"\+?[0-9]{1,15}")
_TRUTHS = {"true": True, "false": False, "1": True, "0": False}


class Element:
    __slots__ = ("attributes", "children", "file", "line", "tag")

    def __init__(self, tag: str, attributes: dict[str, str], file: str, line: int) -> None:
        self.tag = tag
        self.attributes = attributes
        self.file = file
        self.line = line
        self.children: list[Element] = []

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def name(self) -> str:
        return self.attributes["name"].strip()

    def fault(self, message: str, kind: type[ValueError] = ValueError) -> ValueError:
        return kind(f"{self.place}: {message}")

    def misplaced(self, expected: str) -> ValueError:
        return self.fault(f"expected {expected}, not <{self.tag}>")

    def choice(self, attribute: str, known: Collection[str]) -> str | None:
        """The attribute's value, which must be one of those known, or None if it is left out."""
        if attribute not in self.attributes:
            return None
        if (value := self.attributes[attribute].strip()) not in known:
            rule = f"the {attribute} of <{self.tag}> must be one of {', '.join(known)}"
            raise self.fault(f"{rule}, not {show(value)}")
        return value

    def whole(self, attribute: str) -> int:
        if not _WHOLE.fullmatch(text := self.attributes[attribute].strip()):
            rule = f"the {attribute} of <{self.tag}> must be a whole number"
            raise self.fault(f"{rule}, not {show(text)}")
        return int(text)

    def truth(self) -> bool:
        text = self.attributes["value"].strip()
        if text.lower() not in _TRUTHS:
            raise self.fault(f"the value of <{self.tag}> must be true or false, not {show(text)}")
        return _TRUTHS[text.lower()]

    def inside_out(self) -> Iterable["Element"]:
        """This element and all within it, each after its children, without recursion."""
        if not self.children:
            return (self,)
        backwards, waiting = [], [self]
        while waiting:
            backwards.append(element := waiting.pop())
            waiting += element.children
        return reversed(backwards)


def suggestion(written: str, known: Collection[str]) -> str:
    """The end of a message about a word that may be misspelt."""
    folded = {word.casefold(): word for word in known}
    close = difflib.get_close_matches(written[:100].casefold(), folded, 1, 0.75)
    return f"; did you mean {show(folded[close[0]])}?" if close else ""
