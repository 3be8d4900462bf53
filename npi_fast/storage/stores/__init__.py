"""`Store`: the file operations that a table needs, with one meaning on every disk and server.

To add a kind of store, subclass `remote.RemoteStore` in a file here (or `servers.ServerStore`, for
a protocol like FTP), and choose it by its protocol in `folders.folder_at`.
"""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from npi_fast.errors import DamagedTableError

S3, SFTP = ("s3", "s3a"), ("sftp", "ssh")  # the protocols of each, in a URL
TEMPORARY_SUFFIX = ".npi-partial"  # ends the name of a file that is still being written

Guard = Callable[[], None]  # called before each change; raises if the writer has lost its lock


def unguarded() -> None:
    """Do nothing. It replaces the check of the lock before a write, where none is needed."""


def temporary_name() -> str:
    return f"{uuid.uuid4().hex}{TEMPORARY_SUFFIX}"


class Store(ABC):
    """A disk or a server that holds files. A path is literal text, never a glob pattern.

    An `urgent` request is one for the writer's lease: it waits behind no other, and is tried once.
    """

    threads = 1  # how many small requests are worth making at once

    @abstractmethod
    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        """A file's bytes, or None if it is known not to exist. `size` is about the most expected."""

    @abstractmethod
    def write(self, path: str, data: bytes, guard: Guard, urgent: bool = False) -> None:
        """Create or replace a file atomically."""

    @abstractmethod
    def entries(self, path: str) -> dict[str, bool]:
        """Each name in a folder, and whether it is a folder (a link is not). A file lists itself."""

    @abstractmethod
    def delete(self, path: str, guard: Guard, urgent: bool = False) -> None:
        """Ask to delete a file, if it exists. Some stores report success and keep the file."""

    @abstractmethod
    def delete_if_empty(self, path: str) -> None:
        """Delete a folder if it holds nothing."""

    def transfer(self, source: str, target: str, size: int, guard: Guard) -> None:
        """Move a file, or copy it if the store cannot move files."""
        if (data := self.read(source, size)) is not None:
            self.write(target, data, guard)

    def rename_folder(self, source: str, target: str, guard: Guard) -> None:  # noqa: B027
        """Rename a folder if the store can do so atomically; otherwise do nothing."""

    def check_writable(self) -> None:  # noqa: B027
        """Raise if the store's URL is one at which no table can be written safely."""

    def wrapped_url(self) -> tuple[str, Mapping[str, Any]] | None:
        """The URL and storage options to write to, if this store is only a view of another."""
        return None

    def obstacle(self, path: str) -> str | None:
        """A message if `path` exists but is no file, or a parent of it exists but is no folder."""
        return None

    def check_no_obstacle(self, path: str) -> None:
        """Raise if something else, perhaps the user's, is where a file or its folder must be."""
        if obstacle := self.obstacle(path):
            raise DamagedTableError(f"{obstacle}, but the table needs one there; move it away")

    def check_deletes(self, path: str) -> None:
        """Raise if the store is known to forbid deletes in a folder. This changes nothing."""
        self.delete(f"{path}/{temporary_name()}", unguarded)

    def files(self, path: str) -> Iterator[str]:
        """The relative paths of all files under a folder, at any depth."""
        for name, is_folder in self.entries(path).items():
            if is_folder:
                yield from (f"{name}/{rest}" for rest in self.files(f"{path}/{name}"))
            else:
                yield name

    def prune(self, path: str) -> None:
        """Delete every folder at or under `path` that holds no file."""
        for name, is_folder in self.entries(path).items():
            if is_folder:
                self.prune(f"{path}/{name}")
        self.delete_if_empty(path)
