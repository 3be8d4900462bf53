"""Lookup tables of the NPI lower and upper probabilities of a k-out-of-m system."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from npi_fast.arrays.outputs import allocate, as_float_dtype
from npi_fast.core.arguments import as_flag, cases_of
from npi_fast.core.results import BOUNDS, MEANINGS
from npi_fast.tables import question
from npi_fast.tables.question import MOST_DEFAULT_CELLS, Axes, TableContents, Values, Variable
from npi_fast.tables.questions._shared import GridQuestion, as_bound_names, relative_error, shape_of

_LINE_CELLS = 4096  # a march's anchors then take under a tenth of its time
_CLEAR_GAIN = 0.8  # the estimates of cost are no finer than this


class BoundsQuestion(GridQuestion):
    name = "bounds"
    format_version = 1
    optional = (*GridQuestion.optional, "bounds", "log", "dtype")
    variables = tuple(BOUNDS)
    meanings = MEANINGS

    def from_arguments(self, arguments: Mapping[str, Any]) -> tuple[Self, TableContents]:
        names = arguments.get("bounds", ("lower", "upper"))
        log, dtype = arguments.get("log", False), arguments.get("dtype", "float64")
        return self, self.check_contents(TableContents(arguments, names, log, dtype))

    def check_contents(self, given: TableContents) -> TableContents:
        axes = super().check_contents(given).axes
        names, dtype = as_bound_names(given.variables), as_float_dtype(given.dtype).name
        return TableContents(axes, names, as_flag("log", given.log), dtype)

    def cell_seconds(self, axes: Axes) -> float:
        return 1e-8  # between a march and a point; either way it is bytes that limit a chunk

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        # A slab is cheapest whole, so its two axes come first and share the chunk evenly.
        n, rows, m, columns = axes
        side = math.isqrt(MOST_DEFAULT_CELLS)
        return {columns: side, rows: side, m: MOST_DEFAULT_CELLS, n: MOST_DEFAULT_CELLS}

    def preferred_chunks(self, axes: Axes) -> Mapping[str, int]:
        """A long chunk length along one axis, if that makes a chunk clearly quicker to compute."""
        if math.prod(shape_of(axes)) <= MOST_DEFAULT_CELLS:
            return {}
        from npi_fast.voting.grid_methods import method_costs

        def cell_ns(chunks: Mapping[str, int]) -> float:
            shape = self.chunk_shape(axes, chunks, MOST_DEFAULT_CELLS)
            middle = {x: axes[x][(len(axes[x]) - size) // 2 :][:size] for x, size in shape.items()}
            return min(method_costs(middle).values()) / math.prod(shape.values())

        lines = ({name: question.even_length(len(axes[name]), _LINE_CELLS)} for name in axes)
        best = min(lines, key=cell_ns)
        return best if cell_ns(best) < _CLEAR_GAIN * cell_ns({}) else {}

    def compute(self, variable: Variable, axes: Axes) -> Values:
        from npi_fast.voting.grid_methods import fill_grid

        values = allocate(shape_of(axes), variable.dtype, "use smaller chunks")
        fill_grid(axes, BOUNDS[variable.name], variable.log, values, threads=1)
        return {variable.name: values}

    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        import gmpy2

        from npi_fast.exact.precise import log_probabilities, working_precision

        n, s, m, k = cases_of(case).values()
        bound, limits = BOUNDS[variable.name], np.finfo(variable.dtype)
        with working_precision():
            log = log_probabilities(n, s + bound.upper, m, k)[bound.failure]
            truth = log if variable.log else gmpy2.exp(log)
            error = relative_error(float(value), truth, question.accuracy_floor(variable.dtype))
        return error, max(1e-14, float(limits.eps))

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        n, s, _, k = cases_of(case).values()
        bound = BOUNDS[variable.name]
        works = k == 0 or s + bound.upper > n
        fails = not works and s + bound.upper == 0
        return (works, fails) if bound.failure else (fails, works)


QUESTIONS = (BoundsQuestion(),)
