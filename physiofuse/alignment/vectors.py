"""Short vectors that stay in registers, for compiled loops. They take `+`, `-`, `*` and `lower`.

The compiler would not make these loops wide by itself. BLAS is no way out: called from numba's threads, its own
would fight them for the cores. A vector's length is that of the tuple `lanes`, so that it is known when compiling.
"""

# mypy: disable-error-code="no-untyped-def"
import operator

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, overload, register_model


class Vector(numba.types.Type):
    def __init__(self, dtype, count):
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _address(context, builder, signature, arguments, vector):
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


@intrinsic
def load(typing_context, array, place, lanes):
    """The values from `place` of a contiguous array, counted as if it were flat. Nothing checks the bounds."""

    def build(context, builder, signature, arguments):
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, arguments, vector), align=4)

    return Vector(array.dtype, len(lanes))(array, numba.intp, lanes), build


@intrinsic
def store(typing_context, array, place, vector):
    def build(context, builder, signature, arguments):
        builder.store(arguments[2], _address(context, builder, signature, arguments, arguments[2].type), align=4)

    return numba.void(array, numba.intp, vector), build


@intrinsic
def filled(typing_context, value, lanes):
    def build(context, builder, signature, arguments):
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), None))

    return Vector(value, len(lanes))(value, lanes), build


@intrinsic
def lower(typing_context, a, b):
    def build(context, builder, signature, arguments):
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return a(a, b), build


def _teach(operation, instruction):
    @intrinsic
    def compute(typing_context, a, b):
        return a(a, b), lambda context, builder, _, values: getattr(builder, instruction)(*values, flags=("contract",))

    overload(operation)(lambda a, b: (lambda a, b: compute(a, b)) if isinstance(a, Vector) and a == b else None)


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _teach(*_pair)
