"""Counting the set bits of a word in compiled loops, as one instruction where the processor has it."""

import numba


@numba.extending.intrinsic
def popcount(typing_context, word):  # type: ignore[no-untyped-def]
    return numba.int64(numba.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])
