"""Multiply rows by a matrix that is mostly zeros.

BLAS will not do, since its rounding changes with the number of rows.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps
from holterqc.measuring.kernels.arrays import larger

ROWS, COLUMNS = 6, 16
"""So many sums are kept at once: they fill the registers of a processor with AVX2."""
_ROWS_IN_CACHE = 64


class Tiles(NamedTuple):
    """For the k-th COLUMNS columns, the rows from `first_row[k]` on are `values[which[k]]`. All others are zero."""

    first_row: Indices
    which: Indices
    values: Floats


def multiply(rows: Floats, matrix: Tiles) -> Floats:
    """Multiply contiguous rows, whose number is a multiple of ROWS, by the matrix."""
    out = np.empty((len(rows), COLUMNS * matrix.which.size), np.float32)
    multiply_into(rows, *matrix, out)
    return out


@kernel_of_steps
def multiply_into(rows: Floats, first_row: Indices, which: Indices, values: Floats, out: Floats) -> None:
    for top in range(0, len(rows), ROWS):
        for k in range(which.size):
            _multiply_tile(rows[top:], first_row[k], values[which[k]], out[top:], COLUMNS * k)


@kernel_of_steps
def standardise_into(columns: Floats, centre: Floats, spread: Floats, limit: float, out: Floats) -> None:
    """Turn (feature, row) into the rows of `out`, in standard deviations that are held within the limit."""
    for top in range(0, columns.shape[1], _ROWS_IN_CACHE):
        stop = min(top + _ROWS_IN_CACHE, columns.shape[1])
        for k in range(len(columns)):
            source, gain = columns[k, top:stop], np.float32(1) / spread[k]
            for row in range(source.size):
                out[top + row, k] = min(max((source[row] - centre[k]) * gain, np.float32(-limit)), np.float32(limit))


@kernel_of_steps
def add_biases(rows: Floats, biases: Floats, least: float) -> None:
    """Add the biases to each row in place, and raise what is then below `least`."""
    for row in range(len(rows)):
        values = rows[row]
        for k in range(biases.size):
            values[k] = larger(values[k] + biases[k], np.float32(least))


def _declare_tile(_: Any, rows: Any, first: Any, tile: Any, out: Any, at: Any) -> Any:
    """Generate the code for `out[:ROWS, at : at + COLUMNS] = rows[:ROWS, first : first + len(tile)] @ tile`.

    It is written in vectors, since LLVM makes none of sums that stand side by side. That is three times faster.

    Written in vectors, since LLVM makes none of sums that stand side by side. It is three times faster.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), COLUMNS), cgutils.intp_t
        all_from_first = ir.Constant(ir.VectorType(cgutils.int32_t, COLUMNS), None)
        arrays = {k: context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 3)}

        def address(argument: int, row: Any, column: Any, kind: Any) -> Any:
            pointer = cgutils.get_item_pointer(
                context, builder, signature.args[argument], arrays[argument], [row, column]
            )
            return builder.bitcast(pointer, kind.as_pointer())

        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, builder.extract_value(arrays[2].shape, 0)) as loop:
            weights = builder.load(address(2, loop.index, index(0), vector), align=4)
            for row, total in enumerate(sums):
                value = builder.load(address(0, index(row), builder.add(arguments[1], loop.index), ir.FloatType()))
                alone = builder.insert_element(ir.Constant(vector, None), value, index(0))
                product = builder.fmul(builder.shuffle_vector(alone, alone, all_from_first), weights)
                builder.store(builder.fadd(builder.load(total), product), total)
        for row, total in enumerate(sums):
            builder.store(builder.load(total), address(3, index(row), arguments[4], vector), align=4)

    return numba.void(rows, numba.intp, tile, out, numba.intp), generate


_multiply_tile: Any = intrinsic(_declare_tile)
