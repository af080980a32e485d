"""Weighing and ordering matches by what they say of each other, before any model is known."""

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.data import WEIGHT
from affgeom.ransac.neighbours import curve_places

_WINDOW = 24  # neighbours on each side along the curve
_AFFINE_TOLERANCE = 0.35  # relative error of an offset that two affinities predict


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
def weigh_repeats(points: np.ndarray, scratch: np.ndarray, table: np.ndarray) -> None:
    """Give a copy of an earlier match no weight, and let matches that share a point share their weight.

    At most one of those can be right, yet an epipole on that point would explain them all.
    `scratch` is (4, N), of zeroed integers.
    """
    first1, first2, sharing1, sharing2 = scratch[0], scratch[1], scratch[2], scratch[3]
    _first_with_point(points, 0, table, first1)
    _first_with_point(points, 2, table, first2)
    for i in range(len(points)):
        a, b = first1[i], first2[i]
        if (a != i and first2[a] == b) or (b != i and first1[b] == a):
            points[i, WEIGHT] = 0.0
        else:
            sharing1[a] += 1
            sharing2[b] += 1
    for i in range(len(points)):
        if points[i, WEIGHT] > 0 and (first1[i] != i or first2[i] != i):
            points[i, WEIGHT] /= 2 * max(sharing1[first1[i]], sharing2[first2[i]])


@kernel(inline=True, fastmath=True)
def _affine_agreement(along: np.ndarray, count: int, shift: int, agreement: np.ndarray) -> None:
    """Whether the affinities of each match and of its neighbour both predict the offset between them."""
    tolerance = np.float32(2 * _AFFINE_TOLERANCE**2)
    for i in range(count):
        j = np.uint64(i + shift)
        dx1, dy1 = along[0, j] - along[0, i], along[1, j] - along[1, i]
        dx2, dy2 = along[2, j] - along[2, i], along[3, j] - along[3, i]
        ui, vi = along[5, i] * dx1 + along[6, i] * dy1 - dx2, along[7, i] * dx1 + along[8, i] * dy1 - dy2
        uj, vj = along[5, j] * dx1 + along[6, j] * dy1 - dx2, along[7, j] * dx1 + along[8, j] * dy1 - dy2
        agreement[i] = ui * ui + vi * vi + uj * uj + vj * vj < tolerance * (dx2 * dx2 + dy2 * dy2)


@kernel(fastmath=True)
def neighbour_support(
    points: np.ndarray, affinities: np.ndarray, places: np.ndarray, along: np.ndarray, support: np.ndarray
) -> None:
    """The weight of the neighbours in image 1 that move as each match does.

    Without affinities, these are the ones that are neighbours in image 2 too, less the number expected
    by chance. `places` is (2, N), and `along` (11, N) of zeroed float32.
    """
    count, affine = len(points), len(affinities) > 0
    curve_places(points, 0, places[0])
    if not affine:
        curve_places(points, 2, places[1])
    for i in range(count):
        place = places[0, i]
        for column in range(5):
            along[column, place] = points[i, column]
        if affine:
            for column in range(4):
                along[5 + column, place] = affinities[i, column]
        else:
            along[5, place] = places[1, i]

    window = min(_WINDOW, count // (2 if affine else 16))
    weights, agreement, total = along[WEIGHT], along[9], along[10]
    for shift in range(1, window + 1):
        if affine:
            _affine_agreement(along, count - shift, shift, agreement)
        else:
            for i in range(count - shift):
                agreement[i] = abs(along[5, np.uint64(i + shift)] - along[5, i]) <= np.float32(window)
        for i in range(count - shift):
            total[i] += agreement[i] * weights[np.uint64(i + shift)]
        for i in range(count - shift):
            total[np.uint64(i + shift)] += agreement[i] * weights[i]
    chance = 0.0 if affine else 4 * window * window / count
    for i in range(count):
        support[i] = (total[places[0, i]] - chance) / (1 + chance) ** 0.5


def rank_by_evidence(points: np.ndarray, affinities: np.ndarray) -> np.ndarray:
    """Set the matches' weights, and return the rows of the distinct ones, best first."""
    count = len(points)
    weigh_repeats(points, np.zeros((4, count), np.int32), np.empty(1 << (2 * count).bit_length(), np.int32))
    support = np.zeros(count)
    neighbour_support(
        points, affinities, np.empty((2, count), np.int32), np.zeros((11, count), np.float32), support
    )
    order = np.argsort(-np.clip(support, 0, 2).astype(np.int8), kind="stable")
    return order[points[order, WEIGHT] > 0]
