"""Inner products of frames, without BLAS: called from numba's threads, its own would fight them for the cores."""

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

ROWS, COLUMNS = 4, 32  # of one tile, whose sums stay in registers


@numba.extending.intrinsic
def _tile(typing_context, x, columns, out, row, column):  # type: ignore[no-untyped-def]
    """`out[:, column : column + COLUMNS] = x[row : row + ROWS] @ columns[:, column : column + COLUMNS]`.

    Written as whole vectors, since the compiler would not keep a loop's sums in registers by itself.
    """

    def build(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        left, right, result = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3))
        first_row, first_column = arguments[3:]
        depth, width = cgutils.unpack_tuple(builder, right.shape)
        vector = ir.VectorType(context.get_value_type(x.dtype), COLUMNS)
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), COLUMNS), None)

        def at(array, line, length, place):  # type: ignore[no-untyped-def]
            return builder.gep(array.data, [builder.add(builder.mul(line, length), place)])

        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, depth) as loop:
            others = builder.load(
                builder.bitcast(at(right, loop.index, width, first_column), vector.as_pointer()), align=4
            )
            for number, total in enumerate(sums):
                value = builder.load(at(left, builder.add(first_row, depth.type(number)), depth, loop.index))
                one = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
                product = builder.fmul(builder.shuffle_vector(one, one, lanes), others, flags=("contract",))
                builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
        for number, total in enumerate(sums):
            place = builder.bitcast(at(result, depth.type(number), width, first_column), vector.as_pointer())
            builder.store(builder.load(total), place, align=4)

    return numba.void(x, columns, out, numba.intp, numba.intp), build


@numba.njit(cache=True, inline="always")
def products(x: np.ndarray, row: int, columns: np.ndarray, count: int, out: np.ndarray) -> None:
    """`ROWS` rows of `x` from `row`, times the first `count` of `columns`. All are contiguous, and padded to tiles."""
    for column in range(0, count, COLUMNS):
        _tile(x, columns, out, row, column)
