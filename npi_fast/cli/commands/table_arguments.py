"""The options of `npi tabulate`, as the arguments of a question."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from npi_fast.cli.common import options
from npi_fast.cli.common.named_axes import by_name, flag_of
from npi_fast.cli.common.option_numbers import prior_shapes, values_of
from npi_fast.cli.common.system_files import SystemOptions, check_data
from npi_fast.cli.common.timed_types import refuse_lifetimes
from npi_fast.domain import excess_message, listing, show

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
