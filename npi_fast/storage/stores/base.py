"""What every store offers. A path is literal text: nothing in it is a pattern.

A file system of this machine. Its errors are plain enough to pass on as they are.
"""

import contextlib
import errno
import os
import stat
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path`, whole and on the disk, or not at all."""
    temporary = path.with_name(partial_name())
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


class LocalStore(Store):
    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        file = Path(path)
        try:
            return file.read_bytes() if stat.S_ISREG(file.stat().st_mode) else None
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                return None
            raise

    def write(self, path: str, data: bytes, guard: Guard, urgent: bool = False) -> None:
        target = Path(path)
        guard()
        self.check_place(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as temporary:
            temporary.write_bytes(data)
            guard()

    def entries(self, path: str) -> dict[str, bool]:
        try:
            with os.scandir(path) as found:
                return {entry.name: entry.is_dir(follow_symlinks=False) for entry in found}
        except FileNotFoundError:
            return {}
        except NotADirectoryError:
            return {Path(path).name: False}

    def delete(self, path: str, guard: Guard, urgent: bool = False) -> None:
        guard()
        Path(path).unlink(missing_ok=True)

    def delete_if_empty(self, path: str) -> None:
        with contextlib.suppress(OSError):
            Path(path).rmdir()

    def transfer(self, source: str, target: str, size: int, guard: Guard) -> None:
        guard()
        self.check_place(target)
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(source).replace(target)

    def rename_folder(self, source: str, target: str, guard: Guard) -> None:
        guard()
        with contextlib.suppress(OSError):
            Path(source).rename(target)

    def check_writable(self) -> None:
        """Every local path will do."""

    def obstacle(self, path: str) -> str | None:
        file = Path(path)
        place = next(filter(os.path.lexists, (file, *file.parents)), None)
        if place == file:
            # Another thread or process may have deleted it since.
            return None if file.is_file() or not os.path.lexists(file) else f"{file} is not a file"
        return None if place is None or place.is_dir() else f"{place} is not a folder"

    def check_deletes(self, path: str) -> None:
        if Path(path).is_dir() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
