"""Where a table lives: a folder of some store. Nothing counts as deleted until it is seen to be gone."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from npi_fast.errors import ArgumentTypeError
from npi_fast.storage.failures import RefusedError, UnreachableError
from npi_fast.storage.stores.base import PARTIAL, Guard, LocalStore, Store, unguarded
from npi_fast.storage.stores.base import replacing as replacing

PathLike = str | os.PathLike[str]

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")  # one letter is a drive
_LOCAL_URL = re.compile(r"(file|local)://")


@dataclass(frozen=True)
class Folder:
    store: Store
    path: str = field(repr=False)  # absolute, since workers have working directories of their own
    shown: str  # for messages: the table's address, without a password
    guard: Guard = unguarded

    @property
    def local(self) -> Path | None:
        return Path(self.path) if isinstance(self.store, LocalStore) else None

    def at(self, key: str) -> str:
        return f"{self.path}/{key}"

    def child(self, name: str) -> "Folder":
        return replace(self, path=self.at(name))

    def for_writing(self) -> "Folder":
        """Of a table's own folder: the same, past any cache, since a writer must see what is there."""
        if address := self.store.unwrapped():
            return folder_at(*address).for_writing()
        self.store.check_writable()
        return self

    def entries(self) -> dict[str, bool]:
        return self.store.entries(self.path)

    def names(self) -> set[str]:
        """What the folder holds. A file in its place shows as one entry."""
        return {name for name in self.entries() if not name.endswith(PARTIAL)}

    def files(self) -> Iterable[str]:
        return self.store.files(self.path)

    def read(self, key: str, size: int = 0, urgent: bool = False) -> bytes | None:
        return self.store.read(self.at(key), size, urgent)

    def write(self, key: str, data: bytes, urgent: bool = False) -> None:
        self.store.write(self.at(key), data, self.guard, urgent)

    def check_place(self, key: str) -> None:
        self.store.check_place(self.at(key))

    def _kept(self, key: str) -> RefusedError:
        return RefusedError(f"cannot delete from {self.shown}: the store agreed, but kept {key}")

    def remove(self, key: str, urgent: bool = False) -> None:
        """A small file."""
        if self.local:  # on a server it would take a listing
            self.check_place(key)
        self.store.delete(self.at(key), self.guard, urgent)
        if self.read(key, urgent=urgent) is not None:
            raise self._kept(key)

    def discard(self, key: str, urgent: bool = False) -> None:
        """Remove a small file that means nothing when empty, or else empty it."""
        try:
            self.remove(key, urgent)
        except UnreachableError:
            raise
        except OSError:
            self.write(key, b"", urgent)

    def sweep_out(self, keys: Iterable[str]) -> None:
        """Delete files that do no harm if they stay."""
        for key in keys:
            with suppress(OSError):
                self.store.delete(self.at(key), self.guard)

    def remove_files(self, name: str, is_doomed: Callable[[str], object]) -> None:
        """Some of the files under a name, and the folders that this empties. No link is followed."""
        from npi_fast.arrays.threads import run_tasks

        is_folder, inner = self.entries().get(name), self.child(name)
        if is_folder:
            doomed = map(inner.at, list(filter(is_doomed, inner.files())))
            run_tasks(lambda path: self.store.delete(path, self.guard), doomed, self.store.threads)
            for key in filter(is_doomed, inner.files()):
                raise self._kept(f"{name}/{key}")
            self.store.prune(inner.path)
        elif is_folder is not None:
            self.store.delete(inner.path, self.guard)
            if name in self.entries():
                raise self._kept(name)


def _as_text(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"path must be a path or a URL, not {type(path).__name__}")
    if not (text := os.fspath(path)):
        raise ValueError("path must not be empty")
    return text


def local_path(path: PathLike) -> Path | None:
    """None for the URL of another store."""
    text = _as_text(path)
    if _LOCAL_URL.match(text):
        from fsspec.implementations.local import LocalFileSystem

        return Path(LocalFileSystem._strip_protocol(text))
    # Unlike Path's own, this leaves alone a name such as ~draft that is no user's.
    return None if _URL.match(text) else Path(os.path.expanduser(text)).absolute()  # noqa: PTH111


def folder_at(path: PathLike, storage_options: Mapping[str, Any] | None = None) -> Folder:
    text = _as_text(path)
    if local := local_path(text):
        return Folder(LocalStore(), str(local), text)
    from npi_fast.storage.stores.urls import remote_store

    store = remote_store(text, storage_options or {})
    return Folder(store, store.root, store.shown)
