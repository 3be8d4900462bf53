"""SIMD vectors for Numba: `Lanes` holds WIDTH doubles that move through arithmetic together.

LLVM maps the vector onto whatever registers the processor has, so vectorisation cannot fail
silently. Every operation here also takes plain floats and rounds each lane exactly as it would
round a float. One source function therefore serves both, and gives the same bits for both.

`Register` is the same with REGISTER doubles, for a loop that carries too many values to keep WIDTH
of each in registers. The two do not mix in one operation.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Two AVX-512 registers or four AVX2 ones: enough independent work to hide the latency of an FMA.
WIDTH = 16
# The features that Numba compiles for, and by which it keys its cache. Narrower processors take
# two registers for four doubles.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
REGISTER = 8 if "+avx512f" in _FEATURES.split(",") else 4

# A whole number added to 2^52 lands in the low bits of the sum. That converts to and from integers
# without the 64-bit conversion instructions, which only AVX-512 has.
_SHIFTER = 2.0**52
BIAS = 1023  # of a double's exponent field

Real: TypeAlias = Any  # a float, or Lanes
Mask: TypeAlias = Any  # a bool, or one bool a lane
Emitter: TypeAlias = Callable[..., Any]  # (builder, *LLVM values) -> LLVM value


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, width: int) -> None:
        super().__init__(f"Lanes({element}, {width})")
        self.element, self.width = element, width


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = ir.IntType(1) if vector.element == types.boolean else ir.DoubleType()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


LANES = _VectorType(types.float64, WIDTH)
REGISTER_LANES = _VectorType(types.float64, REGISTER)


def _width(*kinds: Any) -> int:
    """The number of lanes in the vectors among these types; 0 if all are scalars."""
    (width,) = {kind.width for kind in kinds if isinstance(kind, _VectorType)} or {0}
    return int(width)


def _emit_broadcast(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), width)(None))


def _signature(operands: tuple[Any, ...], gives_mask: bool = False) -> Any:
    """The Numba signature of an operation: it gives a vector if any operand is one."""
    element, width = types.boolean if gives_mask else types.float64, _width(*operands)
    return (_VectorType(element, width) if width else element)(*operands)


def _lowering(emit: Emitter) -> Callable[..., Any]:
    """A Numba code generator: it casts operands to doubles, broadcasts them, and calls `emit`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if isinstance(kind, types.Number):
                value = context.cast(builder, value, kind, types.float64)
            if _width(signature.return_type) and not _width(kind):
                value = _emit_broadcast(builder, value, signature.return_type.width)
            operands.append(value)
        return emit(builder, *operands)

    return lower


def _define_operator(function: Any, emit: Emitter, gives_mask: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        operands = (types.unliteral(left), types.unliteral(right))
        return _signature(operands, gives_mask) if _width(*operands) else None

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _VectorType, _VectorType)(_lowering(emit))
    for scalar in (types.Number, types.Boolean):
        lower_builtin(function, _VectorType, scalar)(_lowering(emit))
        lower_builtin(function, scalar, _VectorType)(_lowering(emit))


def _comparison(symbol: str) -> Emitter:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _instruction = getattr(ir.IRBuilder, "f" + _name.removeprefix("true"))
        _define_operator(getattr(operator, _prefix + _name), _instruction)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(getattr(operator, _name), _comparison(_symbol), gives_mask=True)
for _name in ("and_", "or_", "xor"):
    _define_operator(getattr(operator, _name), getattr(ir.IRBuilder, _name), gives_mask=True)


def _define_unary(function: Any, element: Any, emit: Emitter) -> None:
    def typer(operand: Any) -> Any:
        return operand if _width(operand) and operand.element == element else None

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _VectorType)(_lowering(emit))


def _llvm_function(name: str) -> Emitter:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = operands[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        prototype = ir.FunctionType(kind, [kind] * len(operands))
        function = cgutils.get_or_insert_function(
            builder.module, prototype, f"llvm.{name}.{suffix}"
        )
        return builder.call(function, operands)

    return emit


_define_unary(operator.neg, types.float64, ir.IRBuilder.fneg)
_define_unary(operator.invert, types.boolean, ir.IRBuilder.not_)
_define_unary(abs, types.float64, _llvm_function("fabs"))


@intrinsic
def broadcast(_: Any, x: Any) -> Any:
    return LANES(x), _lowering(lambda builder, value: value)


@intrinsic
def full_like(_: Any, like: Any, x: Any) -> Any:
    """x in each lane of a vector as wide as `like`, or x itself if `like` is a float."""
    return _signature((like, x)), _lowering(lambda builder, like, value: value)


@intrinsic
def opaque(_: Any, count: Any) -> Any:
    """`count` unchanged, but hidden from the optimiser, at no cost.

    A loop that counts with it is not unrolled, which would spill what it keeps in registers.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(arguments[0].type, [arguments[0].type])
        return builder.asm(prototype, "", "=r,0", arguments, side_effect=False)

    return types.int64(types.int64), lower


@intrinsic
def lane_numbers(_: Any) -> Any:
    numbers = ir.VectorType(ir.DoubleType(), WIDTH)([float(lane) for lane in range(WIDTH)])
    return LANES(), lambda *_: numbers


@intrinsic
def fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z, rounded once. A processor without FMA gets the same bits from the C library."""
    return _signature((x, y, z)), _lowering(_llvm_function("fma"))


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _signature((x,)), _lowering(_llvm_function("sqrt"))


@intrinsic
def rint(_: Any, x: Any) -> Any:
    return _signature((x,)), _lowering(_llvm_function("rint"))


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    return _signature((mask, x, y)), _lowering(ir.IRBuilder.select)


def _selection(symbol: str) -> Emitter:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(symbol, x, y), x, y)


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    """The greater of x and y in each lane; y if either is NaN."""
    return _signature((x, y)), _lowering(_selection(">"))


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    """The lesser of x and y in each lane; y if either is NaN."""
    return _signature((x, y)), _lowering(_selection("<"))


@intrinsic
def count_true(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(_width(mask) or 1))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(mask), lower


@intrinsic
def horner(_: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial's value at x, by Horner's rule, from a tuple with the constant term first."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, arguments[1])
        if _width(x):
            terms = [_emit_broadcast(builder, term, x.width) for term in terms]
        total = terms.pop()
        while terms:
            total = _llvm_function("fma")(builder, total, arguments[0], terms.pop())
        return total

    return x(x, coefficients), lower


def emit_bits(builder: Any, x: Any) -> Any:
    integer, is_vector = ir.IntType(64), isinstance(x.type, ir.VectorType)
    return builder.bitcast(x, ir.VectorType(integer, x.type.count) if is_vector else integer)


def llvm_constant(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count if isinstance(like.type, ir.VectorType) else value)


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2^exponent, for a whole exponent from -1022 to 1023; -1023 gives 0."""

    def emit(builder: Any, x: Any) -> Any:
        bits = emit_bits(builder, builder.fadd(x, llvm_constant(x, _SHIFTER + BIAS)))
        return builder.bitcast(builder.shl(bits, llvm_constant(bits, 52)), x.type)

    return _signature((exponent,)), _lowering(emit)


@intrinsic
def exponent_of(_: Any, x: Any) -> Any:
    """floor(log2 x), for a positive normal x; -1023 for 0."""

    def emit(builder: Any, x: Any) -> Any:
        bits = emit_bits(builder, x)
        field = builder.lshr(bits, llvm_constant(bits, 52))
        shifted = builder.or_(field, emit_bits(builder, llvm_constant(x, _SHIFTER)))
        return builder.fsub(builder.bitcast(shifted, x.type), llvm_constant(x, _SHIFTER + BIAS))

    return _signature((x,)), _lowering(emit)


@intrinsic
def mantissa_of(_: Any, x: Any) -> Any:
    """x / 2^floor(log2 x), which lies in [1, 2)."""

    def emit(builder: Any, x: Any) -> Any:
        bits = emit_bits(builder, x)
        fraction = builder.and_(bits, llvm_constant(bits, 2**52 - 1))
        return builder.bitcast(builder.or_(fraction, llvm_constant(bits, BIAS << 52)), x.type)

    return _signature((x,)), _lowering(emit)


@intrinsic
def normaliser(_: Any, x: Any) -> Any:
    """The power of two that scales x into [1, 2), for a normal x below 2^1023."""

    def emit(builder: Any, x: Any) -> Any:
        bits = emit_bits(builder, x)
        field = builder.and_(bits, llvm_constant(bits, 2047 << 52))
        return builder.bitcast(builder.sub(llvm_constant(bits, 2 * BIAS << 52), field), x.type)

    return _signature((x,)), _lowering(emit)
