"""Eight numbers at a time, for compiled loops. numba does not vectorise loops as short as a small matrix's rows.

Lanes can be added, subtracted and multiplied, with each other or with a number. LLVM maps that to whatever vector
instructions the processor has. Arrays are C-ordered matrices of doubles, and no bound is checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
#: Columns of a table that is read or added to by whole rows.
COLUMNS = 4
_FRACTION_BITS = 52  # of a double


class _LanesType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), LANES))


_REALS = _LanesType(types.float64)
_INDICES = _LanesType(types.int64)
_INTEGER = ir.IntType(64)


def _shuffled(builder: Any, first: Any, second: Any, places: Any) -> Any:
    """The entries at these places of the two vectors, laid end to end."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places)))


def _joined(builder: Any, vectors: list[Any]) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    first = _joined(builder, vectors[:half])
    return _shuffled(builder, first, _joined(builder, vectors[half:]), range(2 * first.type.count))


def _in_every_lane(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INTEGER(0))
    return _shuffled(builder, single, single, [0] * LANES)


def _address(context: Any, builder: Any, kind: types.Array, matrix: Any, row: Any, column: Any, *, count: int) -> Any:
    """Of `count` neighbouring entries."""
    assert (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")
    array = context.make_array(kind)(context, builder, matrix)
    first = cgutils.get_item_pointer(context, builder, kind, array, [row, column])
    return builder.bitcast(first, ir.VectorType(ir.DoubleType(), count).as_pointer())


def _row_addresses(context: Any, builder: Any, kind: types.Array, table: Any, rows: Any) -> list[Any]:
    indices = (builder.extract_element(rows, _INTEGER(lane)) for lane in range(LANES))
    return [_address(context, builder, kind, table, index, _INTEGER(0), count=COLUMNS) for index in indices]


def _define(operation: Any, instruction: str) -> None:
    pairs = (_REALS, _REALS), (_REALS, types.float64), (types.float64, _REALS)

    def result_type(left: Any, right: Any) -> Any:
        return _REALS if (left, right) in pairs else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_in_every_lane(builder, argument) for argument in arguments)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(operation)(lambda context: result_type)
    for pair in pairs:
        lower_builtin(operation, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, *arguments, count=LANES), align=8)

    return _REALS(matrix, types.int64, types.int64), emit


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """matrix[row, column : column + LANES] = values, which may be one number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, matrix, *arguments[:3], count=LANES)
        builder.store(_in_every_lane(builder, arguments[3]), address, align=8)

    return types.void(matrix, types.int64, types.int64, values), emit


@intrinsic
def take_rows(typing: Any, table: Any, rows: Any) -> Any:
    """The columns of table[rows]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _row_addresses(context, builder, table, *arguments)
        flat = _joined(builder, [builder.load(address, align=8) for address in addresses])
        columns = [_shuffled(builder, flat, flat, range(k, LANES * COLUMNS, COLUMNS)) for k in range(COLUMNS)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_REALS, COLUMNS)(table, _INDICES), emit


@intrinsic
def add_to_rows(typing: Any, table: Any, rows: Any, columns: Any) -> Any:
    """Add these columns to table[rows]. A row may come more than once."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        flat = _joined(builder, cgutils.unpack_tuple(builder, arguments[2]))
        for lane, address in enumerate(_row_addresses(context, builder, table, *arguments[:2])):
            row = _shuffled(builder, flat, flat, range(lane, LANES * COLUMNS, LANES))
            builder.store(builder.fadd(builder.load(address, align=8), row), address, align=8)

    return types.void(table, _INDICES, types.UniTuple(_REALS, COLUMNS)), emit


@intrinsic
def locate(typing: Any, values: Any, least: Any, piece_bits: Any) -> Any:
    """Cut each doubling from `least` up into 2^`piece_bits` pieces. Return each value's, and its place there, 0 to 1.

    The pieces count from 1, and a value of 0 has piece 0. A double's leading bits number them, with no logarithm.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, floor, shift = (_in_every_lane(builder, argument) for argument in arguments)
        reals = given.type
        integers = shift.type
        raised = builder.select(builder.fcmp_ordered(">", given, floor), given, floor)
        bits = builder.sub(builder.bitcast(raised, integers), builder.bitcast(floor, integers))
        piece = builder.add(builder.lshr(bits, builder.sub(integers(_FRACTION_BITS), shift)), integers(1))
        piece = builder.select(builder.fcmp_ordered(">", given, reals(0.0)), piece, integers(0))
        fraction = builder.and_(builder.shl(bits, shift), integers(2**_FRACTION_BITS - 1))
        from_one = builder.bitcast(builder.or_(fraction, builder.bitcast(reals(1.0), integers)), reals)
        return context.make_tuple(builder, signature.return_type, [piece, builder.fsub(from_one, reals(1.0))])

    return types.Tuple([_INDICES, _REALS])(_REALS, types.float64, types.int64), emit
