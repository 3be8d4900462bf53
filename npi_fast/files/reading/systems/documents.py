"""Reading TOML or JSON as nested values that know their keys, so that errors can name them."""

import json
import re
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from npi_fast.core.arguments import as_count, show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.reading.formats.text import decode_text, read_bytes
from npi_fast.files.reading.numerals import AMBIGUOUS_NUMBER, clean_text, read_number, two_readings
from npi_fast.files.reading.sheets.headings import HeadingRank, classify_heading, word_set
from npi_fast.files.reading.sheets.row_checks import prefix_errors
from npi_fast.files.reading.systems.builder import NameIndex

_MOST_BYTES = 2**21
_REMARKS = word_set("description note notes comment comments remark remarks")
_FENCED = re.compile(r"(\s*+)```\w*+[ \t]*+(\n.*)```", re.DOTALL)
# The TOML parser takes quadratic time and memory on a dotted key; no real one has so many parts.
_LONG_KEY = re.compile(
    r"""(?m)(?:^|[{,\[])[ \t]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')"""
    r"[ \t]*+\.[ \t]*+){32}"
)
_Result = TypeVar("_Result")
Fields = dict[str, "FileValue"]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {show(key)} is given twice")
        table[key] = value
    return table


class FileValue(NamedTuple):
    """A value in a TOML or JSON file, with its key path for messages, as in `subsystems[2].k`."""

    value: Any
    place: str  # lists are counted from 1

    def fault(self, message: str) -> ValueError:
        return ValueError(f"{self.place}: {message}" if self.place else message)

    def check(self, function: Callable[..., _Result], *arguments: Any, **keywords: Any) -> _Result:
        """Call a function, and put this value's key path before any ValueError that it raises."""
        with prefix_errors(self.place):
            return function(*arguments, **keywords)

    def expected(self, what: str) -> ValueError:
        kinds = {dict: "a table", list: "a list", type(None): "null"}
        return self.fault(f"expected {what}, not {kinds.get(type(self.value)) or show(self.value)}")

    def table(self) -> Fields:
        if not isinstance(self.value, dict):
            raise self.expected("a table of keys and values")
        table = self.check(_without_repeats, [(key.strip(), x) for key, x in self.value.items()])
        prefix = f"{self.place}." if self.place else ""
        return {key: FileValue(value, prefix + key) for key, value in table.items()}

    def fields(self, required: Sequence[str], optional: Sequence[str] = ()) -> Fields:
        """This TOML or JSON table's values by key. A key's synonym is read as that key, and keys
        for remarks are skipped. Any other unknown key, or a missing required one, is an error."""
        known, table = [*required, *optional], Fields()
        for written, value in self.table().items():
            key, meaning = written.casefold(), classify_heading(written)
            if key not in known and meaning is not None and meaning.rank < HeadingRank.UNSURE:
                key = meaning.term
            if key in _REMARKS:
                continue
            if key not in known:
                raise self.unknown("key", written, known)
            if key in table:
                raise self.fault(f"{key} is given twice, the second time as {show(written)}")
            table[key] = value
        for key in required:
            if key not in table:
                raise self.fault(f"the key {show(key)} is missing")
        # An optional key whose value is null counts as left out.
        return {key: x for key, x in table.items() if x.value is not None or key in required}

    def unknown(self, what: str, name: str, known: Sequence[str]) -> ValueError:
        hint = NameIndex(known).hint(name) or f"; known: {', '.join(known[:12])}"
        return self.fault(f"unknown {what} {show(name)}{hint}")

    def items(self) -> list["FileValue"]:
        if not isinstance(self.value, list):
            raise self.expected("a list")
        return [FileValue(value, f"{self.place}[{i}]") for i, value in enumerate(self.value, 1)]

    def name(self) -> str:
        """The value as a name. A whole number will do, so that 1 and "1" are the same node."""
        if isinstance(self.value, Decimal):
            return str(self.check(as_count, "a number as a name", self.value))
        if type(self.value) not in (str, int) or not str(self.value).strip():
            raise self.expected("a name")
        return str(self.value).strip()

    def number(self) -> Any:
        """The value as a Decimal if it is numeric text, such as "0,95"; or else unchanged."""
        if not isinstance(self.value, str | Decimal):
            return self.value
        text = clean_text(str(self.value))
        if unclear := AMBIGUOUS_NUMBER.fullmatch(text):
            grouped, decimal = two_readings(text)
            if unclear[1] == ",":
                raise self.fault(f"{text} could mean {grouped} or {decimal}; write one of those")
            if isinstance(self.value, str) or text.endswith("0"):  # a bare 2.125 is plain enough
                warn(f"{self.place}: {text} was read as {decimal}, not as {grouped}")
        try:
            return Decimal(text)
        except InvalidOperation:
            with suppress(ValueError):
                return read_number(text, None)
        return self.value

    def integer(self) -> int:
        if type(number := self.number()) in (int, Decimal):
            with suppress(ValueError):
                return as_count("count", number)
        raise self.expected("a whole number from 0 to 1e15")

    def boolean(self, meaning: str = "true or false") -> bool:
        if not isinstance(self.value, bool):
            raise self.expected(meaning)
        return self.value


def _parse(text: str, is_json: bool) -> Any:
    if is_json:
        return json.loads(text, parse_float=Decimal, object_pairs_hook=_without_repeats)
    if _LONG_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text, parse_float=Decimal)


def read_document(path: Path, encoding: str | None) -> FileValue:
    """Parse a file: as JSON if its name ends in .json or it starts with a brace, else as TOML."""
    text = decode_text(read_bytes(path, _MOST_BYTES), path, encoding)
    if fenced := _FENCED.fullmatch(text.rstrip()):  # as copied from a page
        text = fenced[1] + fenced[2]  # lines keep their numbers
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        try:
            return FileValue(_parse(text, is_json), "")
        except (json.JSONDecodeError, tomllib.TOMLDecodeError):
            # Text pasted from a page or a mail has no-break spaces, which neither format allows.
            return FileValue(_parse(text.replace("\xa0", " "), is_json), "")
    except RecursionError:
        raise TooLargeError(f"{path} is nested too deeply to describe a system") from None
    except InvalidOperation:
        raise ValueError(f"{path} holds a number whose exponent is out of range") from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
