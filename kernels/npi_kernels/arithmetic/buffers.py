"""Named work buffers, cut from one scratch array.

A layout is a named tuple of lengths, which may nest. `scratch_size` adds them up, and
`split_scratch` gives that tuple with a pointer in place of each length. So a size is stated once.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from npi_kernels.arithmetic.lanes import WIDTH

_VECTOR_BYTES = 8 * WIDTH


def _total(layout: Any) -> int:
    return sum(map(_total, layout)) if isinstance(layout, tuple) else -(-layout // WIDTH) * WIDTH


def scratch_size(layout: Any) -> int:
    """The doubles needed for buffers of the lengths in `layout`, each aligned to a SIMD vector."""
    return _total(layout) + WIDTH


def _with_pointers(layout: Any) -> Any:
    if isinstance(layout, types.BaseTuple):
        return types.BaseTuple.from_types([*map(_with_pointers, layout)], layout.instance_class)
    return types.CPointer(types.float64)


@intrinsic
def split_scratch(_: Any, scratch: Any, layout: Any) -> Any:
    """Cut `scratch` into buffers: the named tuple `layout`, with a pointer for each length."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = ir.IntType(64)
        data = context.make_array(scratch)(context, builder, arguments[0]).data
        gap = builder.and_(builder.neg(builder.ptrtoint(data, number)), number(_VECTOR_BYTES - 1))
        free = builder.gep(data, [builder.lshr(gap, number(3))])

        def take(kind: Any, length: Any) -> Any:
            nonlocal free
            if isinstance(kind, types.BaseTuple):
                parts = [take(x, builder.extract_value(length, i)) for i, x in enumerate(kind)]
                return context.make_tuple(builder, kind, parts)
            whole_vectors = builder.and_(builder.add(length, number(WIDTH - 1)), number(-WIDTH))
            start, free = free, builder.gep(free, [whole_vectors])
            return start

        return take(signature.return_type, arguments[1])

    return _with_pointers(layout)(scratch, layout), lower
