"""From a path or URL to a `Folder`, through which a table's files are read and changed."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from npi_fast.errors import ArgumentTypeError, missing_extra
from npi_fast.storage.failures import RefusedError, UnreachableError, reason, without_password
from npi_fast.storage.stores import S3, SFTP, TEMPORARY_SUFFIX, Guard, Store, unguarded
from npi_fast.storage.stores.local import LocalStore
from npi_fast.storage.stores.local import atomic_path as atomic_path

PathLike = str | os.PathLike[str]

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")  # one letter is a drive
_LOCAL_URL = re.compile(r"(file|local)://")


def to_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, allow_nan=False).encode()


def from_json(data: bytes | None) -> dict[str, Any]:
    """The JSON object that `data` holds, or an empty dict if it holds anything else."""
    try:
        document = json.loads(data or b"")
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


@dataclass(frozen=True)
class Folder:
    """A folder of a store. A `key` is the path of a file, relative to the folder."""

    store: Store
    path: str = field(repr=False)  # absolute, since workers have working directories of their own
    shown: str  # for messages: the table's address, without a password
    guard: Guard = unguarded

    @property
    def local(self) -> Path | None:
        """The folder's path if it is on this machine, and None if it is on a server."""
        return Path(self.path) if isinstance(self.store, LocalStore) else None

    def path_of(self, key: str) -> str:
        return f"{self.path}/{key}"

    def child(self, name: str) -> "Folder":
        return replace(self, path=self.path_of(name))

    def for_writing(self) -> "Folder":
        """This folder, reached without any cache, for a writer. Call it on a table's top folder."""
        if address := self.store.wrapped_url():
            return folder_at(*address).for_writing()
        self.store.check_writable()
        return self

    def entries(self) -> dict[str, bool]:
        return self.store.entries(self.path)

    def names(self) -> set[str]:
        """The folder's entries, except temporary files. If the path is a file, just its name."""
        return {name for name in self.entries() if not name.endswith(TEMPORARY_SUFFIX)}

    def files(self) -> Iterable[str]:
        return self.store.files(self.path)

    def read(self, key: str, size: int = 0, urgent: bool = False) -> bytes | None:
        return self.store.read(self.path_of(key), size, urgent)

    def read_json(self, key: str, urgent: bool = False) -> dict[str, Any]:
        return from_json(self.read(key, urgent=urgent))

    def write(self, key: str, data: bytes, urgent: bool = False) -> None:
        self.store.write(self.path_of(key), data, self.guard, urgent)

    def check_no_obstacle(self, key: str) -> None:
        self.store.check_no_obstacle(self.path_of(key))

    def _kept_error(self, key: str) -> RefusedError:
        return RefusedError(f"cannot delete from {self.shown}: the store agreed, but kept {key}")

    def remove(self, key: str, urgent: bool = False) -> None:
        """Delete a small file, and read it back to confirm that it is gone."""
        if self.local:  # on a server it would take a listing
            self.check_no_obstacle(key)
        self.store.delete(self.path_of(key), self.guard, urgent)
        if self.read(key, urgent=urgent) is not None:
            raise self._kept_error(key)

    def discard(self, key: str, urgent: bool = False) -> None:
        """Delete a lock or marker file; if the store refuses, empty it, which counts as absent."""
        try:
            self.remove(key, urgent)
        except UnreachableError:
            raise
        except OSError:
            self.write(key, b"", urgent)

    def remove_quietly(self, keys: Iterable[str]) -> None:
        """Try to delete files that do no harm if they stay, ignoring failures."""
        for key in keys:
            with suppress(OSError):
                self.store.delete(self.path_of(key), self.guard)

    def remove_files(self, name: str, matches: Callable[[str], object]) -> None:
        """Delete the matching files under `name`, and the emptied folders. No link is followed."""
        from npi_fast.arrays.threads import run_tasks

        is_folder, inner = self.entries().get(name), self.child(name)
        if is_folder:
            paths = [inner.path_of(key) for key in inner.files() if matches(key)]
            run_tasks(lambda path: self.store.delete(path, self.guard), paths, self.store.threads)
            for key in filter(matches, inner.files()):
                raise self._kept_error(f"{name}/{key}")
            self.store.prune(inner.path)
        elif is_folder is not None:
            self.store.delete(inner.path, self.guard)
            if name in self.entries():
                raise self._kept_error(name)


def local_path(path: PathLike) -> Path | None:
    """The absolute path on this machine that a path or file:// URL names; None for other URLs."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"path must be a path or a URL, not {type(path).__name__}")
    if not (text := os.fspath(path)):
        raise ValueError("path must not be empty")
    if _LOCAL_URL.match(text):
        from fsspec.core import strip_protocol

        return Path(strip_protocol(text))
    # Unlike Path's own, this leaves alone a name such as ~draft that is no user's.
    return None if _URL.match(text) else Path(os.path.expanduser(text)).absolute()  # noqa: PTH111


def _file_system_class(protocol: str, url: str) -> Any:
    """fsspec's class for a protocol of `url`, or an error that says what to install."""
    import fsspec

    try:
        return fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        if protocol in S3:
            raise missing_extra("An s3:// path", "s3fs", "s3") from None
        if protocol in SFTP:
            raise missing_extra("An sftp:// path", "paramiko", "sftp") from None
        raise ImportError(f"{protocol}:// needs another package: {reason(error)}") from None
    except ValueError:
        shown = without_password(url)
        raise ValueError(f"the protocol {protocol}:// of {shown} is not known") from None


def folder_at(path: PathLike, storage_options: Mapping[str, Any] | None = None) -> Folder:
    """The folder at a path or URL. A store's packages load only when its protocol is used."""
    if local := local_path(path):
        return Folder(LocalStore(), str(local), os.fspath(path))
    from fsspec.config import apply_config

    from npi_fast.storage.stores.objects import WRAPPED_URL, ObjectStore, WrappedStore
    from npi_fast.storage.stores.remote import RemoteStore

    url = os.fspath(path)
    protocol = re.split("::|://", url)[0]
    for inner in re.findall(r"(?<=::)\w+(?=://)", url):
        _file_system_class(inner, url)
    # With fsspec's configuration on this machine, so that workers need none of their own.
    options = apply_config(_file_system_class(protocol, url), dict(storage_options or {}))
    if isinstance(options.get(protocol), Mapping):  # the form for a chain, which fsspec allows here
        options |= options.pop(protocol)
    if protocol in SFTP:
        from npi_fast.storage.stores.sftp import SFTPStore

        store: RemoteStore = SFTPStore(url, options)
    elif protocol == "ftp":
        from npi_fast.storage.stores.ftp import FTPStore

        store = FTPStore(url, options)
    else:
        store = (WrappedStore if WRAPPED_URL.fullmatch(url) else ObjectStore)(url, options)
    return Folder(store, store.root, store.shown)
