"""Declaring options, alone and in the groups that commands share, and reading their values.

A command's parameter `max_tests: Annotated[Text, "COUNT", "A limit on n."]` declares the option
`--max-tests COUNT` with its help. The first text may be left out, or may name other flags, as in
"-o --output FILE". For anything more, annotate with `typer.Option` or `typer.Argument`.

A number in an option is read as in a file, except that a comma separates values where it can.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from decimal import Decimal, InvalidOperation
from enum import StrEnum
from fractions import Fraction
from typing import Annotated, Any, get_args

import typer

from npi_fast.core.arguments import as_count, as_prior, as_target, show, target_text
from npi_fast.core.results import named_bound
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.reading import numerals

_PROBABILITIES = ("p", "alpha", "confidence")
_COUNT_EXAMPLES = "whole numbers such as 7, 1,2,5, 8:12 or 10:1000:10"
_MOST_LISTED = 10**6  # values of an axis that is not one range, and so must be spelled out


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def given_flags(group: Any) -> list[str]:
    """The flags that were given, of an option group whose fields are named for their flags."""
    names = (field.name for field in fields(group))
    return [flag_of(name) for name in names if getattr(group, name) not in (None, False, [])]


def _with_typer_option(parameter: inspect.Parameter) -> inspect.Parameter:
    """A parameter with a `typer.Option` in place of the usage and help texts in its annotation."""
    kind, *usage, help = get_args(parameter.annotation)
    if not isinstance(help, str):
        return parameter
    words = " ".join(usage).split()
    metavar = words.pop() if words and not words[-1].startswith("-") else None
    option = typer.Option(*(words or [flag_of(parameter.name)]), metavar=metavar, help=help)
    return parameter.replace(annotation=Annotated[kind, option])


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """A command as Typer needs it, with a parameter for each option of its option groups.

    An option group is a dataclass whose fields are options, and a command takes one as a parameter
    of that type. A group's own options are listed before those that it inherits. A parameter of the
    command itself replaces a group's option of the same name.
    """
    own = inspect.signature(command).parameters
    members: dict[str, list[str]] = {}  # the names of each group's options
    parameters: list[inspect.Parameter] = []
    for name, parameter in own.items():
        if is_dataclass(group := parameter.annotation) and isinstance(group, type):
            declared = inspect.signature(group).parameters
            listed = (x for base in group.__mro__ for x in inspect.get_annotations(base))
            members[name] = [x for x in dict.fromkeys(listed) if x not in own]
            parameters += [declared[x] for x in members[name]]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        for name, names in members.items():
            values[name] = own[name].annotation(**{x: values.pop(x) for x in names})
        command(**values)

    # Typer reads both of these.
    keywords = [_with_typer_option(x).replace(kind=x.KEYWORD_ONLY) for x in parameters]
    vars(expanded)["__signature__"] = inspect.Signature(keywords)
    expanded.__annotations__ = {x.name: x.annotation for x in keywords}
    return expanded


DecimalMark = StrEnum("DecimalMark", "point comma")
Format = StrEnum("Format", "table csv tsv json")
Text = str | None
Texts = list[str] | None  # of an option that may be repeated

BoundNames = Annotated[str, "--bounds NAMES", "Any of lower, upper, lower_failure, upper_failure."]
Log = Annotated[bool, "--log", "Give natural logarithms."]
Exact = Annotated[bool, "--exact", "Give fractions, such as 1/66."]
Budget = Annotated[Text, "--budget COST", "Spend at most this much."]
FormatOption = Annotated[Format, "--format", "All but table have full precision."]
FileOutput = Annotated[
    Text, "-o --output FILE", "Write a .csv, .tsv, .json, .txt, .xlsx or .parquet file."
]
Overwrite = Annotated[bool, "--overwrite", "Replace an earlier output."]
Plot = Annotated[Text, "--plot FILE", "Also draw a picture: .png, .svg or .pdf."]
Modes = Annotated[Text, "--modes HEADER", "The column of lifetimes that says how each unit failed."]
Count = Annotated[Text, "--count HEADER", "Each row is one test; this column says if it passed."]
Passed = Annotated[Texts, "--passed VALUE", "With --count: what means passed; may be repeated."]


@dataclass(frozen=True)
class ReadingOptions:
    """The options of every command that reads a user's sheet: its form and its columns."""

    sheet: Annotated[Text, "NAME", "The sheet of a workbook."] = None
    encoding: Annotated[Text, "NAME", "The file's code page, if it is not Unicode."] = None
    decimal: Annotated[DecimalMark | None, "The file's decimal mark, where 1,000 is unclear."] = (
        None
    )
    column: Annotated[
        Texts,
        "NAME=HEADER",
        "Which column holds a quantity, such as failures=Rejects; may be repeated.",
    ] = None
    ignore: Annotated[
        Texts, "HEADER", "A column left out on purpose, or all unread ones; may be repeated."
    ] = None

    @functools.cached_property
    def headers(self) -> dict[str, str]:
        """The header that --column gives for each quantity."""
        headers: dict[str, str] = {}
        for pair in self.column or ():
            name, equals, header = (part.strip() for part in pair.partition("="))
            if not equals:
                raise ValueError(
                    f"--column takes NAME=HEADER, as in time=Hours or n=Runs; not {show(pair)}"
                )
            add_header(headers, name, header, pair)
        return headers


def add_header(headers: dict[str, str], quantity: str, header: str, typed: str) -> None:
    """Record a quantity's column header. If it has one already, raise, quoting `typed`."""
    if quantity in headers:
        raise ValueError(f"--column {typed} names a quantity for the second time")
    headers[quantity] = header


@contextmanager
def reading_files(source: str) -> Iterator[None]:
    """Report a file that cannot be opened as bad input, and not as a failed run."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot read {error.filename or source}: {error.strerror}") from None


def parse_number(name: str, text: str, is_whole: bool = False) -> Decimal:
    """The number in the option `name`. Other text raises InvalidOperation, with no message."""
    text = numerals.clean_text(text)
    if unclear := numerals.AMBIGUOUS_NUMBER.fullmatch(text):
        grouped, decimal = numerals.two_readings(text)
        if unclear[1] == "," or (is_whole and "." in decimal):
            raise ValueError(
                f"--{name} {text} could mean {grouped} or {decimal}; write one of those"
            )
        warn(
            f"--{name} {text} was read as {decimal}, not as {grouped}; for that, leave out the point"
        )
    if re.fullmatch(r"\d+( \d+)+", text):
        if not re.fullmatch(r"\d{1,3}( \d{3})+", text):
            raise ValueError(f"--{name} has {show(text)}; put a comma between values")
        if " 0" not in text:
            warn(f"--{name} {text} was read as one number; for a list, put a comma between values")
    with suppress(InvalidOperation):
        return Decimal(text)
    with suppress(ValueError):
        return numerals.read_number(text, None)
    raise InvalidOperation


def parse_count(name: str, text: str, examples: str = "whole numbers such as 7") -> int:
    try:
        return as_count(f"--{name}", parse_number(name, text, is_whole=True))
    except InvalidOperation:
        raise ValueError(f"--{name} takes {examples}, not {show(text)}") from None


def parse_amount(name: str, text: str | None) -> Any:
    """The cost or budget in the option `name`, as text that the library reads exactly."""
    if text is None:
        return None
    with suppress(InvalidOperation, ZeroDivisionError):
        is_fraction = re.fullmatch(r"\s*\d{1,200}/\d{1,200}\s*", text)
        value = Fraction(text) if is_fraction else parse_number(name, text)
        if 0 <= value <= 10**100:
            return str(value)
    raise ValueError(f"--{name} takes a number from 0 up to 1e100, not {show(text)}")


def parse_probability(name: str, text: str) -> Fraction:
    for read in (as_target, numerals.read_probability):
        with suppress(ValueError):
            return read(text)
    raise ValueError(
        f"--{name} takes a probability from 0 to 1, such as 0.95, 95% or 19/20, not {show(text)}"
    )


def parse_target(name: str, text: str | None) -> str | None:
    """The probability in the option `name`, as text that the library reads exactly."""
    if text is None:
        return None
    value = parse_probability(name, text)
    return target_text(value) if value.denominator.bit_length() < 4000 else text


def split_list(text: str) -> list[str]:
    """The values in an option: split at semicolons, or if there is none, at commas."""
    return text.removesuffix(";").split(";") if ";" in text else text.split(",")


def parse_prior(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        return as_prior([float(Fraction(parse_amount("prior", x))) for x in split_list(text)])
    raise ValueError(f"--prior takes two numbers from 0, such as 0.5,0.5, not {show(text)}")


def parse_bounds(text: str) -> list[str]:
    names = [name.strip().replace("-", "_") for name in text.split(",")]
    for name in names:
        named_bound(name, "each of --bounds")
    return list(dict.fromkeys(names))


def check_thousands(name: str, text: str) -> None:
    """Warn or refuse if a comma in a list of numbers may have been meant to group thousands."""
    if ";" in text:
        return
    if re.search(r",0\d", text):
        raise ValueError(
            f"--{name} has {show(text)}, but a comma parts values; write 1000, not 1,000"
        )
    for part in text.split(":"):
        # 100,200 and 50,100,200 are far more likely lists, and 1,250,500 a number.
        found = re.fullmatch(r"([1-9]\d{0,2}),(\d{3})|[1-9](,\d{3}){2,}", part.strip())
        if found and not (found[1] and 100 <= int(found[1]) <= int(found[2])):
            warn(
                f"in --{name} {text} a comma was taken to part values, not as in "
                f"{part.strip().replace(',', '')}; a semicolon, or a space after the comma, says so"
            )


def _parse_range(name: str, text: str, is_count: bool) -> tuple[Any, Any, Any]:
    """The first value, last value and step of FIRST:LAST:STEP, or of a single value."""
    values: list[Any] = [
        parse_count(name, part, _COUNT_EXAMPLES) if is_count else parse_probability(name, part)
        for part in text.split(":")
    ]
    if len(values) == 1:
        return values[0], values[0], 1
    if len(values) > 3 or (len(values) == 2 and not is_count):
        raise ValueError(f"--{name} has {show(text)}, but a range is FIRST:LAST:STEP")
    first, last, step = [*values, 1][:3]
    if first > last or not step:
        raise ValueError(f"--{name} has {show(text)}, but a range must rise, by a step above 0")
    return first, last, step


def _probability_ranges(name: str, text: str) -> list[tuple[Any, Any, Any]]:
    """(first, last, step) for each value or range in a list of probabilities."""
    readings, errors = [], []
    for values in (split_list(text), text.split(", ")):  # "0,95" is 0.95, but "0,1" is 0 and 1
        try:
            readings.append([_parse_range(name, value, False) for value in values])
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if not errors and readings[0] != readings[1] and ";" not in text and name != "alpha":
        warn(f"in --{name} {text} the comma was taken to part values, not as a decimal mark")
    elif re.fullmatch(r"\d\d,\d\d+ ?%", text):
        warn(f"--{name} {text} was read as one value; for two, write {text.replace(',', '%,')}")
    return readings[0]


def parse_axis(name: str, text: str, of_probabilities: bool = False) -> Sequence[Any]:
    """An AXIS option's values: counts, or probabilities as exact texts. Ranges include both ends."""
    name = name.replace("_", "-")  # as in the flag
    is_count = not of_probabilities and name not in _PROBABILITIES
    if is_count:
        check_thousands(name, text)
        ranges = [_parse_range(name, piece, True) for piece in split_list(text)]
    else:
        ranges = _probability_ranges(name, text)
    if len(ranges) == 1 and is_count:
        first, last, step = ranges[0]
        return range(first, last + 1, step)
    lengths = [(last - first) // step + 1 for first, last, step in ranges]
    if sum(lengths) > _MOST_LISTED:
        raise TooLargeError(
            f"--{name} lists {show(sum(lengths))} values, past the limit of {_MOST_LISTED:,}"
        )
    pieces = zip(ranges, lengths, strict=True)
    values = [first + i * step for (first, _, step), length in pieces for i in range(length)]
    return values if is_count else [target_text(value) for value in values]


def one_count(name: str, text: str) -> int:
    """The single count in the option `name`, which is read as an AXIS of one value."""
    axis = parse_axis(name, text)
    if len(axis) > 1:
        raise ValueError(f"--{name} takes one number here, not {len(axis):,}")
    return int(axis[0])


def optional_count(name: str, text: str | None) -> int | None:
    return None if text is None else one_count(name, text)
