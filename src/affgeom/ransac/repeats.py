"""Matches that have a point in common."""

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.data import SHARE, WEIGHT


@kernel
def _first_with_point(points: np.ndarray, column: int, table: np.ndarray, firsts: np.ndarray) -> None:
    """For each match, the first that has the same point in one image. `table` is twice as long or more."""
    bits, mask = points.view(np.uint64), len(table) - 1
    for slot in range(len(table)):
        table[slot] = -1
    for i in range(len(points)):
        mixed = bits[i, column] * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32)) ^ bits[i, column + 1]) * np.uint64(0xBF58476D1CE4E5B9)
        slot = int(np.int64(mixed >> np.uint64(40))) & mask
        while table[slot] >= 0 and (
            points[table[slot], column] != points[i, column]
            or points[table[slot], column + 1] != points[i, column + 1]
        ):
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot] = i
        firsts[i] = table[slot]


@kernel
def _share_out(points: np.ndarray, scratch: np.ndarray, table: np.ndarray, distinct: np.ndarray) -> int:
    first1, first2, sharing1, sharing2 = scratch[0], scratch[1], scratch[2], scratch[3]
    _first_with_point(points, 0, table, first1)
    _first_with_point(points, 2, table, first2)
    count = 0
    for i in range(len(points)):
        a, b = first1[i], first2[i]
        is_new = ((a == i) | (first2[a] != b)) & ((b == i) | (first1[b] != a))
        sharing1[a] += is_new
        sharing2[b] += is_new
        distinct[count] = i
        count += is_new
    for i in range(len(points)):
        if first1[i] != i or first2[i] != i:
            points[i, SHARE] = points[i, WEIGHT] = 0.5 / max(sharing1[first1[i]], sharing2[first2[i]])
    return count


def discount_repeats(points: np.ndarray) -> np.ndarray:
    """Lower the share of each match that reuses a point, and return the rows that are no mere copies.

    Of the matches to one point at most one is right, yet an epipole there would explain them all.
    """
    count = len(points)
    distinct, table = np.empty(count, np.int64), np.empty(1 << (3 * count).bit_length(), np.int32)
    return distinct[: _share_out(points, np.zeros((4, count), np.int32), table, distinct)]
