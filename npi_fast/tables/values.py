"""Computing one chunk of a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values
from npi_fast.domain import in_domain, required_of
from npi_fast.tables.specification import MIN_TESTS, NO_ANSWER, Position, Specification


def compute_chunk(specification: Specification, name: str, position: Position) -> NDArray[Any]:
    """On one thread, and with bits that depend on nothing but the arguments."""
    # Imported late, so that reading a table does not load Numba.
    from npi_fast.voting.grids import grid
    from npi_fast.voting.searches import min_tests

    box = specification.members[name].box(position)
    if name in specification.axes:
        return specification.coordinate(name, *box)
    axes = {
        axis: values[piece]
        for (axis, values), piece in zip(specification.axes.items(), box, strict=True)
    }
    if name != MIN_TESTS:
        return grid(**axes, bound=name, log=specification.log, dtype=specification.dtype, threads=1)

    p = axes.pop("p")
    columns = np.ix_(*map(as_values, axes.values()))
    cells = {axis: column[..., None] for axis, column in zip(axes, columns, strict=True)}
    inside = in_domain(cells)
    k = np.where(inside, required_of(cells), 0)
    tests = min_tests(
        cells["m"], k, p, failures=cells["failures"], unreachable=NO_ANSWER, threads=1
    )
    return np.where(inside, tests, NO_ANSWER)
