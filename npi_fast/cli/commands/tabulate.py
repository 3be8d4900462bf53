"""`npi tabulate`: computing and storing a table of any question."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from npi_fast.cli.common import axes, options
from npi_fast.cli.common.axes import OF_A_TYPE
from npi_fast.cli.common.lifetimes import refuse_lifetimes
from npi_fast.cli.common.options import Text, Texts, flag_of
from npi_fast.cli.common.storing import StoreOptions
from npi_fast.cli.common.system_files import SystemOptions, check_data
from npi_fast.core.arguments import listing, show
from npi_fast.systems import type_names

if TYPE_CHECKING:
    from npi_fast.tables.question import Question

_Typed = Sequence[tuple[str, str]]  # each axis's name as it was typed, and its text

_OF_A_COMPONENT = ("failures", "trials")


def _unknown_option(question: "Question", name: str, known: Iterable[str]) -> str:
    flags = ", ".join(map(flag_of, known))
    return f"{question.name} has no axis or option {flag_of(name)}; it takes {flags}"


def _check_names(question: "Question", names: Iterable[str]) -> None:
    known = [*question.required, *question.optional]
    for name in names:
        if not question.takes(name):
            raise ValueError(_unknown_option(question, name, known))


def _named_texts(question: "Question", typed: _Typed) -> dict[str, str]:
    """The text of each axis option by its standard name; one that the table cannot take raises."""
    texts = axes.by_name(typed, {name: name for name in (*question.required, *question.optional)})
    _check_names(question, texts)
    return texts


def _check_is_one_axis(name: str, text: str, components: int | None) -> None:
    """Refuse an ambiguous list: 1,2 may be one axis, or a value for each of two components."""
    values = [value.strip() for value in options.split_list(text)]
    if len(values) > 1 and components in (None, len(values)):
        each = " ".join(f"--{name} {value}" for value in values[:3]) + " ..." * (len(values) > 3)
        raise ValueError(
            f"--{name} {text} could be {len(values)} components, as in npi limits, or one axis. "
            f"For components, write {each}; for an axis, number its component: --{name}-1 {text}"
        )


def _component_axes(question: "Question", typed: _Typed) -> dict[str, Any]:
    """The axes of a question about confidence limits, with failures and trials by component."""
    texts = _named_texts(question, [x for x in typed if x[0] not in _OF_A_COMPONENT])
    lists = {name: [text for x, text in typed if x == name] for name in _OF_A_COMPONENT}
    numbered = {name: sum(x.startswith(f"{name}_") for x in texts) for name in _OF_A_COMPONENT}
    arguments: dict[str, Any] = {x: options.parse_axis(x, text) for x, text in texts.items()}
    for name, other in (_OF_A_COMPONENT, _OF_A_COMPONENT[::-1]):
        if not (lists[name] or numbered[name]):
            raise ValueError(f"the option --{name} is required")
        if len(lists[name]) == 1:
            repeats = len(lists[other]) if len(lists[other]) > 1 else None
            _check_is_one_axis(name, lists[name][0], numbered[other] or repeats)
        if lists[name]:
            arguments[name] = [options.parse_axis(name, text) for text in lists[name]]
    return arguments


def _system_arguments(
    question: "Question", typed: _Typed, settings: Mapping[str, Any], given: SystemOptions
) -> dict[str, Any]:
    """`system` and `tests` for `tabulate`, from the files; options like --n-pump give the axes."""
    known = ["system", "encoding", *question.optional, *(f"{x}_TYPE" for x in OF_A_TYPE)]
    for name in settings:
        if name not in known:
            raise ValueError(_unknown_option(question, name, known))
    if (files := settings.get("system")) is None:
        raise ValueError("name the system's file, as in: npi tabulate system plant.toml")
    read = given.read([files] if isinstance(files, str) else files, needs_data=False).read
    types = [*dict.fromkeys([*read.tests, *type_names(read.system)])]
    names = {f"{quantity}_{x}": (quantity, x) for x in types for quantity in OF_A_TYPE}
    texts, hint = axes.by_name(typed, {x: x for x in names}), f"its types are {listing(types)}"
    for name in (name for name in texts if name not in names):
        if of_type := re.fullmatch(f"(?:{'|'.join(OF_A_TYPE)})_(.+)", name):
            raise ValueError(f"the system has no type {show(of_type[1])}; {hint}")
        raise ValueError(f"{_unknown_option(question, name, known)}; {hint}")
    if not texts:
        raise ValueError(f"a table needs an axis, such as --n TYPE=1:50; {hint}")
    tests: dict[str, Any] = dict(read.tests)
    swept: dict[str, dict[str, Any]] = {}
    for name, (quantity, type_name) in names.items():
        if name in texts:
            swept.setdefault(type_name, {})[quantity] = options.parse_axis(name, texts[name])
    for name, own in swept.items():
        if "n" not in own and not isinstance(tests.get(name), tuple):
            raise ValueError(f"the type {show(name)} has no n to keep; add {flag_of(f'n_{name}')}")
        tests[name] = own if "n" in own else {"n": range(tests[name][0], tests[name][0] + 1), **own}
    check_data(read.system, tests)
    refuse_lifetimes("tabulate", read.system, tests)
    return {"system": read.system, "tests": tests}


def _arguments(
    question: "Question", typed: _Typed, settings: Mapping[str, Any], given: SystemOptions
) -> dict[str, Any]:
    """A question's arguments, from the texts of its axes and of its settings, such as --prior."""
    if question.takes("tests"):
        arguments = _system_arguments(question, typed, settings, given)
        settings = {name: x for name, x in settings.items() if name in question.optional}
    else:
        _check_names(question, [*settings, *(flag[2:] for flag in options.given_flags(given))])
        if question.takes("trials"):
            arguments = _component_axes(question, typed)
        else:
            texts = dict.fromkeys(question.required) | _named_texts(question, typed)
            arguments = axes.parse_axes(question.required, **texts)
    parsers = {"bounds": options.parse_bounds, "prior": options.parse_prior}
    return arguments | {x: parsers[x](y) if x in parsers else y for x, y in settings.items()}


def command(
    *,
    question: Annotated[str, typer.Argument(metavar="QUESTION", help="What the table holds.")],
    file: Annotated[
        Texts, typer.Argument(metavar="FILE", help="For the question system: its files.")
    ] = None,
    counts: axes.CaseAxes,
    failures: Annotated[Texts, "AXIS", "Tests that failed; for limits, of each component."] = None,
    trials: Annotated[Texts, "AXIS", "Of each component, or once for all."] = None,
    other_axes: axes.TableAxes,
    system: Annotated[Text, "SYSTEM", "For limits, series or parallel; for system, FILE."] = None,
    prior: Annotated[Text, "A,B", "A Beta prior; 1,1 by default."] = None,
    bounds: Annotated[
        Text,
        "NAMES",
        "Any of lower, upper, lower_failure, upper_failure; the first two by default.",
    ] = None,
    log: options.Log = False,
    dtype: Annotated[Text, "TYPE", "float64, or float32."] = None,
    store: StoreOptions,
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

    asked = question_named(question.replace("-", "_"))
    if file and not asked.takes("tests"):
        raise ValueError(f"{asked.name} takes no file, but got {show(file[0])}; -o names the table")
    if file and system is not None:
        raise ValueError("name the system's file once: either after the question or with --system")
    typed = other_axes.typed(counts)
    typed += [("failures", x) for x in failures or ()] + [("trials", x) for x in trials or ()]
    texts = {"system": file or system, "prior": prior, "bounds": bounds, "log": log, "dtype": dtype}
    settings = {name: x for name, x in texts.items() if x not in (None, False)}
    table = store.specification(asked.name, _arguments(asked, typed, settings, given))
    parts = [(part, whole) for part, (whole, _) in table.question.stand_ins.items()]
    parts += [(x, x.replace(*_OF_A_COMPONENT, 1)) for x in table.axes if "failures" in x]
    axes.check_some_valid(table.axes, parts)
    store.store(table)
