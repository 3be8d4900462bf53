"""Writing a table as a C99 header that needs only the standard library."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.errors import TooLargeError
from npi_fast.tables.lookups import read_selection
from npi_fast.tables.rows import TableLike

_MOST_VALUES = 1_000_000  # 25 MB of source, which a compiler takes in seconds; and 8 MB of flash
_C_TYPES = {"float64": "double", "float32": "float", "int64": "int64_t"}


def _parameter_names(axes: Iterable[str]) -> dict[str, str]:
    """A distinct C identifier for each axis's name, which may hold any character."""
    names: dict[str, str] = {}
    for axis in axes:
        name = re.sub(r"\W", "_", axis, flags=re.ASCII)
        while name in names.values():
            name += "_"
        names[axis] = name
    return names


def _literal(value: Any) -> str:
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "-INFINITY"
    # Not by str, which for NumPy's scalars follows its print options.
    if isinstance(value, np.float32):
        return f"{float(np.format_float_scientific(value, unique=True))!r}f"
    return repr(value.item())


def _array(name: str, dtype: str, values: Iterable[Any]) -> str:
    literals = list(map(_literal, values))
    lines = "".join(f"    {', '.join(literals[i : i + 4])},\n" for i in range(0, len(literals), 4))
    return f"static const {_C_TYPES[dtype]} {name}[{len(literals)}] = {{\n{lines}}};\n\n"


def _as_floats(labels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Target probabilities rounded to float32, except where rounding would make a target equal
    to another target or to a short decimal such as 1."""
    floats = labels.astype(np.float32)
    _, groups, sizes = np.unique(floats, return_inverse=True, return_counts=True)
    # 0.99999999f is 1, and a caller who gives 1 must not get a neighbour's value.
    is_round = np.array([float(np.format_float_scientific(x)) for x in floats]) == floats
    return np.where((sizes[groups] > 1) | is_round, labels, floats)


def _axis_step(prefix: str, name: str, axis: Any) -> str:
    """C code that updates the flat array `index` for one axis, or returns -1 for a value off it."""
    if isinstance(axis, range):
        least, most = sorted((axis[0], axis[-1]))
        offset = f"({name} - {axis[0]})"
        first = f"if ({name} < {least} || {name} > {most} || {offset} % {axis.step}) return -1;"
        second = f"i = (long)({offset} / {axis.step});"
    else:
        arrays = ("axis", "floats") if holds_targets(axis) else ("axis",)
        differs = " && ".join(f"{prefix}_{array}_{name}[i] != {name}" for array in arrays)
        first = f"for (i = 0; i < {len(axis)} && {differs}; i++) {{}}"
        second = f"if (i == {len(axis)}) return -1;"
    return f"    {first}\n    {second}\n    index = index * {len(axis)} + i;\n"


def c_header(table: TableLike, stem: str) -> str:
    """A table as C arrays and look-up functions, whose names start with the file's `stem`."""
    specification = table.specification
    if (values := specification.cells * len(specification.variables)) > _MOST_VALUES:
        raise TooLargeError(
            f"a C header holds at most {_MOST_VALUES:,} values, but this table has {values:,}; "
            "sweep a smaller range, or count failures and spares"
        )
    stem = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    prefix = stem if stem[:1].isalpha() else f"table_{stem}".rstrip("_")
    arrays, axes = specification.arrays, specification.axes
    in_c = _parameter_names(axes)
    parameters = ", ".join(f"{_C_TYPES[arrays[name].dtype]} {in_c[name]}" for name in axes)
    guard = f"NPI_{prefix.upper()}_H"
    text = (
        "/* A lookup table written by npi-fast. */\n"
        f"#ifndef {guard}\n#define {guard}\n\n#include <math.h>\n#include <stdint.h>\n\n"
        f"#define {prefix.upper()}_CELLS {specification.cells}L\n\n"
    )
    for name, axis in axes.items():
        if not isinstance(axis, range):
            labels = specification.coordinate(name)
            text += _array(f"{prefix}_axis_{in_c[name]}", arrays[name].dtype, labels)
            if holds_targets(axis):
                text += _array(f"{prefix}_floats_{in_c[name]}", "float64", _as_floats(labels))
    steps = "".join(_axis_step(prefix, in_c[name], axis) for name, axis in axes.items())
    text += (
        "/* The place of a case in the arrays below, or -1 if the table does not cover it. */\n"
        f"static inline long {prefix}_index({parameters})\n{{\n"
        f"    long i, index = 0;\n{steps}    return index;\n}}\n\n"
    )
    everything = [np.arange(length) for length in specification.shape]
    for name in specification.variables:
        array, fill = f"{prefix}_{name}_values", arrays[name].fill
        absent = "NAN" if math.isnan(fill) else fill
        text += _array(array, specification.dtype, read_selection(table, name, everything).flat)
        text += (
            f"/* The {specification.meaning(name)}, or {absent} if there is none. */\n"
            f"static inline {_C_TYPES[specification.dtype]} {prefix}_{name}({parameters})\n{{\n"
            f"    long index = {prefix}_index({', '.join(in_c.values())});\n"
            f"    return index < 0 ? {absent} : {array}[index];\n}}\n\n"
        )
    return text + "#endif\n"
