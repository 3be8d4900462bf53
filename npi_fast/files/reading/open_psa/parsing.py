"""One XML file as elements, each checked against the grammar as it is read.

expat has no limit on depth, gives line numbers, and opens no file or address by itself.
"""

import codecs
import re
from pathlib import Path
from xml.parsers import expat

from npi_fast.domain import show
from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.files.reading.formats.decoding import decode_text
from npi_fast.files.reading.open_psa.elements import MANY, RULES, UNSUPPORTED, Element, suggestion

_MOST_BYTES = 2**26
_DECLARATION = re.compile(r"\s*+<\?xml\s[^>]*+>")
_ENCODING = re.compile(rb"""\s*+<\?xml\s[^>]{0,200}?encoding\s*=\s*["']([^"'>]+)["']""")
# In a document that does not stand alone, expat drops an undefined entity from an attribute.
_STANDING_ALONE = '<?xml version="1.0" standalone="yes"?>'
_REMARKS = frozenset(["label", "attributes", "attribute"])
_ABOUT_XML = re.compile(r"xmlns|(xmlns|xml|xsi):.*|.*:(schema|noNamespaceSchema)Location")


def _declared_code_page(data: bytes, path: Path) -> str | None:
    """None for Unicode, whose bytes say which kind they are more reliably than the declaration."""
    if not (declared := _ENCODING.match(data)):
        return None
    name = declared[1].decode("latin-1")
    try:
        codec = codecs.lookup(name).name
    except (LookupError, ValueError):
        if data.isascii():
            return None
        advice = "give the right one, such as --encoding cp1252"
        raise ValueError(f"{path} declares the unknown encoding {show(name)}; {advice}") from None
    return None if codec.startswith("utf") or codec == "ascii" else codec


def _xml_text(path: Path, encoding: str | None) -> str:
    """Text for the parser, with every line where it was, and a declaration of our own."""
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise TooLargeError(f"{path} is larger than the limit of {describe_bytes(_MOST_BYTES)}")
    text = decode_text(data, str(path), encoding or _declared_code_page(data, path))
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if not (text := text.rstrip()):
        raise ValueError(f"{path} is empty")
    return _STANDING_ALONE + text


def _check_attributes(element: Element) -> None:
    rule = RULES[element.tag]
    for name in element.attributes:
        if name not in rule.allowed and not _ABOUT_XML.fullmatch(name):
            hint = suggestion(name, rule.allowed)
            raise element.fault(f"<{element.tag}> has the unknown attribute {show(name)}{hint}")
    for name in sorted(rule.required - element.attributes.keys()):
        raise element.fault(f"<{element.tag}> lacks the attribute {show(name)}")


def _unknown(element: Element) -> ValueError:
    if element.tag in UNSUPPORTED:
        return element.fault(f"{element} is not supported: {UNSUPPORTED[element.tag]}")
    return element.fault(f"unknown element <{element.tag[:60]}>{suggestion(element.tag, RULES)}")


class _Reader:
    def __init__(self, file: str, text: str) -> None:
        self.file = file
        self.open = [Element("", {}, file, 1, [])]  # the document, and the elements within it
        self.prefix = ""  # of the root's namespace
        self.ampersands = text.count("&")
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self.start_root
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.characters
        parser.EntityDeclHandler = self.entity
        parser.AttlistDeclHandler = self.attribute_list

    def here(self) -> Element:
        return Element("", {}, self.file, self.parser.CurrentLineNumber, [])

    def start_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] != "opsa-mef":
            raise self.here().fault(f"an Open-PSA model starts with <opsa-mef>, not <{tag[:60]}>")
        self.prefix = tag.removesuffix("opsa-mef")
        self.parser.StartElementHandler = self.start
        self.start(tag, attributes)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.removeprefix(self.prefix)
        element = Element(tag, attributes, self.file, self.parser.CurrentLineNumber, [])
        if (rule := RULES.get(tag)) is None:
            raise _unknown(element)
        if attributes.keys() != rule.required:
            _check_attributes(element)
        parent = self.open[-1]
        if tag in _REMARKS or parent.tag in _REMARKS:
            # A remark holds nothing that counts, so that leaving it out loses nothing.
            is_listed = parent.tag == "attributes"
            if parent.tag in ("label", "attribute") or (tag == "attribute") != is_listed:
                raise element.fault(f"<{tag}> does not belong in <{parent.tag}>")
        else:
            parent.children.append(element)
        self.open.append(element)

    def end(self, tag: str) -> None:
        element = self.open.pop()
        fewest, most, _, _ = RULES[element.tag]
        if not fewest <= (found := len(element.children)) <= most:
            count = {MANY: f"at least {fewest}", fewest: fewest}.get(most, f"{fewest} to {most}")
            raise element.fault(f"{element} holds {found} elements, but takes {count}")

    def characters(self, text: str) -> None:
        if not text.isspace() and self.open[-1].tag != "label":
            place = self.here()
            place.line -= text.lstrip().count("\n")  # the parser is at the end of the text
            raise place.fault(f"stray text {show(text.strip())} in <{self.open[-1].tag}>")

    def entity(self, name: str, is_parameter: bool, value: str | None, *_: str | None) -> None:
        """Only an entity of plain text is allowed, which cannot multiply."""
        if value is None:
            advice = "give all of the model's files together"
            raise self.here().fault(f"the external entity {show(name)} is not read; {advice}")
        if is_parameter or "&" in value or "<" in value:
            raise self.here().fault(f"the entity {show(name)} is not plain text, and is not read")
        if len(value) * self.ampersands > _MOST_BYTES:
            raise self.here().fault(f"the entity {show(name)} may expand too far", TooLargeError)

    def attribute_list(self, tag: str, name: str, kind: str, default: str | None, _: int) -> None:
        if default is not None and len(default) > 100:  # each element would get a copy
            raise self.here().fault(f"the default of {show(name)} is too long", TooLargeError)


def parse(path: Path, encoding: str | None) -> Element:
    """The root element, without labels and attributes, which are remarks."""
    text = _xml_text(path, encoding)
    reader = _Reader(str(path), text)
    try:
        reader.parser.Parse(text, True)
    except expat.ExpatError as error:
        problem, inner = expat.ErrorString(error.code), reader.open[-1]
        within = f", in the <{inner.tag}> of line {inner.line}" if inner.tag else ""
        raise ValueError(f"{path}, line {error.lineno}: not valid XML: {problem}{within}") from None
    return reader.open[0].children.pop()
