"""How much memory this process may still take, and the error for needing more."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import ParamSpec, TypeVar

from npi_fast.errors import TooLargeError

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# By controller, which version 2 leaves blank: the limit's file, and the line of memory.stat that
# counts what is in use. The page cache is not counted, since it gives way.
_CGROUP_NAMES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
# The first kernel takes some 140 MiB to load, and a thread 70. Short of that, either can abort.
_ULIMIT_RESERVE = 2**28


def _left_by_cgroups() -> Iterator[int]:
    """The bytes that this process's cgroup still allows, and those that each above it does."""
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controller, own = line.split(":", 2)
            if controller not in _CGROUP_NAMES:
                continue
            limit, in_use = _CGROUP_NAMES[controller]
            group = PurePosixPath(own.lstrip("/"))
            for folder in (_CGROUP_ROOT / controller / x for x in (group, *group.parents)):
                with contextlib.suppress(OSError, ValueError):  # not in view, or "max"
                    yield int((folder / limit).read_text()) - _statistic(folder, in_use)


def _statistic(cgroup: Path, name: str) -> int:
    try:
        lines = (cgroup / "memory.stat").read_text().splitlines()
    except OSError:  # some sandboxes show only the limit
        return 0
    return int(dict(map(str.split, lines)).get(name, 0))


def available_memory() -> int:
    """The bytes that the free memory, the cgroups and the ulimits all leave to this process."""
    import psutil

    left = [int(psutil.virtual_memory().available), *_left_by_cgroups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                left.append(limit - taken - _ULIMIT_RESERVE)
    return max(min(left), 0)


def within_memory(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Decorate a function so that any MemoryError in it is raised as a TooLargeError."""

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except TooLargeError:
            raise
        except MemoryError as error:
            raise TooLargeError("this needs more memory than is free; split the work") from error

    return call
