"""Loads, look-ups and products of doubles that are quicker in integer instructions."""

import sys
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from npi_kernels.arithmetic.lanes import BIAS, LANES, WIDTH, emit_bits, llvm_constant

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FRACTION = 2**52 - 1
# The bits of 2^52. A whole number put in its fraction is added to it.
_SHIFTER = (BIAS + 52) << 52


@intrinsic
def load_counts(_: Any, pointer: Any, offset: Any) -> Any:
    """Load a vector of int64 as doubles. One outside [0, 2^52) gives NaN or a negative number."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(arguments[0], [arguments[1]])
        x = builder.load(builder.bitcast(first, ir.VectorType(_INT64, WIDTH).as_pointer()), align=8)
        too_large = builder.sext(builder.icmp_signed(">", x, llvm_constant(x, _FRACTION)), x.type)
        bits = builder.or_(builder.or_(x, too_large), llvm_constant(x, _SHIFTER))
        shifted = builder.bitcast(bits, context.get_value_type(LANES))
        return builder.fsub(shifted, llvm_constant(shifted, 2.0**52))

    return LANES(pointer, types.intp), lower


def _emit_indices(builder: Any, x: Any) -> list[Any]:
    if not isinstance(x.type, ir.VectorType):
        return [builder.fptosi(x, _INT64)]
    # Leaving a vector register is the slow step, so the indices leave in pairs.
    narrow = builder.fptosi(x, ir.VectorType(_INT32, x.type.count))
    pairs = builder.bitcast(narrow, ir.VectorType(_INT64, x.type.count // 2))
    indices = []
    for i in range(x.type.count // 2):
        pair = builder.extract_element(pairs, _INT32(i))
        halves = [builder.and_(pair, _INT64(2**32 - 1)), builder.lshr(pair, _INT64(32))]
        indices += halves if sys.byteorder == "little" else halves[::-1]
    return indices


@intrinsic
def gather_at_sum(_: Any, pointer: Any, parts: Any) -> Any:
    """pointer[sum(parts)] in each SIMD lane, for a tuple of whole numbers from 0 to 2^31."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Look-ups that have a part in common share the work of turning it into integers.
        addends = cgutils.unpack_tuple(builder, arguments[1])
        entries = [
            builder.load(builder.gep(arguments[0], [reduce(builder.add, lane)]))
            for lane in zip(*(_emit_indices(builder, x) for x in addends), strict=True)
        ]
        if not isinstance(addends[0].type, ir.VectorType):
            return entries[0]
        values = addends[0].type(ir.Undefined)
        for lane, entry in enumerate(entries):
            values = builder.insert_element(values, entry, _INT32(lane))
        return values

    return parts[0](pointer, parts), lower


@intrinsic
def scaled_product(_: Any, factors: Any) -> Any:
    """The product of a tuple of positive normal doubles, as (mantissa, binary exponent)."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[0])
        like, mantissas, fields = values[0], [], []
        for bits in (emit_bits(builder, x) for x in values):
            fraction = builder.and_(bits, llvm_constant(bits, _FRACTION))
            mantissa = builder.or_(fraction, llvm_constant(bits, BIAS << 52))
            mantissas.append(builder.bitcast(mantissa, like.type))
            fields.append(builder.lshr(bits, llvm_constant(bits, 52)))
        shifted = builder.or_(reduce(builder.add, fields), llvm_constant(fields[0], _SHIFTER))
        exponent = builder.fsub(
            builder.bitcast(shifted, like.type), llvm_constant(like, 2.0**52 + BIAS * len(values))
        )
        product = reduce(builder.fmul, mantissas)
        return context.make_tuple(builder, signature.return_type, [product, exponent])

    return types.UniTuple(factors[0], 2)(factors), lower
