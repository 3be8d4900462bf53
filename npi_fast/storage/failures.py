"""The errors of stores and clusters, whose messages are one line with no password in it.

Each is a `StoreError`, and also the built-in or table error that a caller would expect of its cause.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from npi_fast.errors import StoreError, TableError, TableNotFoundError

_LONGEST_REASON = 160
# A password ends at the last @ before the path; or, if it holds a slash, at the last of all.
_PASSWORD = re.compile(r"(?<=://)([^/:]*:)([^/]*|(?!\d+/).*)@")
_WEB_QUERY = re.compile(r"(https?://[^?\s]*\?)[^\s'\"]+")
_SECRET_OPTION = re.compile("pass|secret|token|key|credential|authorization", re.IGNORECASE)


class RefusedError(StoreError, PermissionError):
    """The store answered, but refused the request."""


class UnreachableError(StoreError, ConnectionError):
    """A store or a cluster did not answer, or answered that it is unavailable for now."""


class AbsentError(StoreError, FileNotFoundError):
    """The store answered that there is no such file or folder."""


class NoBucketError(StoreError, TableNotFoundError):
    """The bucket of a URL does not exist."""


class UnusableError(StoreError, TableError):
    """The URL cannot hold a table safely, or the cluster's workers are unfit to write one."""


def without_password(text: str) -> str:
    """`text` with *** for the password of any URL, and for the query of an HTTP one."""
    return _WEB_QUERY.sub(r"\1***", _PASSWORD.sub(r"\1***@", text))


def secrets_of(url: str, options: Mapping[str, Any]) -> Iterator[str]:
    """The passwords, keys and tokens in a URL and its storage options."""
    for match in _PASSWORD.finditer(url):
        yield from (match[2], *match[2].split("/"))  # a client may quote it up to a slash
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from secrets_of("", value)
        elif isinstance(value, str) and _SECRET_OPTION.search(str(name)):
            yield value


def reason(error: BaseException, secrets: tuple[str, ...] = ()) -> str:
    """Another package's error message as one short line, with passwords and `secrets` masked."""
    text = getattr(error, "strerror", None) or str(error)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", text)
    text = " ".join(without_password(text).split()).rstrip(".") or type(error).__name__
    return text if len(text) <= _LONGEST_REASON else f"{text[:_LONGEST_REASON]}..."
