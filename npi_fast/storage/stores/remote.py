"""Requests to a server: each has a time limit, is retried in an outage, and fails as a `StoreError`."""

import errno
import math
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, wait
from contextlib import nullcontext
from typing import Any, TypeVar

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import StoreError
from npi_fast.storage import failures
from npi_fast.storage.failures import AbsentError, NoBucketError, RefusedError, UnreachableError
from npi_fast.storage.stores import Guard, Store, unguarded

Result = TypeVar("Result")
Send = Callable[[], Future[Any]]  # sends a request, and gives the future of its result

SILENCE_SECONDS = 15  # how long a connection may carry nothing, where its client can be told
OUTAGE_SECONDS = 30  # how long requests are retried, to a store that has answered before
_FIRST_CONTACT_SECONDS = 1  # and to one that has not: its address is more likely wrong
# Whatever its client does, one try may take this long, and longer by its size at this rate.
_REQUEST_SECONDS = 45
_SLOWEST_BYTES_A_SECOND = 2**14
_LONGEST_PAUSE = 2  # seconds between retries
_POLL_SECONDS = 0.5

# By name, since the packages that define them are optional. botocore's are not even OSErrors.
_TRANSIENT_ERRORS = {
    *("ConnectionError", "TimeoutError", "EOFError", "gaierror", "error_temp"),
    *("HTTPClientError", "IncompleteReadError", "ClientConnectionError", "ClientPayloadError"),
    *("SSHException", "NoValidConnectionsError"),
}
_LOGIN_ERRORS = {"AuthenticationException", "BadHostKeyException", "NoCredentialsError"}
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
_TRANSIENT_ERRNOS = {errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH}

_MOST_UNPICKLED = 8
_unpickled: dict[str, "RemoteStore"] = {}


def in_background(call: Callable[[], Result]) -> Future[Result]:
    """Start `call` on a daemon thread. Python would wait at exit for an executor's threads."""
    future = Future[Result]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def result_within(
    seconds: float, future: Future[Result], poll: Callable[[], object] = lambda: None
) -> Result:
    """Wait for a future's result, calling `poll` meanwhile. A time-out or an error cancels it."""
    deadline = time.monotonic() + seconds
    try:
        while not wait([future], _POLL_SECONDS).done:
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer in {seconds:.0f} seconds")
            poll()
        return future.result()
    finally:
        future.cancel()


def _error_class(error: Exception) -> type[StoreError]:
    """The subclass of `StoreError` that stands for an error of a server's client library."""
    names, code = {base.__name__ for base in type(error).__mro__}, None
    fields = ("status", "status_code", "code")  # the HTTP status, in aiohttp, Azure and gcsfs
    status = next((getattr(error, field) for field in fields if hasattr(error, field)), None)
    if type(error) is OSError and str(error).startswith("Forbidden"):  # gcsfs gives only the word
        status = 403
    if isinstance(response := getattr(error.__cause__ or error, "response", None), dict):  # of S3
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        code = response.get("Error", {}).get("Code")
    if code == "NoSuchBucket":
        return NoBucketError
    if isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return AbsentError
    if isinstance(error, PermissionError) or names & _LOGIN_ERRORS or status in (401, 403):
        return RefusedError
    is_transient = (
        names & _TRANSIENT_ERRORS
        or status in _TRANSIENT_STATUSES
        or code == "RequestTimeout"
        or getattr(error, "errno", None) in _TRANSIENT_ERRNOS
    )
    return UnreachableError if is_transient else StoreError


def _unpickle(identity: str, cls: Any, url: str, options: Mapping[str, Any]) -> "RemoteStore":
    """Rebuild a pickled store once per process, so that a worker's tasks share its connections."""
    if (store := _unpickled.get(identity)) is None:
        store = _unpickled[identity] = cls(url, options)
        store.has_answered = True
        for oldest in list(_unpickled)[:-_MOST_UNPICKLED]:
            _unpickled.pop(oldest, None)
    return store


class RemoteStore(Store):
    """A store at a URL, with time limits and retries. Nothing connects until the first request."""

    root: str  # the path that the URL names

    def __init__(self, url: str, options: Mapping[str, Any], most_requests: int) -> None:
        self.url, self.options, self.shown = url, options, failures.without_password(url)
        self.threads, self.has_answered = min(most_requests, 16), False
        self._identity, self._slots = uuid.uuid4().hex, threading.Semaphore(most_requests)
        self._failing_since, self._given_up_at = math.inf, -math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._identity, type(self), self.url, self.options)

    def _store_error(self, action: str, error: Exception) -> StoreError:
        """A client library's error as one of ours, which says "cannot <action> <URL>: <why>"."""
        if (cls := _error_class(error)) is NoBucketError:
            return cls(f"the bucket of {self.shown} does not exist")
        why = failures.reason(error, tuple(failures.secrets_of(self.url, self.options)))
        return cls(f"cannot {'reach' if cls is UnreachableError else action} {self.shown}: {why}")

    def _try_once(self, action: str, send: Send, size: int, guard: Guard) -> Any:
        def poll() -> None:
            stop_if_cancelled()
            guard()

        poll()
        try:
            return result_within(_REQUEST_SECONDS + size / _SLOWEST_BYTES_A_SECOND, send(), poll)
        except (StoreError, CancelledError):
            raise
        except Exception as error:
            raise self._store_error(action, error) from error

    def _request(
        self, action: str, send: Send, size: int = 0, guard: Guard = unguarded, urgent: bool = False
    ) -> Any:
        """The result of an idempotent request, retried in an outage. `action` is for messages."""
        asked, since, pause = time.monotonic(), math.inf, 0.1
        while True:
            with nullcontext() if urgent else self._slots:
                if self._given_up_at > asked:  # or each waiting thread would take its turn to fail
                    raise UnreachableError(f"cannot reach {self.shown}: it has stopped answering")
                began = time.monotonic()
                try:
                    result = self._try_once(action, send, size, guard)
                except UnreachableError:
                    if urgent:
                        raise
                    since = self._failing_since = min(since, self._failing_since, began)
                    patience = OUTAGE_SECONDS if self.has_answered else _FIRST_CONTACT_SECONDS
                    if time.monotonic() - since > patience:
                        self._given_up_at = time.monotonic()
                        raise
                except AbsentError:
                    self.has_answered, self._failing_since = True, math.inf
                    raise
                else:
                    self.has_answered, self._failing_since = True, math.inf
                    return result
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
