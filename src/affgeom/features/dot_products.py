"""Dot products of int16 vectors, a register tile at a time.

Integers are exact, so matches do not depend on the machine's BLAS or its threads, and a multiply-add covers
twice as many of them as of floats. numba's loops do not reach that instruction; this portable IR does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

TILE_ROWS = 4
TILE_COLUMNS = 16
_LANES = 8


def interleave(vectors: np.ndarray, group: int) -> np.ndarray:
    """(groups, pairs of entries, group, 2): the order in which a tile reads them. Padded with zeros."""
    count, length = vectors.shape
    padded = np.pad(vectors, ((0, -count % group), (0, length % 2)))
    return np.ascontiguousarray(padded.reshape(-1, group, padded.shape[1] // 2, 2).transpose(0, 2, 1, 3))


def _lanes(indices: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), list(indices))


def _multiply_add_pairs(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    wide = ir.VectorType(ir.IntType(32), 2 * _LANES)
    products = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    even, odd = (builder.shuffle_vector(products, products, _lanes(range(k, 2 * _LANES, 2))) for k in (0, 1))
    return builder.add(even, odd)


@intrinsic
def _multiply_tile(typing_context: Any, rows: Any, columns: Any, tile: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        rows, columns, tile = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, args, strict=True)
        )
        sums_type = ir.VectorType(ir.IntType(32), _LANES)
        pairs_type = ir.VectorType(ir.IntType(16), 2 * _LANES)
        across = TILE_COLUMNS // _LANES

        def address(array: Any, item: ir.Type, stride: int, index: Any, offset: int) -> ir.Value:
            position = builder.add(builder.mul(index, index.type(stride)), index.type(offset))
            return builder.gep(builder.bitcast(array.data, item.as_pointer()), [position])

        sums = [cgutils.alloca_once_value(builder, sums_type(None)) for _ in range(TILE_ROWS * across)]
        with cgutils.for_range(builder, builder.extract_value(rows.shape, 0)) as loop:
            blocks = [
                builder.load(address(columns, pairs_type, across, loop.index, k), align=2)
                for k in range(across)
            ]
            for row in range(TILE_ROWS):
                pair = builder.load(address(rows, ir.IntType(32), TILE_ROWS, loop.index, row), align=2)
                single = builder.insert_element(sums_type(None), pair, ir.IntType(32)(0))
                spread = builder.bitcast(
                    builder.shuffle_vector(single, single, _lanes([0] * _LANES)), pairs_type
                )
                for block, total in zip(blocks, sums[row * across :], strict=False):
                    builder.store(
                        builder.add(builder.load(total), _multiply_add_pairs(builder, spread, block)), total
                    )
        for k, total in enumerate(sums):
            builder.store(builder.load(total), address(tile, sums_type, 0, cgutils.intp_t(0), k), align=4)
        return context.get_dummy_value()

    return types.void(rows, columns, tile), generate


# `multiply_tile(rows, columns, tile)` inside a kernel: fill the int32 (TILE_ROWS, TILE_COLUMNS) tile with the
# dot products of one group of `interleave(..., TILE_ROWS)` and one of `interleave(..., TILE_COLUMNS)`.
multiply_tile: Callable[..., None] = _multiply_tile
