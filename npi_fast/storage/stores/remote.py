"""Requests to a server: each has a time limit, is tried again through an outage, and fails in a line."""

import errno
import math
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import nullcontext
from typing import Any

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import StoreError
from npi_fast.storage.failures import (
    AbsentError,
    NoBucketError,
    RefusedError,
    UnreachableError,
    awaited,
    reason,
    secrets_of,
    without_password,
)
from npi_fast.storage.stores.base import Guard, Store, unguarded

SILENCE_SECONDS = 15  # how long a connection may carry nothing, where its client can be told
OUTAGE_SECONDS = 30  # how long requests are tried again, to a store that has answered before
_FIRST_CONTACT_SECONDS = 1  # and to one that has not: its address is more likely wrong
# Whatever its client does, one try may take this long, and longer by its size at this rate.
_REQUEST_SECONDS = 45
_SLOWEST_BYTES_A_SECOND = 2**14
_LONGEST_PAUSE = 2

# By name, since the packages that define them are optional. botocore's are not even OSErrors.
_PASSING_ERRORS = {
    *("ConnectionError", "TimeoutError", "EOFError", "gaierror", "error_temp"),
    *("HTTPClientError", "IncompleteReadError", "ClientConnectionError", "ClientPayloadError"),
    *("SSHException", "NoValidConnectionsError"),
}
_LOGIN_ERRORS = {"AuthenticationException", "BadHostKeyException", "NoCredentialsError"}
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
_PASSING_ERRNOS = {errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH}


def _http_status(error: Exception) -> Any:
    if type(error) is OSError and str(error).startswith("Forbidden"):  # gcsfs gives only the word
        return 403
    names = ("status", "status_code", "code")  # of aiohttp, Azure and gcsfs
    return next((getattr(error, name) for name in names if hasattr(error, name)), None)


def _kind_of(error: Exception) -> type[StoreError]:
    names = {kind.__name__ for kind in type(error).__mro__}
    status, code = _http_status(error), None
    if isinstance(response := getattr(error.__cause__ or error, "response", None), dict):  # of S3
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        code = response.get("Error", {}).get("Code")
    if code == "NoSuchBucket":
        return NoBucketError
    if isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return AbsentError
    if isinstance(error, PermissionError) or names & _LOGIN_ERRORS or status in (401, 403):
        return RefusedError
    passing = (
        names & _PASSING_ERRORS
        or status in _PASSING_STATUSES
        or code == "RequestTimeout"
        or getattr(error, "errno", None) in _PASSING_ERRNOS
    )
    return UnreachableError if passing else StoreError


_MOST_RESTORED = 8
_restored: dict[str, "RemoteStore"] = {}


def _restore(identity: str, kind: Any, url: str, options: Mapping[str, Any]) -> "RemoteStore":
    """The tasks that reach one worker share a store, and so its connections."""
    if (store := _restored.get(identity)) is None:
        store = _restored[identity] = kind(url, options)
        store.has_answered = True
        for oldest in list(_restored)[:-_MOST_RESTORED]:
            _restored.pop(oldest, None)
    return store


class RemoteStore(Store):
    """Nothing connects until the first request."""

    root: str  # the path that the URL names

    def __init__(self, url: str, options: Mapping[str, Any], most_requests: int) -> None:
        self.url, self.options, self.shown = url, options, without_password(url)
        self.threads, self.has_answered = min(most_requests, 16), False
        self._identity, self._slots = uuid.uuid4().hex, threading.Semaphore(most_requests)
        self._failing_since, self._given_up_at = math.inf, -math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._identity, type(self), self.url, self.options)

    def _failure(self, action: str, error: Exception) -> StoreError:
        kind, why = _kind_of(error), reason(error, tuple(secrets_of(self.url, self.options)))
        if kind is NoBucketError:
            return kind(f"the bucket of {self.shown} does not exist")
        if kind is UnreachableError:
            return kind(f"cannot reach {self.shown}: {why}")
        return kind(f"cannot {action} {self.shown}: {why}")

    def _try(self, action: str, start: Callable[[], Future[Any]], size: int, guard: Guard) -> Any:
        def watch() -> None:
            stop_if_cancelled()
            guard()

        watch()
        try:
            return awaited(start(), _REQUEST_SECONDS + size / _SLOWEST_BYTES_A_SECOND, watch)
        except (StoreError, CancelledError):
            raise
        except Exception as error:
            raise self._failure(action, error) from error

    def _request(
        self,
        action: str,
        start: Callable[[], Future[Any]],
        size: int = 0,
        guard: Guard = unguarded,
        urgent: bool = False,
    ) -> Any:
        """The result of what `start` begins, which must be safe to do twice."""
        asked, since, pause = time.monotonic(), math.inf, 0.1
        while True:
            with nullcontext() if urgent else self._slots:
                if self._given_up_at > asked:  # or each waiting thread would take its turn to fail
                    raise UnreachableError(f"cannot reach {self.shown}: it has stopped answering")
                began = time.monotonic()
                try:
                    result = self._try(action, start, size, guard)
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
