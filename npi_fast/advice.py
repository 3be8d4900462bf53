"""The options that messages suggest, worded as a command's flags or as Python's arguments."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_IN_COMMAND = ContextVar("in_command", default=False)


@contextmanager
def advising_flags() -> Iterator[None]:
    """Within this, an `Option` is worded for the command line."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


class Option(NamedTuple):
    """As text, it is `--decimal comma` in a command, and `decimal='comma'` elsewhere."""

    name: str  # of the argument
    value: str | bool | None = None  # None to name just the option
    key: str = ""  # for a mapping

    def _as_flag(self) -> str:
        flag = "--" + ("column" if self.name == "columns" else self.name.replace("_", "-"))
        value = shlex.quote(self.value) if isinstance(self.value, str) else ""
        return f"{flag} {'='.join(filter(None, (self.key, value)))}".strip()

    def _as_argument(self) -> str:
        value = "..." if self.value is None else repr(self.value)
        if self.key:
            return f"{self.name}={{{self.key!r}: {'None' if self.value == 'none' else value}}}"
        return f"{self.name}={value}".removesuffix("...")

    def __str__(self) -> str:
        return self._as_flag() if _IN_COMMAND.get() else self._as_argument()


def naming(quantity: str, heading: str | None = "HEADER") -> Option:
    """The option that says which column of a sheet holds a quantity."""
    return Option("columns", heading, quantity)
