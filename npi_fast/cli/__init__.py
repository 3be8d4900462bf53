"""The `npi` command. Each command imports what it needs when it runs, so small ones start fast."""

import copy
import errno
import io
import select
import sys
import warnings
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from npi_fast import __version__, errors
from npi_fast.cli.common.axes import CommandWithAxes
from npi_fast.cli.common.options import with_option_groups
from npi_fast.cli.common.output import discard, say

# Each is the function `command` in its file of commands/. --help lists them in this order.
_COMMANDS = (
    "bounds min-tests sweep tabulate verify lookup export system importance allocate plan "
    "plan-tests lifetimes event fuzzy limits"
)
_WITH_NAMED_AXES = ("tabulate", "lookup")
_FAILED_RUNS = errors.DamagedTableError, errors.UnfinishedTableError, errors.StoreError, ImportError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in _COMMANDS.split():
    _module = import_module(f"{__name__}.commands.{_name.replace('-', '_')}")
    _parser = CommandWithAxes if _name in _WITH_NAMED_AXES else None
    app.command(_name, cls=_parser)(with_option_groups(_module.command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"npi-fast {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Lower and upper probabilities that a k-out-of-m system works, after s of n tests did.

    \b
    Example:
      npi bounds --n 10 --s 10 --m 10 --k 8
    """


def _fail(message: object, status: int) -> NoReturn:
    for line in f"Error: {message}".split("\n"):
        say(line)
    sys.exit(status)


def _reader_has_gone() -> bool:
    """Whether standard output was closed, as by `| head`. Any other broken pipe is a failure."""
    if not hasattr(select, "poll"):
        return True
    try:
        watch = select.poll()
        watch.register(sys.stdout.fileno(), select.POLLERR | select.POLLHUP)
    except (OSError, ValueError):
        return False
    return bool(watch.poll(0))


def _run() -> None:
    """Run the command, printing warnings as plain messages. A closed output pipe is no error."""
    # Typer builds the parser of every command that it holds, which is a fifth of a small run.
    chosen, named = copy.copy(app), [x for x in app.registered_commands if x.name in sys.argv[1:2]]
    chosen.registered_commands = named or app.registered_commands
    try:
        with warnings.catch_warnings(), errors.advising_flags():
            warnings.simplefilter("always", UnicodeWarning)
            warnings.simplefilter("always", errors.NPIWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # for developers, not for users
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            chosen(prog_name="npi")
    except SystemExit as ended:  # how Typer ends every command; after a broken pipe, with status 1
        if not isinstance(ended.__context__, BrokenPipeError):
            raise
        if not _reader_has_gone():
            raise ended.__context__ from None
        sys.exit(0)  # the reader had all that it wanted
    finally:
        try:
            sys.stdout.flush()
        except BrokenPipeError:
            discard(sys.stdout)


def main() -> None:
    """Run a command. The status is 0 for success, 1 for a failed check or run, 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Piped CSV is UTF-8 whatever the locale; a terminal shows what it can.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        _run()
    except _FAILED_RUNS as error:
        _fail(error, 1)
    except ValueError as error:
        _fail(error, 2)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = ". Make room and run the same command again; a sweep resumes where it was"
        _fail(f"{error.strerror}{advice}" if full else error, 1)
    except MemoryError:
        _fail("out of memory", 1)
