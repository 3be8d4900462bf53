"""One writer to a table at a time: by a lock that ends with its process, or else by a lease."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from npi_fast.errors import TableError
from npi_fast.storage import layout
from npi_fast.storage.folders import Folder
from npi_fast.storage.leases import leased, refuse_if_held, signature

_CONTENDED = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)


def _busy(folder: Folder) -> TableError:
    return TableError(f"another process is writing {folder.shown}")


if sys.platform == "win32":
    import filelock

    def _lock(folder: Folder, path: Path, held: contextlib.ExitStack) -> bool:
        try:
            held.enter_context(filelock.FileLock(path).acquire(blocking=False))
        except filelock.Timeout:
            raise _busy(folder) from None
        return True

else:
    import fcntl

    def _lock(folder: Folder, path: Path, held: contextlib.ExitStack) -> bool:
        """False if the file system has no `flock`, which filelock does not tell from a busy lock."""
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        with contextlib.ExitStack() as attempt:
            file = attempt.enter_context(os.fdopen(descriptor, "r+b", buffering=0))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in _CONTENDED:
                    raise _busy(folder) from None
                return False
            if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
                raise _busy(folder)  # a holder removed this file; the lock is on the next one
            # One file system may have flock on some machines only, so each kind heeds the other.
            if "flock" not in (earlier := layout.from_json(file.readall())):
                refuse_if_held(folder, earlier)
            attempt.callback(folder.sweep_out, [layout.LOCK])
            file.seek(0)
            file.truncate()
            file.write(layout.to_json({**signature(), "flock": True}))
            held.push(attempt.pop_all())
        return True


@contextlib.contextmanager
def writer_lock(folder: Folder, has_workers: bool = False) -> Iterator[Folder]:
    """The folder to make all changes through."""
    folder = folder.for_writing()
    with contextlib.ExitStack() as held:
        if local := folder.local:
            folder.check_place(layout.LOCK)
            local.mkdir(parents=True, exist_ok=True)
        if local and _lock(folder, local / layout.LOCK, held):
            yield folder
        else:
            yield held.enter_context(leased(folder, has_workers))
