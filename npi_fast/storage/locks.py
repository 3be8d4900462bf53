"""One writer to a table at a time: by a lock that ends with its process, or else by a lease.

A lock for a store that has none: a file that names its holder, who must keep renewing it.

Every change is guarded by a `Permit`, in the writer and in its workers alike. That fails well before
others may take the lease, and within a moment of its being taken or given up.
"""

import contextlib
import errno
import math
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from npi_fast.errors import StoreError, TableError
from npi_fast.storage import layout
from npi_fast.storage.failures import awaited, in_background
from npi_fast.storage.folders import Folder

LEASE_SECONDS = 60.0  # from its last renewal, until another writer may take it
_TRUSTED_SHARE = 2 / 3  # of that; the rest is for requests under way, and for clocks that differ
_RENEWALS_A_LEASE = 12
_RECHECK_SECONDS = 0.5  # how long a permit relies on one look at the lease
_SETTLING_SECONDS = 0.2  # of two writers that start together, the later put wins
_HANDOVER_SECONDS = 2.0  # for whoever still acts on an earlier lease to notice
_PARTING_SECONDS = 5  # to give up a lease after an error or Ctrl-C, when the store may be silent

_ended_here: set[str] = set()  # tokens of this process that an outage kept it from giving up


def signature() -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": os.getpid()}


def _time_of(lease: Mapping[str, Any], event: str) -> float:
    moment = lease.get(event)
    return moment if isinstance(moment, int | float) else -math.inf


def _is_recent(lease: Mapping[str, Any]) -> bool:
    """A holder of `flock` never renews."""
    return "flock" in lease or time.time() - _time_of(lease, "renewed") <= LEASE_SECONDS


def refuse_if_held(folder: Folder, lease: Mapping[str, Any]) -> None:
    if not _is_recent(lease) or str(lease.get("token")) in _ended_here:
        return
    if lease.get("host") == socket.gethostname() and isinstance(lease.get("pid"), int):
        try:
            if psutil.Process(lease["pid"]).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
    raise _busy_leases(folder, lease)


def _busy_leases(folder: Folder, lease: Mapping[str, Any]) -> TableError:
    remedy = (
        f"remove its {layout.LOCK}"
        if "flock" in lease
        else f"try again in {LEASE_SECONDS:.0f} seconds"
    )
    where = f", on {lease['host']}" if "host" in lease else ""
    return TableError(f"another process is writing {folder.shown}{where}. If it has died, {remedy}")


class Permit:
    """Raises unless the lease in the store is still this one, and was renewed lately."""

    def __init__(self, folder: Folder, token: str, seconds: float) -> None:
        self._folder, self._token, self._seconds = folder, token, seconds
        self.forget()

    def forget(self) -> None:
        self._seen = (-math.inf, -math.inf)  # when the lease was read, and its renewal then

    def __reduce__(self) -> tuple[Any, ...]:
        return Permit, (self._folder, self._token, self._seconds)

    def _lease(self) -> dict[str, Any]:
        for _ in range(3):  # on some file systems a file is briefly unreadable as it is replaced
            if lease := layout.from_json(self._folder.read(layout.LOCK, urgent=True)):
                break
            time.sleep(0.05)
        return lease

    def __call__(self) -> None:
        (seen, renewed), now = self._seen, time.monotonic()
        if now - seen > _RECHECK_SECONDS or time.time() - renewed > self._seconds:
            lease = self._lease()
            if lease.get("token") != self._token:
                self.forget()
                raise StoreError(
                    f"stopped writing {self._folder.shown}: its lease was taken or removed"
                )
            self._seen = (now, renewed := _time_of(lease, "renewed"))
        if time.time() - renewed > self._seconds:
            raise StoreError(
                f"stopped writing {self._folder.shown}: its lease was not renewed for "
                f"{self._seconds:.0f} seconds. The same command resumes it"
            )


def confirm(folder: Folder) -> None:
    """Make the next change look at the lease anew, for a step that decides what the table is."""
    if isinstance(folder.guard, Permit):
        folder.guard.forget()


def _take(folder: Folder, ours: Mapping[str, Any]) -> None:
    began = time.monotonic()
    earlier = layout.from_json(folder.read(layout.LOCK))
    refuse_if_held(folder, earlier)
    folder.write(layout.LOCK, layout.to_json({**ours, "renewed": time.time()}))
    # If this put was slow, a rival may have settled before it landed.
    may_have_rival = _is_recent(earlier) or time.monotonic() - began > _SETTLING_SECONDS
    if may_have_rival or time.time() - _time_of(earlier, "stopped") < LEASE_SECONDS:
        time.sleep(_HANDOVER_SECONDS)
    else:
        time.sleep(_SETTLING_SECONDS)
    holder = layout.from_json(folder.read(layout.LOCK))
    if not holder:
        raise StoreError(f"cannot write to {folder.shown}: the store agreed, but kept nothing")
    if holder.get("token") != ours["token"]:
        raise _busy_leases(folder, holder)


def _give_up(folder: Folder, token: str, workers_may_linger: bool) -> None:
    if layout.from_json(folder.read(layout.LOCK, urgent=True)).get("token") != token:
        return
    if workers_may_linger:
        folder.write(layout.LOCK, layout.to_json({"stopped": time.time()}), urgent=True)
    else:
        folder.discard(layout.LOCK, urgent=True)


@contextlib.contextmanager
def leased(folder: Folder, has_workers: bool) -> Iterator[Folder]:
    """The same folder, whose changes fail once the lease is lost."""
    token, ended, interval = uuid.uuid4().hex, threading.Event(), LEASE_SECONDS / _RENEWALS_A_LEASE
    ours, is_complete = {**signature(), "token": token}, False
    guarded = replace(folder, guard=Permit(folder, token, LEASE_SECONDS * _TRUSTED_SHARE))

    def renew(urgent: bool) -> None:
        confirm(guarded)
        guarded.write(layout.LOCK, layout.to_json({**ours, "renewed": time.time()}), urgent)

    def keep_renewing() -> None:
        pause = interval
        while not ended.wait(pause):
            pause = interval / 5
            with contextlib.suppress(OSError):  # the permit judges how many may be missed
                renew(urgent=True)
                pause = interval

    def end() -> None:
        if renewer.is_alive():
            renewer.join()
        _give_up(folder, token, has_workers and not is_complete)

    renewer = threading.Thread(target=keep_renewing, daemon=True)
    try:
        _take(folder, ours)
        renew(urgent=False)  # a store that cannot replace a file is refused before any other write
        renewer.start()
        yield guarded
        is_complete = True
    finally:
        ended.set()
        try:
            awaited(in_background(end), LEASE_SECONDS if is_complete else _PARTING_SECONDS)
        except OSError:  # it will lapse; and an error that ended the write must not be hidden
            _ended_here.add(token)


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
