"""One writer to a table at a time: by `flock` where the file system has it, or else by a lease.

A lease is a file that names its holder, who must keep renewing it. A `_LeaseGuard` checks it before
every change, in the writer and in its workers. If renewals stop, the check raises well before the
lease expires. It also raises soon after the lease is released, or taken by another writer.
"""

import errno
import math
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from npi_fast.errors import StoreError, TableError
from npi_fast.storage.folders import Folder, from_json, to_json
from npi_fast.storage.layout import LOCK
from npi_fast.storage.stores.remote import in_background, result_within

LEASE_SECONDS = 60.0  # from its last renewal, until another writer may take it
_TRUSTED_SHARE = 2 / 3  # of that; the rest is for requests under way, and for clocks that differ
_RENEWALS_A_LEASE = 12
_RECHECK_SECONDS = 0.5  # how long a guard relies on one read of the lease
_SETTLING_SECONDS = 0.2  # of two writers that start together, the later write wins
_HANDOVER_SECONDS = 2.0  # for whoever still acts on an earlier lease to notice
_RELEASE_SECONDS = 5  # to release a lease after an error or Ctrl-C, when the store may be silent
_CONTENDED = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)

_unreleased: set[str] = set()  # tokens of this process's leases that an outage left in a store


def _this_process() -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": os.getpid()}


def _time_of(lease: Mapping[str, Any], event: str) -> float:
    """When a lease was "renewed" or "stopped", in Unix time; -inf if it does not say."""
    moment = lease.get(event)
    return moment if isinstance(moment, int | float) else -math.inf


def _is_unexpired(lease: Mapping[str, Any]) -> bool:
    # A holder of `flock` never renews.
    return "flock" in lease or time.time() - _time_of(lease, "renewed") <= LEASE_SECONDS


def _busy_error(folder: Folder, lease: Mapping[str, Any] | None = None) -> TableError:
    """The error that another process is writing, with its host and a remedy if it has a lease."""
    message = f"another process is writing {folder.shown}"
    if lease:
        where = f", on {lease['host']}" if "host" in lease else ""
        wait, remove = f"try again in {LEASE_SECONDS:.0f} seconds", f"remove its {LOCK}"
        message += f"{where}. If it has died, {remove if 'flock' in lease else wait}"
    return TableError(message)


def _refuse_if_held(folder: Folder, lease: Mapping[str, Any]) -> None:
    """Raise unless the lease has expired, or its holder is known to have ended."""
    if not _is_unexpired(lease) or str(lease.get("token")) in _unreleased:
        return
    if lease.get("host") == socket.gethostname() and isinstance(lease.get("pid"), int):
        try:
            if psutil.Process(lease["pid"]).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
    raise _busy_error(folder, lease)


class _LeaseGuard:
    """A check that raises unless we still hold the lease and renewed it in the last `seconds`."""

    def __init__(self, folder: Folder, token: str, seconds: float) -> None:
        self._folder, self._token, self._seconds = folder, token, seconds
        self.forget()

    def forget(self) -> None:
        self._seen = (-math.inf, -math.inf)  # when the lease was read, and its renewal then

    def __reduce__(self) -> tuple[Any, ...]:
        return _LeaseGuard, (self._folder, self._token, self._seconds)

    def __call__(self) -> None:
        (seen, renewed), now = self._seen, time.monotonic()
        shown = self._folder.shown
        if now - seen > _RECHECK_SECONDS or time.time() - renewed > self._seconds:
            for _ in range(3):  # on some file systems a file is briefly unreadable when replaced
                if lease := self._folder.read_json(LOCK, urgent=True):
                    break
                time.sleep(0.05)
            if lease.get("token") != self._token:
                self.forget()
                raise StoreError(f"stopped writing {shown}: its lease was taken or removed")
            self._seen = (now, renewed := _time_of(lease, "renewed"))
        if time.time() - renewed > self._seconds:
            raise StoreError(
                f"stopped writing {shown}: its lease was not renewed for {self._seconds:.0f} "
                "seconds. The same command resumes it"
            )


def recheck_lease(folder: Folder) -> None:
    """Make the folder's next change read the lease afresh. Call it before a step that commits."""
    if isinstance(folder.guard, _LeaseGuard):
        folder.guard.forget()


def _take_lease(folder: Folder, ours: Mapping[str, Any]) -> None:
    """Write our lease, wait for any rival's write to land, and raise unless ours has stayed."""
    began = time.monotonic()
    earlier = folder.read_json(LOCK)
    _refuse_if_held(folder, earlier)
    folder.write(LOCK, to_json({**ours, "renewed": time.time()}))
    # If this write was slow, a rival may have settled before it landed.
    may_have_rival = _is_unexpired(earlier) or time.monotonic() - began > _SETTLING_SECONDS
    may_have_workers = time.time() - _time_of(earlier, "stopped") < LEASE_SECONDS
    time.sleep(_HANDOVER_SECONDS if may_have_rival or may_have_workers else _SETTLING_SECONDS)
    if not (holder := folder.read_json(LOCK)):
        raise StoreError(f"cannot write to {folder.shown}: the store agreed, but kept nothing")
    if holder.get("token") != ours["token"]:
        raise _busy_error(folder, holder)


@contextmanager
def _hold_lease(folder: Folder, has_workers: bool) -> Iterator[Folder]:
    """Take a lease and keep renewing it. Changes to the yielded folder fail once it is lost."""
    token, ended, interval = uuid.uuid4().hex, threading.Event(), LEASE_SECONDS / _RENEWALS_A_LEASE
    ours, is_complete = {**_this_process(), "token": token}, False
    guarded = replace(folder, guard=_LeaseGuard(folder, token, LEASE_SECONDS * _TRUSTED_SHARE))

    def renew(urgent: bool) -> None:
        recheck_lease(guarded)
        guarded.write(LOCK, to_json({**ours, "renewed": time.time()}), urgent)

    def keep_renewing() -> None:
        pause = interval
        while not ended.wait(pause):
            pause = interval / 5
            with suppress(OSError):  # the guard judges how many may be missed
                renew(urgent=True)
                pause = interval

    def release() -> None:
        if renewer.is_alive():
            renewer.join()
        if folder.read_json(LOCK, urgent=True).get("token") != token:
            return
        if has_workers and not is_complete:  # the next writer must wait for them to stop
            folder.write(LOCK, to_json({"stopped": time.time()}), urgent=True)
        else:
            folder.discard(LOCK, urgent=True)

    renewer = threading.Thread(target=keep_renewing, daemon=True)
    try:
        _take_lease(folder, ours)
        renew(urgent=False)  # a store that cannot replace a file is refused before any other write
        renewer.start()
        yield guarded
        is_complete = True
    finally:
        ended.set()
        patience = LEASE_SECONDS if is_complete else _RELEASE_SECONDS
        try:
            result_within(patience, in_background(release))
        except OSError:  # it will lapse; and an error that ended the write must not be hidden
            _unreleased.add(token)


if sys.platform == "win32":
    import filelock

    def _lock_file(folder: Folder, path: Path, held: ExitStack) -> bool:
        try:
            held.enter_context(filelock.FileLock(path).acquire(blocking=False))
        except filelock.Timeout:
            raise _busy_error(folder) from None
        return True

else:
    import fcntl

    def _lock_file(folder: Folder, path: Path, held: ExitStack) -> bool:
        """Lock `path` until `held` closes, or give False if the file system has no `flock`."""
        # Not by filelock, which does not tell a lack of `flock` from a busy lock.
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        with ExitStack() as attempt:
            file = attempt.enter_context(os.fdopen(descriptor, "r+b", buffering=0))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in _CONTENDED:
                    raise _busy_error(folder) from None
                return False
            if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
                raise _busy_error(folder)  # a holder removed this file; the lock is on the next one
            # One file system may have flock on some machines only, so each kind heeds the other.
            if "flock" not in (earlier := from_json(file.readall())):
                _refuse_if_held(folder, earlier)
            attempt.callback(folder.remove_quietly, [LOCK])
            file.seek(0)
            file.truncate()
            file.write(to_json({**_this_process(), "flock": True}))
            held.push(attempt.pop_all())
        return True


@contextmanager
def writer_lock(folder: Folder, has_workers: bool = False) -> Iterator[Folder]:
    """Keep other writers out of a table's folder. Make every change through the yielded folder."""
    folder = folder.for_writing()
    with ExitStack() as held:
        if local := folder.local:
            folder.check_no_obstacle(LOCK)
            local.mkdir(parents=True, exist_ok=True)
        if local and _lock_file(folder, local / LOCK, held):
            yield folder
        else:
            yield held.enter_context(_hold_lease(folder, has_workers))
