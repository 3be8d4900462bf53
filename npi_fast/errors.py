"""The library's own exceptions. Other bad input raises a plain `ValueError`."""


class ArgumentTypeError(TypeError, ValueError):
    """An argument is not even of the right kind, such as text for a count."""


class TooLargeError(ValueError, MemoryError):
    """A request is past a stated limit, or would not fit in memory or on the disk."""


class TableError(ValueError):
    """A path holds no table that can be used as asked."""


class TableExistsError(TableError, FileExistsError):
    """Writing would replace something that the caller did not ask to replace."""


class TableNotFoundError(TableError, FileNotFoundError):
    """There is nothing at the path of a table."""


class UnfinishedTableError(TableError):
    """A table is still being written, or its writer was stopped."""


class DamagedTableError(TableError):
    """A stored table has lost a chunk, or holds one that fails its checksum."""


def describe_bytes(size: float) -> str:
    """A size for a message, such as "1.5 GiB"."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} EiB"
