"""Eight non-negative numbers at a time, as numba values that compile to vector instructions.

The kernel's loops over infection days are too short for LLVM to vectorise well by itself, so it
works on explicit vectors. There are two kinds, with the same `+` and `*`:

- plain lanes hold eight float64;
- wide lanes hold eight mantissas and eight 64-bit exponents, and cannot underflow.

A tape is an array of either kind. Code that takes its numbers from a tape is compiled for both.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
PLAIN = np.dtype([("value", np.float64, WIDTH)])
WIDE = np.dtype([("mantissa", np.float64, WIDTH), ("exponent", np.int64, WIDTH)])

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(64), WIDTH)
_PAIR = ir.LiteralStructType([_FLOATS, _INTS])
_INDEX = ir.IntType(32)
_FUSE = ("contract",)
_BIAS, _MANTISSA_BITS = 1023, 52
_EXPONENT_OF_ZERO = -(2**40)

Lanes = Any  # for annotations: these values exist in compiled code only
Tape = Any


class _LanesType(types.Type):
    def __init__(self, wide: bool) -> None:
        self.wide = wide
        super().__init__("WideLanes" if wide else "PlainLanes")


class _TapeType(types.Type):
    def __init__(self, item: _LanesType) -> None:
        self.item = item
        super().__init__(f"Tape({item})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _PAIR if kind.wide else _FLOATS)


@register_model(_TapeType)
class _TapeModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _TapeType) -> None:
        super().__init__(manager, kind, (_PAIR if kind.item.wide else _FLOATS).as_pointer())


def empty_tape(length: int, dtype: np.dtype) -> np.ndarray:
    """Memory for a tape, aligned to a cache line."""
    raw = np.empty(length * dtype.itemsize + 128, np.uint8)
    skip = -raw.ctypes.data % 128
    return raw[skip : skip + length * dtype.itemsize].view(dtype)


def _splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_FLOATS(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _pack(builder: Any, value: Any, exponent: Any) -> Any:
    """Wide lanes equal to value * 2**exponent, with mantissas in [1, 2) or zero."""
    bits = builder.bitcast(value, _INTS)
    stored = builder.and_(builder.lshr(bits, _INTS(_MANTISSA_BITS)), _INTS(0x7FF))
    fraction = builder.and_(bits, _INTS(2**_MANTISSA_BITS - 1))
    mantissa = builder.bitcast(builder.or_(fraction, _INTS(_BIAS << _MANTISSA_BITS)), _FLOATS)
    exponent = builder.add(exponent, builder.sub(stored, _INTS(_BIAS)))
    zero = builder.icmp_signed("==", stored, _INTS(0))
    pair = builder.insert_value(_PAIR(None), builder.select(zero, _FLOATS(0.0), mantissa), 0)
    return builder.insert_value(pair, builder.select(zero, _INTS(_EXPONENT_OF_ZERO), exponent), 1)


def _unpack(builder: Any, pair: Any) -> tuple[Any, Any]:
    return builder.extract_value(pair, 0), builder.extract_value(pair, 1)


def _pick(builder: Any, comparison: str, x: Any, y: Any) -> Any:
    return builder.select(builder.icmp_signed(comparison, x, y), x, y)


def _times_power_of_two(builder: Any, value: Any, exponent: Any) -> Any:
    """value * 2**exponent: zero below float64's range, and held near its top above it."""
    exponent = _pick(builder, "<", _pick(builder, ">", exponent, _INTS(-_BIAS)), _INTS(1000))
    bits = builder.shl(builder.add(exponent, _INTS(_BIAS)), _INTS(_MANTISSA_BITS))
    return builder.fmul(value, builder.bitcast(bits, _FLOATS))


def _promote(context: Any, builder: Any, value: Any, kind: Any, wide: bool) -> Any:
    if not isinstance(kind, _LanesType):
        value = _splat(builder, context.cast(builder, value, kind, types.float64))
    return _pack(builder, value, _INTS(0)) if wide and value.type != _PAIR else value


def _add(builder: Any, x: Any, y: Any) -> Any:
    if x.type != _PAIR:
        return builder.fadd(x, y, flags=_FUSE)
    (mx, ex), (my, ey) = _unpack(builder, x), _unpack(builder, y)
    top = _pick(builder, ">", ex, ey)
    mx = _times_power_of_two(builder, mx, builder.sub(ex, top))
    my = _times_power_of_two(builder, my, builder.sub(ey, top))
    return _pack(builder, builder.fadd(mx, my), top)


def _multiply(builder: Any, x: Any, y: Any) -> Any:
    if x.type != _PAIR:
        return builder.fmul(x, y, flags=_FUSE)
    (mx, ex), (my, ey) = _unpack(builder, x), _unpack(builder, y)
    return _pack(builder, builder.fmul(mx, my), builder.add(ex, ey))


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    if value.type != _PAIR:
        return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, WIDTH)(order))
    for part, vector in enumerate(_unpack(builder, value)):
        value = builder.insert_value(value, _shuffle(builder, vector, order), part)
    return value


def _define_operator(emit: Callable[..., Any], *symbols: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, x: Any, y: Any) -> Any:
        wide = any(isinstance(kind, _LanesType) and kind.wide for kind in (x, y))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = zip(values, signature.args, strict=True)
            return emit(builder, *(_promote(context, builder, *o, wide) for o in operands))

        return _LanesType(wide)(x, y), generate

    def choose(x: Any, y: Any) -> Any:
        if isinstance(x, _LanesType) or isinstance(y, _LanesType):
            return lambda x, y: apply(x, y)
        return None

    choose.__annotations__ = {}  # numba wants the lambda's signature, to the letter
    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True, "_nrt": False})(choose)


_define_operator(_add, operator.add, operator.iadd)
_define_operator(_multiply, operator.mul, operator.imul)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _at(context: Any, builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.gep(pointer, [context.cast(builder, index, kind, types.intp)], inbounds=True)


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of array[index], for a call whose first two arguments they are."""
    data = _data(context, builder, signature.args[0], values[0])
    return _at(context, builder, data, values[1], signature.args[1])


@intrinsic
def tape(typing: Any, memory: Any, start: Any) -> Any:
    """tape(memory, start): the tape that begins at memory[start]. Indexing it is unchecked."""
    kind = _TapeType(_LanesType("exponent" in memory.dtype.fields))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _element(context, builder, signature, values)
        return builder.bitcast(address, context.get_value_type(kind))

    return kind(memory, start), generate


@intrinsic
def _get(typing: Any, source: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_at(context, builder, values[0], values[1], index), align=8)

    return source.item(source, index), generate


@intrinsic
def _set(typing: Any, target: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        item = _promote(context, builder, values[2], value, target.item.wide)
        builder.store(item, _at(context, builder, values[0], values[1], index), align=8)

    return types.void(target, index, value), generate


@overload(operator.getitem, jit_options={"forceinline": True, "_nrt": False})
def _getitem(source, index):  # type: ignore[no-untyped-def]
    return (lambda source, index: _get(source, index)) if isinstance(source, _TapeType) else None


@overload(operator.setitem, jit_options={"forceinline": True, "_nrt": False})
def _setitem(target, index, value):  # type: ignore[no-untyped-def]
    if isinstance(target, _TapeType):
        return lambda target, index, value: _set(target, index, value)
    return None


@intrinsic
def like(typing: Any, model: Any, value: Any) -> Any:
    """like(tape, value): a number or plain lanes, as lanes of the tape's kind."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _promote(context, builder, values[1], value, model.item.wide)

    return model.item(model, value), generate


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """load(array, start): eight float64 of a contiguous array, counted as if it were flat."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _element(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=8)

    return _LanesType(False)(array, start), generate


@intrinsic
def accumulate(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """accumulate(array, start, lanes): add to the eight float64 that `load` would read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _element(context, builder, signature, values)
        address = builder.bitcast(address, _FLOATS.as_pointer())
        plain = values[2]
        if value.wide:
            plain = _times_power_of_two(builder, *_unpack(builder, plain))
        builder.store(builder.fadd(builder.load(address, align=8), plain), address, align=8)

    return types.void(array, start, value), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """total(lanes): the sum of the lanes, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for distance in (4, 2, 1):
            swapped = _shuffle(builder, result, [lane ^ distance for lane in range(WIDTH)])
            result = _add(builder, result, swapped)
        return result

    return value(value), generate


@intrinsic
def reciprocal(typing: Any, value: Any) -> Any:
    """reciprocal(lanes): one over each lane, none of which may be zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not value.wide:
            return builder.fdiv(_FLOATS(1.0), values[0])
        mantissa, exponent = _unpack(builder, values[0])
        return _pack(builder, builder.fdiv(_FLOATS(1.0), mantissa), builder.neg(exponent))

    return value(value), generate


@intrinsic
def first(typing: Any, value: Any) -> Any:
    """first(lanes): the first lane as a float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = values[0]
        if value.wide:
            plain = _times_power_of_two(builder, *_unpack(builder, plain))
        return builder.extract_element(plain, _INDEX(0))

    return types.float64(value), generate


@intrinsic
def log_first(typing: Any, value: Any) -> Any:
    """log_first(lanes): the logarithm of the first lane, whatever its size."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = ir.DoubleType()
        mantissa, exponent = _unpack(builder, _promote(context, builder, values[0], value, True))
        log = builder.module.declare_intrinsic("llvm.log", [double])
        twos = builder.sitofp(builder.extract_element(exponent, _INDEX(0)), double)
        fraction = builder.call(log, [builder.extract_element(mantissa, _INDEX(0))])
        return builder.fadd(fraction, builder.fmul(twos, double(float(np.log(2.0)))))

    return types.float64(value), generate


@intrinsic
def is_wide(typing: Any, memory: Any) -> Any:
    """is_wide(memory): whether tapes on this memory hold wide lanes. A constant once compiled."""
    wide = "exponent" in memory.dtype.fields
    return types.boolean(memory), lambda *_: cgutils.bool_t(wide)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index): start to bring an element into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_element(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, into_level_two, data = _INDEX(0), _INDEX(2), _INDEX(1)
        builder.call(function, [address, to_read, into_level_two, data])

    return types.void(array, index), generate
