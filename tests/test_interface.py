"""Programs written against any release keep working: the public interface only ever grows."""

import dataclasses
import enum
import inspect
import typing

import typer

import npi_fast as npi
from npi_fast.cli import app
from tests.support import DATA

RECORD = DATA / "interface.txt"


def public_objects():
    for module in (npi, npi.exact, npi.jit, npi.plot):
        for name in module.__all__:
            item = getattr(module, name)
            if not inspect.ismodule(item):
                yield f"{module.__name__}.{name}", getattr(item, "py_func", item)


def parameters(path, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"#{place}"
        default = "required" if parameter.default is parameter.empty else f"= {parameter.default!r}"
        yield f"{path}({parameter.name}) {position} {default}"


def library_lines():
    for path, item in public_objects():
        yield path
        if not inspect.isclass(item):
            yield from parameters(path, item)
        elif issubclass(item, Exception):
            yield from (f"{path} is a {base.__name__}" for base in item.__mro__[1:-3])
        else:
            yield from parameters(path, item)
            fields = (
                [field.name for field in dataclasses.fields(item)]
                if dataclasses.is_dataclass(item)
                else []
            )
            for name in sorted({*dir(item), *fields} - set(dir(tuple))):
                if not name.startswith("_"):
                    yield f"{path}.{name}"
                    if inspect.isfunction(getattr(item, name, None)):
                        yield from parameters(f"{path}.{name}", getattr(item, name))


def command_lines():
    top = typer.main.get_command(app)
    for name, command in {"": top, **top.commands}.items():
        for option in command.params:
            default = getattr(option.default, "value", option.default)
            form = (
                "flag"
                if getattr(option, "is_flag", False)
                else "required"
                if option.required
                else f"= {default!r}"
            )
            for flag in option.opts:
                yield f"npi {name} {flag} {form}"
    for registered in app.registered_commands:
        for name, hint in typing.get_type_hints(registered.callback).items():
            for kind in typing.get_args(hint) or [hint]:
                if isinstance(kind, enum.EnumType):
                    yield from (f"npi {registered.name}: {name} may be {choice}" for choice in kind)


def current_and_recorded():
    return {*library_lines(), *command_lines()}, set(RECORD.read_text().splitlines())


def broken(recorded, current):
    """Recorded lines that no longer hold. Every call that gave a parameter still can, if it has
    gained a default; that default is then recorded too, and may not change."""
    optional = {line.partition(" = ")[0] for line in current if ") " in line and " = " in line}
    return recorded - current - {f"{parameter} required" for parameter in optional}


def test_nothing_public_is_removed_or_changed():
    current, recorded = current_and_recorded()
    assert broken(recorded, current) == set()


def test_a_required_parameter_may_gain_a_default_and_nothing_else_may_change():
    recorded = {"f(x) #0 required", "f(y) #1 = 1", "npi plan --k required"}
    assert broken(recorded, recorded - {"f(x) #0 required"} | {"f(x) #0 = 2"}) == set()
    for old, new in [
        ("f(x) #0 required", "f(x) #1 = 2"),
        ("f(x) #0 required", "f(x) keyword = 2"),
        ("f(x) #0 required", "f(z) #0 = 2"),
        ("f(y) #1 = 1", "f(y) #1 = 2"),
        ("f(y) #1 = 1", "f(y) #1 required"),
        ("npi plan --k required", "npi plan --k flag"),
    ]:
        assert broken(recorded, recorded - {old} | {new}) == {old}


def test_everything_public_is_on_record():
    current, recorded = current_and_recorded()
    assert current - recorded == set(), "record it with: python -m tests.test_interface"


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(set().union(*current_and_recorded()))))
