"""Batches that wait in a temporary file, for a writer that must see them all before it starts."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from npi_fast.files.writing.records import Batch
from npi_fast.progress import tracking


@contextmanager
def spooled(batches: Iterable[Batch], look: Callable[[Batch], object]) -> Iterator[Iterator[Batch]]:
    """The same batches, once `look` has seen each."""
    with tempfile.TemporaryFile() as file:
        count = 0
        for batch in batches:
            look(batch)
            pickle.dump(batch, file)
            count += 1
        file.seek(0)
        with tracking(None, "Writing", count) as advance:

            def again() -> Iterator[Batch]:
                for _ in range(count):
                    yield pickle.load(file)
                    advance(1)

            yield again()
