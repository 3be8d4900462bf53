"""Parsing an Open-PSA file into XML elements, each checked against the format's syntax.

The parser is expat: it has no limit on depth, gives line numbers, and opens no file or address.
"""

import codecs
import difflib
import re
import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from npi_fast.core.arguments import show
from npi_fast.errors import Option, TooLargeError
from npi_fast.files.reading.formats.text import decode_text, read_bytes

_MOST_BYTES = 2**26
_DECLARATION = re.compile(r"\s*+<\?xml\s[^>]*+>")
_ENCODING = re.compile(rb"""\s*+<\?xml\s[^>]{0,200}?encoding\s*=\s*["']([^"'>]+)["']""")
# In a document that does not stand alone, expat drops an undefined entity from an attribute.
_STANDING_ALONE = '<?xml version="1.0" standalone="yes"?>'
_REMARKS = frozenset(["label", "attributes", "attribute"])
_ABOUT_XML = re.compile(r"xmlns|(xmlns|xml|xsi):.*|.*:(schema|noNamespaceSchema)Location")
_INTEGER = re.compile(r"\+?[0-9]{1,15}")
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_MANY = sys.maxsize

# By tag: the fewest and the most elements inside, not counting remarks; and the attributes, of
# which those with a question mark are optional.
_SYNTAX = {
    "opsa-mef": (0, _MANY, "name?"),
    "model-data": (0, _MANY, ""),
    "define-fault-tree": (0, _MANY, "name"),
    "define-component": (0, _MANY, "name role?"),
    "define-gate": (1, 1, "name role?"),
    "define-basic-event define-house-event": (0, 1, "name role?"),
    "define-parameter": (1, 1, "name role? unit?"),
    "define-CCF-group": (3, _MANY, "name model"),
    "label": (0, 0, ""),
    "attributes": (0, _MANY, ""),
    "attribute": (0, 0, "name value type?"),
    # Common-cause groups
    "members factors": (1, _MANY, ""),
    "distribution": (1, 1, ""),
    "factor": (1, 1, "level?"),
    # Formulas: the inputs of gates, and the kinds of gate
    "gate basic-event house-event": (0, 0, "name"),
    "event": (0, 0, "name type?"),
    "constant": (0, 0, "value"),
    "and or xor iff nand nor": (1, _MANY, ""),
    "not": (1, 1, ""),
    "imply": (2, 2, ""),
    "atleast": (1, _MANY, "min"),
    "cardinality": (1, _MANY, "min max"),
    # Expressions
    "bool int float": (0, 0, "value"),
    "parameter": (0, 0, "name unit?"),
    "system-mission-time": (0, 0, "unit?"),
    "test-initiating-event test-functional-event": (0, 0, "name state?"),
    "pi": (0, 0, ""),
    "neg abs ceil floor sqrt exp log log10 acos asin atan cos cosh sin sinh tan tanh": (1, 1, ""),
    "add sub mul div min max mean switch": (1, _MANY, ""),
    "mod pow eq df lt gt leq geq case bin": (2, 2, ""),
    "ite": (3, 3, ""),
    "exponential": (2, 4, ""),
    "GLM Weibull": (4, 4, ""),
    "periodic-test": (4, 11, ""),
    "uniform-deviate normal-deviate gamma-deviate beta-deviate": (2, 2, ""),
    "lognormal-deviate": (2, 3, ""),
    "histogram": (2, _MANY, ""),
}
_CHILD_COUNTS = {tag: row[:2] for tags, row in _SYNTAX.items() for tag in tags.split()}
_ATTRIBUTES = {tag: row[2].split() for tags, row in _SYNTAX.items() for tag in tags.split()}
_REQUIRED = {tag: {x for x in names if x[-1] != "?"} for tag, names in _ATTRIBUTES.items()}
# These act only along the sequences of an event tree, so a fault tree is the same without them.
_OF_EVENT_TREES = """define-event-tree define-initiating-event define-initiating-event-group
    define-rule define-consequence define-consequence-group define-functional-event define-sequence
    define-branch"""
_EVENT_TREE_TAGS = frozenset(_OF_EVENT_TREES.split())
_REFUSED = {
    "substitutions are not applied, so write the rule as gates": "define-substitution",
    "a mission has one phase": "define-alignment define-mission define-phase",
    "no outside code is run": "define-extern-library define-extern-function extern-function",
    "no other file is opened, so give all of the model's files together": "include xi:include",
}
_UNSUPPORTED = {tag: reason for reason, tags in _REFUSED.items() for tag in tags.split()}


@dataclass(eq=False, repr=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    children: list["Element"]

    def __str__(self) -> str:
        name = self.attributes.get("name") or self.attributes.get("file")
        return f"<{self.tag}> {show(name)}" if name else f"<{self.tag}>"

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

    def _bad_value(self, attribute: str, expected: str) -> ValueError:
        found = show(self.attributes[attribute].strip())
        return self.fault(f"the {attribute} of <{self.tag}> must be {expected}, not {found}")

    def choice(self, attribute: str, known: Collection[str]) -> str | None:
        """An attribute's value, which must be one of `known`; or None if it is left out."""
        if attribute not in self.attributes:
            return None
        if (value := self.attributes[attribute].strip()) not in known:
            raise self._bad_value(attribute, f"one of {', '.join(known)}")
        return value

    def integer(self, attribute: str) -> int:
        if not _INTEGER.fullmatch(text := self.attributes[attribute].strip()):
            raise self._bad_value(attribute, "a whole number")
        return int(text)

    def boolean(self) -> bool:
        if (text := self.attributes["value"].strip().lower()) not in _BOOLEANS:
            raise self._bad_value("value", "true or false")
        return _BOOLEANS[text]

    def post_order(self) -> Iterable["Element"]:
        """This element and all within it, each after its children, without recursion."""
        backwards, waiting = [], [self]
        while waiting:
            backwards.append(element := waiting.pop())
            waiting += element.children
        return reversed(backwards)


def spelling_hint(
    written: str, known: Iterable[str], key: Callable[..., str] = str.casefold
) -> str:
    """The "did you mean" that ends a message, or "" if no known word is like `written`."""
    folded = {key(word): word for word in known}
    close = difflib.get_close_matches(key(written)[:100], folded, 1, 0.75)
    return f"; did you mean {show(folded[close[0]])}?" if close else ""


def _declared_code_page(data: bytes, path: Path) -> str | None:
    if not (declared := _ENCODING.match(data)):
        return None
    name = declared[1].decode("latin-1")
    try:
        codec = codecs.lookup(name).name
    except (LookupError, ValueError):
        if data.isascii():
            return None
        advice = f"give the right one, such as {Option('encoding', 'cp1252')}"
        raise ValueError(f"{path} declares the unknown encoding {show(name)}; {advice}") from None
    # The bytes tell one form of Unicode from another more reliably than the declaration does.
    return None if codec.startswith("utf") or codec == "ascii" else codec


def _check_attributes(element: Element) -> None:
    allowed = [name.removesuffix("?") for name in _ATTRIBUTES[element.tag]]
    for name in element.attributes:
        if name not in allowed and not _ABOUT_XML.fullmatch(name):
            hint = spelling_hint(name, allowed)
            raise element.fault(f"<{element.tag}> has the unknown attribute {show(name)}{hint}")
    for name in sorted(_REQUIRED[element.tag] - element.attributes.keys()):
        raise element.fault(f"<{element.tag}> lacks the attribute {show(name)}")


class _ElementParser:
    def __init__(self, file: str, text: str, left_out: set[Element]) -> None:
        self.file, self.left_out = file, left_out
        self.open = [Element("", {}, file, 1, [])]  # the document, and the unclosed elements in it
        self.prefix = ""  # of the root's namespace
        self.ampersands = text.count("&")
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.characters
        parser.EntityDeclHandler = self.entity
        parser.AttlistDeclHandler = self.attribute_list

    def fault(self, message: str, kind: type[ValueError] = ValueError, back: int = 0) -> ValueError:
        """An error at the parser's line, or `back` lines before it."""
        return kind(f"{self.file}, line {self.parser.CurrentLineNumber - back}: {message}")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.open) == 1:  # the root
            if tag.rpartition(":")[2] != "opsa-mef":
                raise self.fault(f"an Open-PSA model starts with <opsa-mef>, not <{tag[:60]}>")
            self.prefix = tag.removesuffix("opsa-mef")
        tag = tag.removeprefix(self.prefix)
        element = Element(tag, attributes, self.file, self.parser.CurrentLineNumber, [])
        parent = self.open[-1]
        self.open.append(element)
        if tag in _EVENT_TREE_TAGS or parent in self.left_out:
            if tag.startswith("define-") and tag not in _EVENT_TREE_TAGS:
                raise element.fault(f"<{tag}> does not belong in <{parent.tag}>")
            self.left_out.add(element)
            return
        if tag in _UNSUPPORTED:
            raise element.fault(f"{element} is not supported: {_UNSUPPORTED[tag]}")
        if (required := _REQUIRED.get(tag)) is None:
            raise element.fault(f"unknown element <{tag[:60]}>{spelling_hint(tag, _REQUIRED)}")
        if attributes.keys() != required:
            _check_attributes(element)
        if tag in _REMARKS or parent.tag in _REMARKS:
            # A remark holds nothing that counts, so that leaving it out loses nothing.
            is_listed = parent.tag == "attributes"
            if parent.tag in ("label", "attribute") or (tag == "attribute") != is_listed:
                raise element.fault(f"<{tag}> does not belong in <{parent.tag}>")
        else:
            parent.children.append(element)

    def end(self, _: str) -> None:
        if (element := self.open.pop()) in self.left_out:
            return
        fewest, most = _CHILD_COUNTS[element.tag]
        if not fewest <= (found := len(element.children)) <= most:
            span = f"at least {fewest}" if most == _MANY else f"{fewest} to {most}"
            count = most if fewest == most else span
            raise element.fault(f"{element} holds {found} elements, but takes {count}")

    def characters(self, text: str) -> None:
        if not text.isspace() and self.open[-1].tag != "label":
            back = text.lstrip().count("\n")  # the parser is at the end of the text
            raise self.fault(f"stray text {show(text.strip())} in <{self.open[-1].tag}>", back=back)

    def entity(self, name: str, is_parameter: bool, value: str | None, *_: str | None) -> None:
        """Refuse an XML entity unless it is plain text, since nested ones can expand hugely."""
        if value is None:
            advice = "give all of the model's files together"
            raise self.fault(f"the external entity {show(name)} is not read; {advice}")
        if is_parameter or "&" in value or "<" in value:
            raise self.fault(f"the entity {show(name)} is not plain text, and is not read")
        if len(value) * self.ampersands > _MOST_BYTES:
            raise self.fault(f"the entity {show(name)} may expand too far", TooLargeError)

    def attribute_list(self, tag: str, name: str, kind: str, default: str | None, _: int) -> None:
        if default is not None and len(default) > 100:  # each element would get a copy
            raise self.fault(f"the default of {show(name)} is too long", TooLargeError)


def parse_xml(path: Path, encoding: str | None, left_out: set[Element]) -> Element:
    """A file's root element, without labels or other remarks. Event trees go to `left_out`."""
    data = read_bytes(path, _MOST_BYTES)
    text = decode_text(data, path, encoding or _declared_code_page(data, path))
    if declaration := _DECLARATION.match(text):  # ours replaces it, and lines keep their numbers
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    reader = _ElementParser(str(path), text, left_out)
    try:
        reader.parser.Parse(_STANDING_ALONE + text.rstrip(), True)
    except expat.ExpatError as error:
        problem, inner = expat.ErrorString(error.code), reader.open[-1]
        within = f", in the <{inner.tag}> of line {inner.line}" if inner.tag else ""
        raise ValueError(f"{path}, line {error.lineno}: not valid XML: {problem}{within}") from None
    return reader.open[0].children.pop()
