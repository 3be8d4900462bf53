"""The four bounds over n, s or failures, m, and k or spares."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import grid_axes
from npi_fast.arrays.outputs import allocate, as_float_dtype
from npi_fast.domain import as_flag, cases_of, show
from npi_fast.results import BOUNDS, MEANINGS, named_bound
from npi_fast.tables.chunking import chunk_shape, even_length
from npi_fast.tables.question import Axes, Contents, Question, Variable, either_part

_LINE_CELLS = 4096  # a march's anchors then take under a tenth of its time
_CLEAR_GAIN = 0.8  # the estimates of cost are no finer than this


class BoundsQuestion(Question):
    variables = tuple(BOUNDS)
    meanings = MEANINGS
    constant_axis = "m"
    chunk_cells = 2**20  # 8 MiB
    stand_ins = either_part("n", "s", "failures") | either_part("m", "k", "spares")

    def contents(self, given: Axes, variables: Any, log: Any, dtype: Any) -> Contents:
        axes = grid_axes(*map(given.get, ("n", "s", "failures", "m", "k", "spares")))
        if not isinstance(variables, str | Sequence | np.ndarray) or not len(variables):
            raise ValueError(f"bounds must name at least one bound, not {show(variables)}")
        names = [variables] if isinstance(variables, str) else list(variables)
        for name in names:
            named_bound(name, "each of bounds")
        kind = as_float_dtype(dtype).name
        return Contents(axes, tuple(dict.fromkeys(map(str, names))), as_flag("log", log), kind)

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        # A slab is cheapest whole, so its two axes come first and share the chunk evenly.
        n, rows, m, columns = axes
        side = math.isqrt(self.chunk_cells)
        return {columns: side, rows: side, m: self.chunk_cells, n: self.chunk_cells}

    def preferred_chunks(self, axes: Axes) -> Mapping[str, int]:
        """Long lines along one axis, if that makes a chunk clearly quicker to compute."""
        lengths = {name: len(axis) for name, axis in axes.items()}
        if math.prod(lengths.values()) <= self.chunk_cells:
            return {}
        from npi_fast.voting.grid_methods import method_costs

        def cell_ns(chunks: Mapping[str, int]) -> float:
            shape = chunk_shape(chunks, lengths, self.chunk_cells, self.chunk_priority(axes))
            middle = {
                name: axis[(len(axis) - length) // 2 :][:length]
                for (name, axis), length in zip(axes.items(), shape, strict=True)
            }
            return min(method_costs(middle).values()) / math.prod(shape)

        lines = ({name: even_length(length, _LINE_CELLS)} for name, length in lengths.items())
        best = min(lines, key=cell_ns)
        return best if cell_ns(best) < _CLEAR_GAIN * cell_ns({}) else {}

    def compute(self, variable: Variable, axes: Axes) -> NDArray[Any]:
        from npi_fast.voting.grid_methods import fill_grid

        values = allocate(tuple(map(len, axes.values())), variable.dtype, "use smaller chunks")
        fill_grid(axes, BOUNDS[variable.name], variable.log, values, threads=1)
        return values

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        import gmpy2

        from npi_fast.exact.precise import log_probabilities, working_precision

        n, s, m, k = cases_of(case).values()
        bound, limits = BOUNDS[variable.name], np.finfo(variable.dtype)
        allowed = max(1e-14, float(limits.eps))
        floor = max(1e-300, float(limits.tiny))
        with working_precision():
            log = log_probabilities(n, s + bound.upper, m, k)[bound.failure]
            truth, found = log if variable.log else gmpy2.exp(log), float(value)
            if found == truth or (abs(truth) < floor and abs(found) <= 2 * floor):
                return 0.0, allowed
            error = float(abs((found - truth) / truth))
        return (math.inf if math.isnan(error) else error), allowed

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        n, s, _, k = cases_of(case).values()
        bound = BOUNDS[variable.name]
        works = k == 0 or s + bound.upper > n
        fails = not works and s + bound.upper == 0
        return (works, fails) if bound.failure else (fails, works)


QUESTION = BoundsQuestion()
