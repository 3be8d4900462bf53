"""npi tabulate

The options of `npi tabulate`, as the arguments of a question.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from npi_fast.cli.common import options
from npi_fast.cli.common.lifetimes import refuse_lifetimes
from npi_fast.cli.common.option_values import prior_shapes, values_of
from npi_fast.cli.common.options import NamedAxes, axis_texts, by_name, flag_of
from npi_fast.cli.common.storing import store_table
from npi_fast.cli.common.system_files import SystemOptions, check_data, with_system_options
from npi_fast.core.arguments import excess_message, listing, show

if TYPE_CHECKING:
    from npi_fast.tables.question import Question

_OF_A_COMPONENT = ("failures", "trials")
_OF_A_TYPE = ("n", "s", "failures")


@dataclass(frozen=True)
class TableOptions:
    """Those that were given, as text."""

    axes: Sequence[tuple[str, str]]  # by their names as typed
    repeated: Mapping[str, Sequence[str]]  # axes that may be given once for each component
    settings: Mapping[str, Any]
    of_system: SystemOptions

    @property
    def all_axes(self) -> list[tuple[str, str]]:
        return [*self.axes, *((name, x) for name, texts in self.repeated.items() for x in texts)]


def _refusal(question: "Question", name: str, known: Sequence[str]) -> ValueError:
    return ValueError(
        f"{question.name} has no axis or option {flag_of(name)}; it takes "
        + ", ".join(map(flag_of, known))
    )


def _check_names(question: "Question", names: Sequence[str]) -> None:
    for name in names:
        if not question.takes(name):
            raise _refusal(question, name, [*question.required, *question.optional])


def _settings(given: TableOptions) -> dict[str, Any]:
    readers = {"bounds": options.parse_bounds, "prior": prior_shapes}
    return {name: readers[name](x) if name in readers else x for name, x in given.settings.items()}


def _named_texts(question: "Question", texts: Sequence[tuple[str, str]]) -> dict[str, str]:
    named = by_name(texts, {name: name for name in (*question.required, *question.optional)})
    _check_names(question, [*named])
    return named


def _of_counts(question: "Question", given: TableOptions) -> dict[str, Any]:
    texts = dict.fromkeys(question.required) | _named_texts(question, given.all_axes)
    return options.parse_axes(" ".join(question.required), **texts)


def _check_is_one_axis(name: str, text: str, components: int | None) -> None:
    """In `npi limits` a list has a value for each component. Could this one have been meant so?"""
    values = [value.strip() for value in values_of(text)]
    if len(values) > 1 and components in (None, len(values)):
        each = " ".join(f"--{name} {value}" for value in values[:3]) + " ..." * (len(values) > 3)
        raise ValueError(
            f"--{name} {text} could be {len(values)} components, as in npi limits, or one axis. "
            f"For components, write {each}; for an axis, number its component: --{name}-1 {text}"
        )


def _of_components(question: "Question", given: TableOptions) -> dict[str, Any]:
    texts = _named_texts(question, [x for x in given.axes if x[0] not in _OF_A_COMPONENT])
    lists = {name: [x for typed, x in given.all_axes if typed == name] for name in _OF_A_COMPONENT}
    numbered = {name: sum(x.startswith(f"{name}_") for x in texts) for name in _OF_A_COMPONENT}
    arguments: dict[str, Any] = {
        name: options.parse_axis(flag_of(name)[2:], text) for name, text in texts.items()
    }
    for name, other in (_OF_A_COMPONENT, _OF_A_COMPONENT[::-1]):
        if not (lists[name] or numbered[name]):
            raise ValueError(f"the option --{name} is required")
        if len(lists[name]) == 1:
            repeats = len(lists[other]) if len(lists[other]) > 1 else None
            _check_is_one_axis(name, lists[name][0], numbered[other] or repeats)
        if lists[name]:
            arguments[name] = [options.parse_axis(name, text) for text in lists[name]]
    return arguments


def _of_types(question: "Question", given: TableOptions) -> dict[str, Any]:
    known = ["system", "encoding", *question.optional, *(f"{x}_TYPE" for x in _OF_A_TYPE)]
    for name in given.settings:
        if name not in known:
            raise _refusal(question, name, known)
    if "system" not in given.settings:
        raise ValueError("name the system's file, as in: npi tabulate system plant.toml")
    files = given.settings["system"]
    read = given.of_system.read([files] if isinstance(files, str) else files, needs_data=False).read
    kinds = [*dict.fromkeys([*read.tests, *read.system._types])]
    names = {f"{x}_{kind}": (x, kind) for kind in kinds for x in _OF_A_TYPE}
    texts = by_name(given.all_axes, {name: name for name in names})
    types = f"its types are {listing(kinds)}"
    for name in (name for name in texts if name not in names):
        if typed := re.fullmatch(f"(?:{'|'.join(_OF_A_TYPE)})_(.+)", name):
            raise ValueError(f"the system has no type {show(typed[1])}; {types}")
        raise ValueError(f"{_refusal(question, name, known)}; {types}")
    if not texts:
        raise ValueError(f"a table needs an axis, such as --n TYPE=1:50; {types}")
    tests: dict[str, Any] = dict(read.tests)
    swept: dict[str, dict[str, Any]] = {}
    for name, (quantity, kind) in names.items():
        if name in texts:
            axis = options.parse_axis(flag_of(name)[2:], texts[name])
            swept.setdefault(kind, {})[quantity] = axis
    for kind, axes in swept.items():
        if "n" not in axes and not isinstance(tests.get(kind), tuple):
            raise ValueError(f"the type {show(kind)} has no n to keep; add {flag_of(f'n_{kind}')}")
        tests[kind] = (
            axes if "n" in axes else {"n": range(tests[kind][0], tests[kind][0] + 1), **axes}
        )
    check_data(read.system, tests)
    refuse_lifetimes("tabulate", read.system, tests)
    settings = {name: x for name, x in _settings(given).items() if name in question.optional}
    return {**settings, "system": read.system, "tests": tests}


def table_arguments(question: "Question", given: TableOptions) -> dict[str, Any]:
    if question.takes("tests"):
        return _of_types(question, given)
    _check_names(question, [*given.settings, *(flag[2:] for flag in given.of_system.flags)])
    axes = _of_components if question.takes("trials") else _of_counts
    return axes(question, given) | _settings(given)


def check_some_case(question: "Question", axes: Mapping[str, Any]) -> None:
    """Refuse axes on which a part always exceeds its whole."""
    from npi_fast.arrays.axes import extent

    pairs = [(part, whole) for part, (whole, _) in question.stand_ins.items()]
    pairs += [(name, name.replace(*_OF_A_COMPONENT, 1)) for name in axes]
    for part, whole in pairs:
        if part != whole and part in axes and whole in axes:
            least, most = extent(axes[part])[0], extent(axes[whole])[1]
            if least > most:
                raise ValueError(excess_message(part, whole, least, most))


@with_system_options
def command(
    question: Annotated[str, typer.Argument(metavar="QUESTION", help="What the table holds.")],
    file: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE", help="For the question system: its files."),
    ] = None,
    n: options.N = None,
    s: options.S = None,
    failures: Annotated[
        list[str] | None,
        typer.Option(
            "--failures", metavar="AXIS", help="Tests that failed; for limits, of each component."
        ),
    ] = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    trials: Annotated[
        list[str] | None,
        typer.Option("--trials", metavar="AXIS", help="Of each component, or once for all."),
    ] = None,
    confidence: options.Confidence = None,
    axis: NamedAxes = None,
    system: Annotated[
        str | None,
        typer.Option(
            "--system", metavar="SYSTEM", help="For limits, series or parallel; for system, FILE."
        ),
    ] = None,
    prior: Annotated[
        str | None, typer.Option("--prior", metavar="A,B", help="A Beta prior; 1,1 by default.")
    ] = None,
    bounds: Annotated[
        str | None,
        typer.Option(
            "--bounds",
            metavar="NAMES",
            help="Any of lower, upper, lower_failure, upper_failure; the first two by default.",
        ),
    ] = None,
    log: options.Log = False,
    dtype: Annotated[
        str | None, typer.Option("--dtype", metavar="TYPE", help="float64, or float32.")
    ] = None,
    output: options.TableOutput = None,
    overwrite: options.Overwrite = False,
    chunks: options.Chunks = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    *,
    given: SystemOptions,
) -> None:
    """Compute a lookup table of any question on all cores, and store it as Zarr.

    \b
    QUESTION        Needs                May take
    bounds          --n --m              --s --k --bounds --log --dtype
    bayes           --n --m              --s --k --prior
    plug-in         --n --m              --s --k
    min-tests       --m --p              --k --failures
    min-components  --n --k --p          --s
    max-failures    --n --m --p          --k
    max-required    --n --m --p          --s
    support-limits  --failures --trials  --confidence --system
    buehler-upper   --failures --trials  --confidence --system
    buehler-lower   --failures --trials  --confidence --system
    system          FILE, and an axis    --n-TYPE --s-TYPE --bounds

    An --s or a --k that may be left out then runs over all its values; --failures can stand for
    such an --s, and --spares for such a --k. If a run is stopped, the same command resumes it.

    For limits, repeat --failures and --trials for each component, or number them, as in
    --failures-2. They are of a series system, at 95%, by default.

    For a system, a type with no axis keeps the file's test data, and one with no axis of n keeps
    that n. --n TYPE=AXIS serves a type of any name. --tests, --type, --top and the options after
    them are as in npi system.

    \b
    Examples:
      npi tabulate max-failures --n 1:200 --m 10,12 --k 1:10 --p 0.9,0.99 -o most.zarr
      npi tabulate buehler-upper --failures 0:4 --failures 0:4 --trials 20 -o limits.zarr
      npi tabulate system plant.toml --n-pump 1:50 --failures-pump 0:2 -o plant.zarr
    """
    from npi_fast.tables.questions import question_named
    from npi_fast.tables.specification import describe_call

    asked = question_named(question.replace("-", "_"))
    if file and not asked.takes("tests"):
        raise ValueError(f"{asked.name} takes no file, but got {show(file[0])}; -o names the table")
    if file and system is not None:
        raise ValueError("name the system's file once: either after the question or with --system")
    settings = {"system": file or system, "prior": prior, "bounds": bounds}
    texts = TableOptions(
        axis_texts(axis, n=n, s=s, m=m, k=k, spares=spares, p=p, confidence=confidence),
        {"failures": failures or (), "trials": trials or ()},
        {
            name: value
            for name, value in {**settings, "log": log or None, "dtype": dtype}.items()
            if value is not None
        },
        given,
    )
    arguments, lengths = table_arguments(asked, texts), options.parse_chunks(chunks)
    specification = describe_call(asked.name, arguments, lengths)
    check_some_case(specification.question, specification.axes)
    store_table(specification, output, overwrite, workers, scheduler, dry_run)
