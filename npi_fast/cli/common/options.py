"""Options that several commands share, and reading an axis from text.

Options for axes whose names only a table or a system file knows, such as --n-pump.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from npi_fast.cli.common.option_values import check_thousands, count, probability, values_of
from npi_fast.core.arguments import excess_message, show, target_text
from npi_fast.core.results import named_bound
from npi_fast.errors import TooLargeError, warn

_OF_A_TYPE = ("--n", "--s", "--failures")  # these also take TYPE=AXIS

NamedAxes = Annotated[
    list[str] | None,
    typer.Option(
        "--axis",
        metavar="NAME=AXIS",
        help="Any axis by its name; --NAME AXIS is short for it. May be repeated.",
    ),
]


class CommandWithAxes(TyperCommand):
    """Reads both --n-pump 1:50 and --n pump=1:50 as --axis n-pump=1:50."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        is_flag = {
            flag: getattr(parameter, "is_flag", False)
            for parameter in self.get_params(ctx)
            for flag in parameter.opts
            if flag.startswith("-")
        }
        done, rest = list[str](), list(args)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            flag, joined, value = word.partition("=")
            is_known, is_long = flag in is_flag, flag.startswith("--")
            # Without a value, an unknown option is a mistyped flag, which the parser will name.
            has_value = joined or (rest and (is_known or not re.match(r"-\D", rest[0])))
            if not (is_known or is_long) or is_flag.get(flag) or not has_value:
                done.append(word)
                continue
            value = value if joined else rest.pop(0)
            if not is_known:
                done += ["--axis", f"{flag[2:]}={value}"]
            elif flag in _OF_A_TYPE and "=" in value:
                done += ["--axis", f"{flag[2:]}_{value}"]
            else:
                done += [word] if joined else [word, value]
        return super().parse_args(ctx, [*done, *rest])


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def axis_texts(pairs: Iterable[str] | None, **declared: str | None) -> list[tuple[str, str]]:
    """Each name as it was typed, with its text: from a command's own options, and from --axis."""
    texts = [(name, text) for name, text in declared.items() if text is not None]
    for pair in pairs or ():
        name, _, text = pair.rpartition("=")  # a type's name may hold one too
        if not name:
            raise ValueError(f"--axis takes a name, = and values, such as n=1:50, not {show(pair)}")
        texts.append((name, text))
    return texts


def _joined(name: str) -> str:
    return re.sub("[- ]", "_", name)


def _meant(typed: str, known: Collection[str]) -> str:
    """The known name that is spelled so, or else the only one that nearly is."""
    for form in (lambda x: re.sub("[-_]", "_", x, count=1), _joined, lambda x: _joined(x).lower()):
        if len(alike := [name for name in known if form(name) == form(typed)]) == 1:
            return alike[0]
    return _joined(typed)


def by_name(texts: Iterable[tuple[str, str]], names: Mapping[str, str]) -> dict[str, str]:
    """The texts by what they name. `names` maps each spelling to that; others stay as they are."""
    found: dict[str, str] = {}
    for typed, text in texts:
        name = _meant(typed, names)
        if (name := names.get(name, name)) in found:
            raise ValueError(f"{flag_of(name)} is given twice; list its values in one, as in 1,2,5")
        found[name] = text
    return found


_PROBABILITIES = ("p", "alpha", "confidence")
_AXES = "whole numbers such as 7, 1,2,5, 8:12 or 10:1000:10"
_MOST_LISTED = 10**6  # values of an axis that is not one range, and so must be spelled out


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    tsv = "tsv"
    json = "json"


def option(flag: str, metavar: str | None, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, show_default=False)


def _axis_option(flag: str, meaning: str) -> Any:
    return option(flag, "AXIS", meaning)


N = Annotated[
    str | None, _axis_option("--n", "Components tested. An AXIS is 7, 1,2,5, 8:12 or 10:1000:10.")
]
S = Annotated[str | None, _axis_option("--s", "Tests that succeeded.")]
Failures = Annotated[str | None, _axis_option("--failures", "Tests that failed.")]
M = Annotated[str | None, _axis_option("--m", "Components in the system.")]
K = Annotated[str | None, _axis_option("--k", "Components that must work.")]
Spares = Annotated[
    str | None, _axis_option("--spares", "Components that may fail, in place of --k.")
]
P = Annotated[str | None, _axis_option("--p", "Targets, such as 0.9,0.99 or 95% or 0.9:0.99:0.01.")]
Confidence = Annotated[
    str | None, _axis_option("--confidence", "Of each limit by itself, such as 0.9,0.95 or 95%.")
]
BoundNames = Annotated[
    str,
    typer.Option(
        "--bounds", metavar="NAMES", help="Any of lower, upper, lower_failure, upper_failure."
    ),
]
Log = Annotated[bool, typer.Option("--log", help="Give natural logarithms.")]
FormatOption = Annotated[
    Format, typer.Option("--format", help="All but table have full precision.")
]
FileOutput = Annotated[
    str | None,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write a .csv, .tsv, .json, .txt, .xlsx or .parquet file.",
    ),
]
TableOutput = Annotated[
    str | None, typer.Option("-o", "--output", metavar="TABLE", help="The folder or URL to write.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier output.")]
Chunks = Annotated[
    str | None,
    typer.Option("--chunks", metavar="LENGTHS", help="Chunk lengths, such as n=10,m=50."),
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers", min=1, max=1024, help="Write on a local Dask cluster of so many processes."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Write on this Dask cluster.")
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The file's code page, if it is not Unicode."),
]
Input = Annotated[
    str | None,
    typer.Option(
        "--input",
        "-i",
        metavar="FILE",
        help="Cases in CSV, TSV, xlsx or Parquet; - is standard input.",
    ),
]
SheetName = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")
]
DecimalOption = Annotated[
    DecimalMark | None,
    typer.Option("--decimal", help="The file's decimal mark, where 1,000 is unclear."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADER",
        help="Which column holds a quantity, such as failures=Rejects; may be repeated.",
    ),
]
Ignore = Annotated[
    list[str] | None,
    option(
        "--ignore", "HEADER", "A column left out on purpose, or all unread ones; may be repeated."
    ),
]
Modes = Annotated[
    str | None,
    option("--modes", "HEADER", "The column of lifetimes that says how each unit failed."),
]
Count = Annotated[
    str | None,
    typer.Option(
        "--count", metavar="HEADER", help="Each row is one test; this column says if it passed."
    ),
]
By = Annotated[
    list[str] | None,
    typer.Option(
        "--by", metavar="HEADER", help="With --count: a case for each value; may be repeated."
    ),
]
Passed = Annotated[
    list[str] | None,
    typer.Option(
        "--passed", metavar="VALUE", help="With --count: what means passed; may be repeated."
    ),
]
KeepForm = Annotated[
    bool,
    typer.Option(
        "--keep-form",
        help="Write cells as the file shows them, with its separator, decimal mark and encoding.",
    ),
]
Plot = Annotated[
    str | None,
    typer.Option("--plot", metavar="FILE", help="Also draw a picture: .png, .svg or .pdf."),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only estimate the table's size.")]
TablePath = Annotated[str, typer.Argument(metavar="TABLE", help="A table's folder or URL.")]


def _ends_and_step(name: str, text: str, is_count: bool) -> tuple[Any, Any, Any]:
    values: list[Any] = [
        count(name, part, _AXES) if is_count else probability(name, part)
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


def _probability_pieces(name: str, text: str) -> list[tuple[Any, Any, Any]]:
    """0,95 can only be one probability, but 0,1 is two, as 0.9,0.95 is."""
    readings, faults = [], []
    for values in (values_of(text), text.split(", ")):
        try:
            readings.append([_ends_and_step(name, value, False) for value in values])
        except ValueError as error:
            faults.append(error)
    if not readings:
        raise faults[0]
    if not faults and readings[0] != readings[1] and ";" not in text and name != "alpha":
        warn(f"in --{name} {text} the comma was taken to part values, not as a decimal mark")
    elif re.fullmatch(r"\d\d,\d\d+ ?%", text):
        warn(f"--{name} {text} was read as one value; for two, write {text.replace(',', '%,')}")
    return readings[0]


def parse_axis(name: str, text: str, of_probabilities: bool = False) -> Sequence[Any]:
    """Counts as a range or a list; probabilities as a list of exact texts. Both ends are included."""
    is_count = not of_probabilities and name not in _PROBABILITIES
    if is_count:
        check_thousands(name, text)
        pieces = [_ends_and_step(name, piece, True) for piece in values_of(text)]
    else:
        pieces = _probability_pieces(name, text)
    if len(pieces) == 1 and is_count:
        first, last, step = pieces[0]
        return range(first, last + 1, step)
    lengths = [(last - first) // step + 1 for first, last, step in pieces]
    if sum(lengths) > _MOST_LISTED:
        raise TooLargeError(
            f"--{name} lists {show(sum(lengths))} values, past the limit of {_MOST_LISTED:,}"
        )
    values = [
        first + i * step
        for (first, _, step), length in zip(pieces, lengths, strict=True)
        for i in range(length)
    ]
    return values if is_count else [target_text(value) for value in values]


def one_count(name: str, text: str) -> int:
    axis = parse_axis(name, text)
    if len(axis) > 1:
        raise ValueError(f"--{name} takes one number here, not {len(axis):,}")
    return int(axis[0])


def optional_count(name: str, text: str | None) -> int | None:
    return None if text is None else one_count(name, text)


def parse_axes(required: str = "", **texts: str | None) -> dict[str, Sequence[Any]]:
    """The axes that were given. `required` names those that must be, with spaces between."""
    for name in required.split():
        if texts[name] is None:
            raise ValueError(f"the option --{name} is required")
    for one, other in (("s", "failures"), ("k", "spares")):
        if texts.get(one) is not None and texts.get(other) is not None:
            raise ValueError(f"give either --{one} or --{other}, not both")
    return {name: parse_axis(name, text) for name, text in texts.items() if text is not None}


def ends(axis: Sequence[int]) -> tuple[int, int]:
    """The least and the greatest value of a parsed axis."""
    return (axis[0], axis[-1]) if isinstance(axis, range) else (min(axis), max(axis))


def _check_some_valid(axes: Mapping[str, Sequence[Any]]) -> None:
    for size, part in (("n", "s"), ("n", "failures"), ("m", "k"), ("m", "spares")):
        if size in axes and part in axes:
            least, most = ends(axes[part])[0], ends(axes[size])[1]
            if least > most:
                raise ValueError(excess_message(part, size, least, most))


def with_defaults(axes: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """The axes in a grid's order, with s and k running over all their values unless given."""
    _check_some_valid(axes)
    full = dict(axes)
    for size, part, other in (("n", "s", "failures"), ("m", "k", "spares")):
        if size in axes and part not in axes and other not in axes:
            full[part] = range(ends(axes[size])[1] + 1)
    return {name: full[name] for name in ("n", "s", "failures", "m", "k", "spares") if name in full}


def parse_bounds(text: str) -> list[str]:
    names = [name.strip().replace("-", "_") for name in text.split(",")]
    for name in names:
        named_bound(name, "each of --bounds")
    return list(dict.fromkeys(names))


def parse_columns(pairs: Iterable[str] | None) -> dict[str, str]:
    """The headings that --column gives, by name."""
    columns: dict[str, str] = {}
    for pair in pairs or ():
        name, equals, heading = (part.strip() for part in pair.partition("="))
        if not equals:
            raise ValueError(
                f"--column takes NAME=HEADER, as in time=Hours or n=Runs; not {show(pair)}"
            )
        if name in columns:
            raise ValueError(f"--column {pair} names a quantity for the second time")
        columns[name] = heading
    return columns


@contextmanager
def reading_files(source: str) -> Iterator[None]:
    """A file that cannot be opened is bad input, and no failed run."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot read {error.filename or source}: {error.strerror}") from None


def parse_chunks(text: str | None) -> dict[str, int] | None:
    if text is None:
        return None
    try:
        return {
            name.strip(): count("chunks", length)
            for name, length in (pair.split("=") for pair in text.split(","))
        }
    except ValueError:
        raise ValueError(f"--chunks takes lengths such as n=10,m=50, not {show(text)}") from None
