"""A column of nodes as the bits of a few words, so that kernels can pass over it at once."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from hpcch.kernels.lanes import WIDTH

#: The nodes in a word: whole groups of lanes, with the sign left clear.
WORD = 7 * WIDTH


@intrinsic
def lowest_bit(_context: Any, word: Any) -> Any:
    """Its position."""
    return word(word), lambda _context, builder, _signature, values: builder.cttz(*values, ir.IntType(1)(0))


@intrinsic
def count_bits(_context: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, values: builder.ctpop(*values)
