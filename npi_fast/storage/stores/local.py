"""The store for a file system of this machine. Its errors are clear, and are passed on unchanged."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from npi_fast.storage.stores import Guard, Store, temporary_name


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write; on success, sync it and atomically rename it to `path`."""
    temporary = path.with_name(temporary_name())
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
        self.check_no_obstacle(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(target) as temporary:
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
        self.check_no_obstacle(target)
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(source).replace(target)

    def rename_folder(self, source: str, target: str, guard: Guard) -> None:
        guard()
        with contextlib.suppress(OSError):
            Path(source).rename(target)

    def obstacle(self, path: str) -> str | None:
        file = Path(path)
        nearest = next(filter(os.path.lexists, (file, *file.parents)), None)
        if nearest == file:
            # Another thread or process may have deleted it since.
            return None if file.is_file() or not os.path.lexists(file) else f"{file} is not a file"
        return None if nearest is None or nearest.is_dir() else f"{nearest} is not a folder"

    def check_deletes(self, path: str) -> None:
        if Path(path).is_dir() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
