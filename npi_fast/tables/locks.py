"""One writer to a table at a time. A lock ends with its process, however that ends."""

import contextlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import filelock
import psutil

from npi_fast.errors import TableError
from npi_fast.tables import layout
from npi_fast.tables.folders import Folder, LocalFolder, RemoteFolder

# An object store has no locks, so there a writer keeps renewing a lease.
LEASE_SECONDS = 60
_RENEWAL_SECONDS = 10
_SETTLING_SECONDS = 0.2  # of two writers that start together, the later put wins


def _busy(folder: Folder, detail: str = "") -> TableError:
    return TableError(f"another process is writing {folder.shown}{detail}")


@contextlib.contextmanager
def _file_lock(folder: LocalFolder) -> Iterator[None]:
    folder.path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder.path / layout.LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise _busy(folder) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows refuses, and removes it on release
            folder.remove(layout.LOCK)
        lock.release()


def _is_live(lease: Mapping[str, Any]) -> bool:
    if time.time() - lease.get("renewed", 0) > LEASE_SECONDS:
        return False
    if lease.get("host") != socket.gethostname():
        return True
    try:
        return bool(psutil.Process(lease["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


@contextlib.contextmanager
def _lease(folder: RemoteFolder) -> Iterator[None]:
    ours = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
    released = threading.Event()

    def holder() -> dict[str, Any]:
        return layout.from_json(folder.read(layout.LOCK))

    def is_ours() -> bool:
        return holder().get("token") == ours["token"]

    def renew() -> None:
        folder.write(layout.LOCK, layout.to_json({**ours, "renewed": time.time()}))

    def keep_renewing() -> None:
        while not released.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(OSError):  # a lease outlasts several missed renewals
                if is_ours():
                    renew()

    if not _is_live(holder()):
        renew()
        time.sleep(_SETTLING_SECONDS)
    if not is_ours():
        detail = (
            f", on {holder().get('host')}. If it has died, try again in {LEASE_SECONDS} seconds"
        )
        raise _busy(folder, detail)
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        if is_ours():
            folder.remove(layout.LOCK)


def writer_lock(folder: Folder) -> contextlib.AbstractContextManager[None]:
    return _file_lock(folder) if isinstance(folder, LocalFolder) else _lease(folder)
