"""Errors of stores and clusters: one line each, with no password in it.

Each is a `StoreError`, and also the built-in or table error that a caller would expect of its cause.

Putting a time limit on a call that has none.
"""

import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from npi_fast.errors import StoreError, TableError, TableNotFoundError

Result = TypeVar("Result")

_WATCH_SECONDS = 0.5


def in_background(call: Callable[[], Result]) -> Future[Result]:
    """On a daemon thread, since Python waits at exit for the threads of an executor."""
    future = Future[Result]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def awaited(
    future: Future[Result], seconds: float, watch: Callable[[], object] = lambda: None
) -> Result:
    """The result, unless time runs out or `watch` raises. Then it is cancelled, if it can be."""
    deadline = time.monotonic() + seconds
    try:
        while not wait([future], _WATCH_SECONDS).done:
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer in {seconds:.0f} seconds")
            watch()
        return future.result()
    finally:
        future.cancel()


_LONGEST_REASON = 160
# A password ends at the last @ before the path; or, if it holds a slash, at the last of all.
_PASSWORD = re.compile(r"(?<=://)([^/:]*:)([^/]*|(?!\d+/).*)@")
_WEB_QUERY = re.compile(r"(https?://[^?\s]*\?)[^\s'\"]+")
_SECRET_OPTION = re.compile("pass|secret|token|key|credential|authorization", re.IGNORECASE)


class RefusedError(StoreError, PermissionError):
    """The store answered, and would not do it."""


class UnreachableError(StoreError, ConnectionError):
    """No answer came, or one that says to try later."""


class AbsentError(StoreError, FileNotFoundError):
    """The store answered that there is no such file or folder."""


class NoBucketError(StoreError, TableNotFoundError):
    """The bucket of a URL does not exist."""


class UnusableError(StoreError, TableError):
    """No table can be kept at this address, or not by these workers."""


def without_password(text: str) -> str:
    return _WEB_QUERY.sub(r"\1***", _PASSWORD.sub(r"\1***@", text))


def secrets_of(url: str, options: Mapping[str, Any]) -> Iterator[str]:
    for match in _PASSWORD.finditer(url):
        yield from (match[2], *match[2].split("/"))  # a client may quote it up to a slash
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from secrets_of("", value)
        elif isinstance(value, str) and _SECRET_OPTION.search(str(name)):
            yield value


def reason(error: BaseException, secrets: tuple[str, ...] = ()) -> str:
    """What another package's error says, fit to end a message of ours."""
    text = getattr(error, "strerror", None) or str(error)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", text)
    text = " ".join(without_password(text).split()).rstrip(".") or type(error).__name__
    return text if len(text) <= _LONGEST_REASON else f"{text[:_LONGEST_REASON]}..."
