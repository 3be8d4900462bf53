"""Pointers, stack buffers, and vector loads and stores for kernels. Nothing checks a bound.

Through a pointer to float32, a store rounds each lane and a load widens it.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from npi_kernels.arithmetic.lanes import LANES, REGISTER, REGISTER_LANES, WIDTH
from npi_kernels.compiling import GridOut, inline

Pointer: TypeAlias = Any

_INT32 = ir.IntType(32)
_LINE_BITS = 512


@intrinsic(prefer_literal=True)
def stack(_: Any, size: Any, like: Any) -> Any:
    """A pointer to `size` unset values on the stack, of the type of `like`. `size` is constant."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    element = types.unliteral(like)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            pointer = builder.alloca(context.get_data_type(element), size.literal_value)
        pointer.align = 8 * WIDTH
        return pointer

    return types.CPointer(element)(size, like), lower


@intrinsic
def address(_: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), lower


@inline
def element_strides(grid: GridOut) -> tuple[int, int, int, int]:
    first, second, third, fourth = grid.strides
    size = grid.itemsize
    return first // size, second // size, third // size, fourth // size


@intrinsic
def element_bytes(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda *_: ir.IntType(64)(pointer.dtype.bitwidth // 8)


@intrinsic
def advance(_: Any, pointer: Any, offset: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.intp), lower


@intrinsic
def as_doubles(_: Any, pointer: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(pointer), lower


def _lanes_at(builder: Any, pointer: Any, offset: Any, element: Any, width: int) -> Any:
    first = builder.gep(pointer, [offset])
    return builder.bitcast(first, ir.VectorType(element, width).as_pointer())


def _emit_widening(builder: Any, pointer: Any, value: Any) -> Any:
    doubles = ir.VectorType(ir.DoubleType(), value.type.count)
    if pointer.dtype == types.float32:
        return builder.fpext(value, doubles)
    return builder.bitcast(value, doubles)


def _load_intrinsic(lanes: Any, pointer: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(pointer.dtype)
        place = _lanes_at(builder, arguments[0], arguments[1], element, lanes.width)
        value = builder.load(place, align=pointer.dtype.bitwidth // 8)
        return _emit_widening(builder, pointer, value)

    return lanes(pointer, types.intp), lower


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    return _load_intrinsic(LANES, pointer)


@intrinsic
def load_register(_: Any, pointer: Any, offset: Any) -> Any:
    return _load_intrinsic(REGISTER_LANES, pointer)


def _emit_rounding(builder: Any, pointer: Any, value: Any) -> Any:
    if pointer.dtype == types.float32:
        return builder.fptrunc(value, ir.VectorType(ir.FloatType(), value.type.count))
    return value


def _store_operands(builder: Any, pointer: Any, arguments: Any) -> tuple[Any, Any, int]:
    value = _emit_rounding(builder, pointer, arguments[2])
    place = _lanes_at(builder, arguments[0], arguments[1], value.type.element, value.type.count)
    return value, place, pointer.dtype.bitwidth // 8


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(*_store_operands(builder, pointer, arguments))

    return types.void(pointer, types.intp, value), lower


@intrinsic
def store_where(_: Any, pointer: Any, offset: Any, value: Any, mask: Any) -> Any:
    """Store the lanes that `mask` selects, and touch no memory under the others."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, place, alignment = _store_operands(builder, pointer, arguments)
        operands = [lanes, place, _INT32(alignment), arguments[3]]
        prototype = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        name = f"llvm.masked.store.v{value.width}f{8 * alignment}.p0"
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), operands)

    return types.void(pointer, types.intp, value, mask), lower


def _emit_prefetch(builder: Any, place: Any) -> None:
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), *map(_INT32, (0, 3, 1))])


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Start fetching the cache lines of one vector. Any address is harmless."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = builder.gep(arguments[0], [arguments[1]])
        for lane in range(0, WIDTH, _LINE_BITS // pointer.dtype.bitwidth):
            _emit_prefetch(builder, builder.gep(first, [_INT32(lane)]))

    return types.void(pointer, types.intp), lower


@intrinsic
def gather(_: Any, pointer: Any, index: Any) -> Any:
    """pointer[index] in each lane, for whole indices below 2^31 held as doubles."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, position = arguments
        if isinstance(index, types.Number):
            return builder.load(builder.gep(table, [builder.fptosi(position, _INT32)]))
        # Plain loads: the gather instruction is slower on AMD and on patched Intel processors.
        positions = builder.fptosi(position, ir.VectorType(_INT32, index.width))
        values = position.type(ir.Undefined)
        for lane in map(_INT32, range(index.width)):
            slot = builder.extract_element(positions, lane)
            values = builder.insert_element(values, builder.load(builder.gep(table, [slot])), lane)
        return values

    return index(pointer, index), lower


@intrinsic
def offsets_at(_: Any, pointer: Any, first: Any) -> Any:
    """Load REGISTER whole numbers, held as doubles from pointer[first] on, as an integer tuple."""
    offsets = types.UniTuple(types.int64, REGISTER)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(arguments[0], [arguments[1]])
        doubles = (builder.load(builder.gep(start, [_INT32(i)])) for i in range(REGISTER))
        return context.make_tuple(
            builder, offsets, [builder.fptosi(x, ir.IntType(64)) for x in doubles]
        )

    return offsets(pointer, types.intp), lower


@intrinsic
def scatter(_: Any, pointer: Any, offsets: Any, value: Any) -> Any:
    """Store each SIMD lane of `value` at its own address: pointer[offsets[lane]] = value[lane]."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _emit_rounding(builder, pointer, arguments[2])
        for lane, offset in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            element = builder.extract_element(lanes, _INT32(lane))
            builder.store(element, builder.gep(arguments[0], [offset]))

    return types.void(pointer, offsets, value), lower


@intrinsic
def load_scattered(_: Any, pointer: Any, offsets: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(context.get_data_type(pointer.dtype), REGISTER)(ir.Undefined)
        for lane, offset in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            element = builder.load(builder.gep(arguments[0], [offset]))
            lanes = builder.insert_element(lanes, element, _INT32(lane))
        return _emit_widening(builder, pointer, lanes)

    return REGISTER_LANES(pointer, offsets), lower


@intrinsic
def prefetch_each(_: Any, pointer: Any, offsets: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for offset in cgutils.unpack_tuple(builder, arguments[1]):
            _emit_prefetch(builder, builder.gep(arguments[0], [offset]))

    return types.void(pointer, offsets), lower
