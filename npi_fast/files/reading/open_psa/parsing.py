"""One XML file as elements, each checked against the grammar as it is read.

expat has no limit on depth, gives line numbers, and opens no file or address by itself.
"""

from pathlib import Path
from xml.parsers import expat

from npi_fast.domain import show
from npi_fast.errors import TooLargeError
from npi_fast.files.reading.open_psa.elements import Element, suggestion
from npi_fast.files.reading.open_psa.grammar import MANY, RULES, UNSUPPORTED, Rule
from npi_fast.files.reading.open_psa.texts import MOST_BYTES, read_xml_text

_REMARKS = frozenset(["label", "attributes", "attribute"])
_ABOUT_XML = ("xmlns:", "xml:", "xsi:")


def _is_about_xml(attribute: str) -> bool:
    is_schema = attribute.endswith((":schemaLocation", ":noNamespaceSchemaLocation"))
    return is_schema or attribute == "xmlns" or attribute.startswith(_ABOUT_XML)


def _check_attributes(element: Element, rule: Rule) -> None:
    for name in element.attributes:
        if name not in rule.allowed and not _is_about_xml(name):
            hint = suggestion(name, rule.allowed)
            raise element.fault(f"<{element.tag}> has the unknown attribute {show(name)}{hint}")
    for name in sorted(rule.required - element.attributes.keys()):
        raise element.fault(f"<{element.tag}> lacks the attribute {show(name)}")


def _unknown(element: Element) -> ValueError:
    name = element.attributes.get("name") or element.attributes.get("file")
    if element.tag in UNSUPPORTED:
        named = f"<{element.tag}> {show(name)}" if name else f"<{element.tag}>"
        return element.fault(f"{named} is not supported: {UNSUPPORTED[element.tag]}")
    return element.fault(f"unknown element <{element.tag[:60]}>{suggestion(element.tag, RULES)}")


def _miscounted(element: Element, rule: Rule) -> ValueError:
    if rule.most == MANY:
        count = f"at least {rule.fewest}"
    else:
        count = str(rule.most) if rule.fewest == rule.most else f"{rule.fewest} to {rule.most}"
    named = f" {show(element.name)}" if "name" in element.attributes else ""
    found = len(element.children)
    return element.fault(f"<{element.tag}>{named} holds {found} elements, but takes {count}")


class _Reader:
    def __init__(self, file: str, text: str) -> None:
        self.file = file
        self.document = Element("", {}, file, 1)
        self.open = [self.document]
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
        return Element("", {}, self.file, self.parser.CurrentLineNumber)

    def start_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] != "opsa-mef":
            raise self.here().fault(f"an Open-PSA model starts with <opsa-mef>, not <{tag[:60]}>")
        self.prefix = tag.removesuffix("opsa-mef")
        self.parser.StartElementHandler = self.start
        self.start(tag, attributes)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.removeprefix(self.prefix)
        element = Element(tag, attributes, self.file, self.parser.CurrentLineNumber)
        if (rule := RULES.get(tag)) is None:
            raise _unknown(element)
        if attributes.keys() != rule.required:
            _check_attributes(element, rule)
        parent = self.open[-1]
        if tag in _REMARKS or parent.tag in _REMARKS:
            # A remark holds nothing that counts, so that leaving it out loses nothing.
            is_listed = parent.tag == "attributes"
            if parent.tag in ("label", "attribute") or (tag == "attribute") != is_listed:
                raise element.fault(f"<{tag}> does not belong in <{parent.tag}>")
        else:
            parent.children.append(element)
        self.open.append(element)

    def end(self, _: str) -> None:
        element = self.open.pop()
        rule = RULES[element.tag]
        if not rule.fewest <= len(element.children) <= rule.most:
            raise _miscounted(element, rule)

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
        if len(value) * self.ampersands > MOST_BYTES:
            raise self.here().fault(f"the entity {show(name)} may expand too far", TooLargeError)

    def attribute_list(self, tag: str, name: str, kind: str, default: str | None, _: int) -> None:
        if default is not None and len(default) > 100:  # each element would get a copy
            raise self.here().fault(f"the default of {show(name)} is too long", TooLargeError)


def parse(path: Path, encoding: str | None) -> Element:
    """The root element, without labels and attributes, which are remarks."""
    text = read_xml_text(path, encoding)
    reader = _Reader(str(path), text)
    try:
        reader.parser.Parse(text, True)
    except expat.ExpatError as error:
        problem, inner = expat.ErrorString(error.code), reader.open[-1]
        within = f", in the <{inner.tag}> of line {inner.line}" if inner.tag else ""
        raise ValueError(f"{path}, line {error.lineno}: not valid XML: {problem}{within}") from None
    return reader.document.children.pop()
