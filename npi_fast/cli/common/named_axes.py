"""Options for axes whose names only a table or a system file knows, such as --n-pump."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from npi_fast.domain import show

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
