"""What the processor does to several numbers at once, where LLVM does not find that by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rounding.runtime.arrays import Floats
from rounding.runtime.jit import IS_COMPILED

FEW, SEVERAL = 16, 48  # keys that are compared at once


def _plain_rank(keys: Floats, count: int, at: int) -> int:
    return int((keys[:count] < keys[at]).sum())


def _ranker(width: int) -> Any:
    """A function for how many of the first `count` keys are below the one at `at`.

    `count` is at most `width`, and `keys` is contiguous and at least that long.
    """
    row, places = (ir.VectorType(each, width) for each in (ir.DoubleType(), ir.IntType(32)))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, count, at = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        keys = builder.load(builder.bitcast(data, row.as_pointer()), align=8)
        key = builder.load(builder.gep(data, [at]))
        first = builder.insert_element(row(ir.Undefined), key, places.element(0))
        repeated = builder.shuffle_vector(first, first, places(None))
        below = builder.bitcast(builder.fcmp_ordered("<", keys, repeated), ir.IntType(width))
        counted = builder.sub(builder.shl(count.type(1), count), count.type(1))
        return builder.ctpop(builder.and_(builder.zext(below, count.type), counted))

    def rank(_: Any, keys: Any, count: Any, at: Any) -> Any:
        return types.int64(keys, types.int64, types.int64), generate

    return intrinsic(rank) if IS_COMPILED else _plain_rank


rank_among_few, rank_among_several = _ranker(FEW), _ranker(SEVERAL)
