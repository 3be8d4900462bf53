"""The library's exceptions and warning, and the wording that their messages share.

Bad input that has no exception here raises a plain `ValueError`.
"""

import pickle
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

_IN_COMMAND = ContextVar("in_command", default=False)

# `core.progress`, which this module may not import, puts here what hides its bars.
around_warning: Callable[[], AbstractContextManager[None]] = nullcontext


@contextmanager
def advising_flags() -> Iterator[None]:
    """Within this block, messages advise the flags of a command and not Python's arguments."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


def for_caller(in_command: str, in_python: str) -> str:
    """The wording that suits whoever called: the `npi` command, or a Python program."""
    return in_command if _IN_COMMAND.get() else in_python


class Option(NamedTuple):
    """An option that a message advises: `--decimal comma` in a command, else `decimal='comma'`."""

    name: str  # of the argument
    value: str | bool | None = None  # None to name just the option
    key: str = ""  # for an argument that is a mapping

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
        return for_caller(self._as_flag(), self._as_argument())


def column_option(quantity: str, heading: str | None = "HEADER") -> Option:
    """The option that says which column of a sheet holds a quantity."""
    return Option("columns", heading, quantity)


def missing_extra(purpose: str, package: str, extra: str) -> ImportError:
    """The error for an optional package that is not installed, which says how to install it."""
    return ImportError(
        f"{purpose} needs {package}. Install it with: python -m pip install {package} "
        f'(npi-fast lists it as the extra "{extra}")'
    )


class NPIWarning(UserWarning):
    """A result is as documented, but may not be what was meant."""


def warn(message: str) -> None:
    """Give an `NPIWarning` at the line of the user's code that called the library."""
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "npi_fast":
        frame, level = frame.f_back, level + 1
    with around_warning():
        warnings.warn(NPIWarning(message), stacklevel=level)


def _reduce_error(error: Exception) -> tuple[Any, ...]:
    """How to pickle an error. Dask installs tblib, whose own way fails on a class with two bases."""
    # tblib goes on to pickle these too, and another package's error may not bear it.
    for link in ("__cause__", "__context__"):
        try:
            pickle.loads(pickle.dumps(getattr(error, link)))
        except Exception:
            setattr(error, link, None)
    return type(error), error.args, vars(error)


class ArgumentTypeError(TypeError, ValueError):
    """An argument is not even of the right kind, such as text for a count."""

    __reduce__ = _reduce_error


class TooLargeError(ValueError, MemoryError):
    """A request is past a stated limit, or would not fit in memory or on the disk."""

    __reduce__ = _reduce_error


class TableError(ValueError):
    """A path holds no table that can be used as asked."""

    __reduce__ = _reduce_error


class TableExistsError(TableError, FileExistsError):
    """Writing would replace something that the caller did not ask to replace."""


class TableNotFoundError(TableError, FileNotFoundError):
    """There is nothing at the path of a table."""


class UnfinishedTableError(TableError):
    """A table is still being written, or its writer was stopped."""


class DamagedTableError(TableError):
    """A stored table has lost a chunk, or holds one that fails its checksum."""


class StoreError(OSError):
    """A store refused a request or cannot be reached, or cannot be written to safely."""

    __reduce__ = _reduce_error


def describe_bytes(size: float) -> str:
    """A size for a message, such as "1.5 GiB"."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} EiB"
