"""Packs: eight floats that a kernel treats as one number, in vector registers.

LLVM vectorises a plain loop only behind tests for overlap and ahead of a scalar remainder, which on a short row cost
more than the arithmetic, and it never transposes in registers. Packs say what is wanted, and it splits them to fit any
processor. They have + - * / < > and <=, with floats too. Nothing checks bounds, so rows must be `padded`.

Each function is written in numpy, and followed by the instructions that a kernel compiles in its place.
"""

import operator
from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from estimators import Array
from estimators.jit import inner_kernel, kernel

WIDTH = 8
Pack: TypeAlias = Any  # outside a kernel, an array of that length


@inner_kernel
def padded(length: int) -> int:
    return (length + WIDTH - 1) // WIDTH * WIDTH


@kernel
def aligned(length: int) -> Array:
    """Zeros that start on a cache line, with a pack to spare on each side."""
    whole = np.zeros(length + 3 * WIDTH)
    start = WIDTH + -(np.intp(whole.ctypes.data) // whole.itemsize) % WIDTH
    return whole[start : start + length]


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        super().__init__(f"Pack({element})")
        self.element = element


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), WIDTH))


_PACK, _FLAGS = _Vector(types.float64), _Vector(types.boolean)
_FLOATS, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _Emitter:
    """Writes the instructions for one call."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self.builder = context, builder

    def operand(self, kind: Any, value: Any) -> Any:
        return self._context.make_array(kind)(self._context, self.builder, value) if kind == _TABLE else value

    def shuffle(self, first: Any, second: Any, picks: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, WIDTH), picks))

    def pack(self, value: Any) -> Any:
        if value.type == _FLOATS:
            return value
        first = self.builder.insert_element(_FLOATS(None), value, _INDEX(0))
        return self.shuffle(first, first, [0] * WIDTH)

    def address(self, place: tuple[Any, ...], rows_on: int = 0) -> Any:
        table, row, column = place
        builder = self.builder
        offset = builder.mul(builder.add(row, row.type(rows_on)), builder.extract_value(table.shape, 1))
        return builder.bitcast(builder.gep(table.data, [builder.add(offset, column)]), _FLOATS.as_pointer())


_TABLE = types.float64[:, ::1]
_PLACE = (_TABLE, types.intp, types.intp)


def _compiled_as(function: Any, result: Any, *forms: tuple[Any, ...]) -> Callable[[Any], None]:
    """Tell numba that `function`, on arguments of one of these `forms`, is what the decorated function emits."""

    def typer(*given: Any) -> Any:
        plain = tuple([types.intp if isinstance(kind, types.Integer) else types.unliteral(kind) for kind in given])
        return result(*plain) if plain in forms else None

    places = [Parameter(f"argument_{n}", Parameter.POSITIONAL_ONLY) for n in range(len(forms[0]))]
    typer.pysig = Signature(places)  # type: ignore[attr-defined]  # or numba would gather them into a tuple

    def register(emit: Any) -> None:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            emitter = _Emitter(context, builder)
            value = emit(emitter, *map(emitter.operand, signature.args, arguments))
            return context.get_dummy_value() if result == types.none else value

        type_callable(function)(lambda _: typer)
        for form in forms:
            lower_builtin(function, *form)(lower)

    return register


def load(table: Array, row: int, column: int) -> Pack:
    """Eight values from there on. Those beyond either end of a row are its neighbour's."""
    return table.take(row * table.shape[1] + column + np.arange(WIDTH), mode="clip")


@_compiled_as(load, _PACK, _PLACE)
def _(emit: _Emitter, *place: Any) -> Any:
    return emit.builder.load(emit.address(place), align=8)


def store(table: Array, row: int, column: int, pack: Pack) -> None:
    table[row, column : column + WIDTH] = pack


@_compiled_as(store, types.none, (*_PLACE, _PACK))
def _(emit: _Emitter, table: Any, row: Any, column: Any, pack: Any) -> None:
    emit.builder.store(pack, emit.address((table, row, column)), align=8)


def transpose(source: Array, row: int, column: int, target: Array, to_row: int, to_column: int) -> None:
    """Copy a square of eight packs, turned."""
    target[to_row:, to_column:][:WIDTH, :WIDTH] = source[row:, column:][:WIDTH, :WIDTH].T


@_compiled_as(transpose, types.none, (*_PLACE, *_PLACE))
def _(emit: _Emitter, *places: Any) -> None:
    rows = [emit.builder.load(emit.address(places[:3], r), align=8) for r in range(WIDTH)]
    for block in (1, 2, 4):  # in each square of twice this size, swap the two corners that are off the diagonal
        upper = [WIDTH + k - block if k & block else k for k in range(WIDTH)]
        lower = [WIDTH + k if k & block else k + block for k in range(WIDTH)]
        rows = [emit.shuffle(rows[r & ~block], rows[r | block], lower if r & block else upper) for r in range(WIDTH)]
    for r, pack in enumerate(rows):
        emit.builder.store(pack, emit.address(places[3:], r), align=8)


def full(value: float) -> Pack:
    return np.full(WIDTH, value)


@_compiled_as(full, _PACK, (types.float64,))
def _(emit: _Emitter, value: Any) -> Any:
    return emit.pack(value)


def where(flags: Pack, chosen: Pack, other: Pack) -> Pack:
    return np.where(flags, chosen, other)


_PAIRS = ((_PACK, _PACK), (_PACK, types.float64), (types.float64, _PACK))


@_compiled_as(where, _PACK, *[(_FLAGS, *pair) for pair in _PAIRS])
def _(emit: _Emitter, flags: Any, chosen: Any, other: Any) -> Any:
    return emit.builder.select(flags, emit.pack(chosen), emit.pack(other))


def lane(pack: Pack, index: int) -> float:
    return float(pack[index])


@_compiled_as(lane, types.float64, (_PACK, types.intp))
def _(emit: _Emitter, pack: Any, index: Any) -> Any:
    return emit.builder.extract_element(pack, index)


def _operator(function: Any, result: _Vector, instruction: str, *terms: str) -> None:
    @_compiled_as(function, result, *_PAIRS)
    def _(emit: _Emitter, left: Any, right: Any) -> Any:
        return getattr(emit.builder, instruction)(*terms, emit.pack(left), emit.pack(right))


_operator(operator.add, _PACK, "fadd")
_operator(operator.iadd, _PACK, "fadd")
_operator(operator.sub, _PACK, "fsub")
_operator(operator.mul, _PACK, "fmul")
_operator(operator.truediv, _PACK, "fdiv")
_operator(operator.lt, _FLAGS, "fcmp_ordered", "<")
_operator(operator.gt, _FLAGS, "fcmp_ordered", ">")
_operator(operator.le, _FLAGS, "fcmp_ordered", "<=")


@inner_kernel
def size(pack: Pack) -> Pack:
    return where(pack < 0.0, 0.0 - pack, pack)


@inner_kernel
def total(pack: Pack) -> float:
    found = 0.0
    for index in range(WIDTH):
        found += lane(pack, index)
    return found
