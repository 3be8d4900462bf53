"""What every store offers. A path is literal text: nothing in it is a pattern."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from npi_fast.errors import DamagedTableError

PARTIAL = ".npi-partial"  # ends the name of a file that is still being written

Address = tuple[str, Mapping[str, Any]]  # a URL and its storage options
Guard = Callable[[], None]  # called before each change; raises if the writer has lost its lock


def unguarded() -> None:
    """For a lock that cannot be lost."""


def partial_name() -> str:
    return f"{uuid.uuid4().hex}{PARTIAL}"


class Store(ABC):
    """An `urgent` request is one for a lease: it waits behind no other, and is tried once."""

    threads = 1  # how many small requests are worth making at once

    @abstractmethod
    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        """None only if there is known to be no such file. `size` is about the most to expect."""

    @abstractmethod
    def write(self, path: str, data: bytes, guard: Guard, urgent: bool = False) -> None:
        """Make or replace a file, whole or not at all."""

    @abstractmethod
    def entries(self, path: str) -> dict[str, bool]:
        """Whether each name in a folder is a folder; a link is not. A file shows as itself."""

    @abstractmethod
    def delete(self, path: str, guard: Guard, urgent: bool = False) -> None:
        """Ask for a file to go, if it is there. Some stores agree, and keep it."""

    @abstractmethod
    def delete_if_empty(self, path: str) -> None:
        """Of a folder."""

    @abstractmethod
    def transfer(self, source: str, target: str, size: int, guard: Guard) -> None:
        """Move a file, or copy it where nothing can be moved."""

    @abstractmethod
    def rename_folder(self, source: str, target: str, guard: Guard) -> None:
        """In one step if the store can do that, and otherwise not at all."""

    @abstractmethod
    def check_writable(self) -> None:
        """Refuse an address at which no write can be made safe."""

    def unwrapped(self) -> Address | None:
        """Where to write instead, if this is only a view of another store."""
        return None

    def obstacle(self, path: str) -> str | None:
        """What stands in the place of a file or of one of its folders, where folders are real."""
        return None

    def check_place(self, path: str) -> None:
        """Refuse to go on with a file whose place is taken. What is there may be the user's."""
        if obstacle := self.obstacle(path):
            raise DamagedTableError(f"{obstacle}, but the table needs one there; move it away")

    def check_deletes(self, path: str) -> None:
        """Raise if the store is known to forbid deletes in a folder. This changes nothing."""
        self.delete(f"{path}/{partial_name()}", unguarded)

    def files(self, path: str) -> Iterator[str]:
        """All that lie under a folder, by their paths from it."""
        for name, is_folder in self.entries(path).items():
            if is_folder:
                yield from (f"{name}/{rest}" for rest in self.files(f"{path}/{name}"))
            else:
                yield name

    def prune(self, path: str) -> None:
        """Delete the folders that hold no file, from this one down."""
        for name, is_folder in self.entries(path).items():
            if is_folder:
                self.prune(f"{path}/{name}")
        self.delete_if_empty(path)
