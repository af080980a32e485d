"""Matches laid out for the loop."""

from typing import NamedTuple

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.randomness import random_below
from affgeom.solvers.linalg import normalize, sandwich
from affgeom.solvers.problems import ESSENTIAL

BLOCK = 64

# The columns after x1, y1, x2, y2. A match's share is one unless it has a point in common with others.
# Its weight, which multiplies its score, is that share times the trust that its neighbours give it.
WEIGHT, SHARE, COLUMNS = 4, 5, 6

# Rows of `Data.frames`. A scored model is LEFT * solved model * RIGHT. RIGHT takes points of image 1 to
# the solver's coordinates, and the transpose of LEFT those of image 2.
LEFT, RIGHT, LEFT_INVERSE, RIGHT_INVERSE = 0, 1, 2, 3

NO_AFFINITIES = np.zeros((0, 4))


class Data(NamedTuple):
    """Matches in normalised coordinates, ranked best first."""

    problem: int
    points: np.ndarray  # (N, COLUMNS)
    affinities: np.ndarray  # (N, 4), or empty
    blocks: (
        np.ndarray
    )  # (ceil(N / BLOCK), COLUMNS, BLOCK) float32: the points shuffled, padded with NaN of no weight
    ranks: np.ndarray  # (N,) the row of `points` behind each slot of `blocks`
    frames: np.ndarray  # (4, 9); the identity for all problems but E


@kernel
def _shuffle_into_blocks(
    points: np.ndarray, state: np.ndarray, ranks: np.ndarray, blocks: np.ndarray
) -> None:
    for i in range(len(points)):
        j = np.uint64(random_below(state, i + 1))
        ranks[i] = ranks[j]
        ranks[j] = i
    for block in range(len(blocks)):
        filled = min(BLOCK, len(points) - block * BLOCK)
        for lane in range(filled):
            row = ranks[block * BLOCK + lane]
            for column in range(COLUMNS):
                blocks[block, column, lane] = points[row, column]
        for lane in range(filled, BLOCK):
            for column in range(COLUMNS):
                blocks[block, column, lane] = np.nan if column < WEIGHT else 0.0


def lay_out(
    problem: int, points: np.ndarray, affinities: np.ndarray, frames: np.ndarray, state: np.ndarray
) -> Data:
    """Shuffled, any block is a random sample of the matches, as the sequential test assumes."""
    ranks = np.empty(len(points), np.uint32)
    blocks = np.empty((-(-len(points) // BLOCK), COLUMNS, BLOCK), np.float32)
    _shuffle_into_blocks(points, state, ranks, blocks)
    return Data(problem, points, affinities, blocks, ranks, frames)


def subset(data: Data, rows: np.ndarray, state: np.ndarray) -> Data:
    """Some of the points, without their affinities."""
    return lay_out(data.problem, data.points.take(rows, 0), NO_AFFINITIES, data.frames, state)


@kernel(inline=True, fastmath=True)
def calibrate(
    frames: np.ndarray, x1: float, y1: float, x2: float, y2: float
) -> tuple[float, float, float, float]:
    """A match in the coordinates of the solvers for E. Calibration matrices are upper triangular."""
    first, second = frames[RIGHT], frames[LEFT]
    return (
        first[0] * x1 + first[1] * y1 + first[2],
        first[4] * y1 + first[5],
        second[0] * x2 + second[3] * y2 + second[6],
        second[4] * y2 + second[7],
    )


@kernel(fastmath=True)
def gather_sample(data: Data, picks: np.ndarray, size: int, affine: bool, sample: np.ndarray) -> None:
    """Copy matches into `sample`, in the solver's coordinates."""
    for k in range(size):
        for column in range(4):
            sample[k, column] = data.points[picks[k], column]
            if affine:
                sample[k, 4 + column] = data.affinities[picks[k], column]
    if data.problem != ESSENTIAL:
        return
    second, back = data.frames[LEFT], data.frames[RIGHT_INVERSE]
    for k in range(size):
        row = sample[k]
        row[0], row[1], row[2], row[3] = calibrate(data.frames, row[0], row[1], row[2], row[3])
        if affine:
            a, b = second[0] * row[4] + second[3] * row[6], second[0] * row[5] + second[3] * row[7]
            c, d = second[4] * row[6], second[4] * row[7]
            row[4], row[5] = a * back[0], a * back[1] + b * back[4]
            row[6], row[7] = c * back[0], c * back[1] + d * back[4]


@kernel
def to_scored(problem: int, frames: np.ndarray, model: np.ndarray) -> None:
    """In place, and keeping the scale, as it serves for tangent directions too."""
    if problem == ESSENTIAL:
        sandwich(frames[LEFT], model, frames[RIGHT], model)


@kernel
def to_solved(problem: int, frames: np.ndarray, model: np.ndarray) -> None:
    """In place, at unit norm."""
    if problem == ESSENTIAL:
        sandwich(frames[LEFT_INVERSE], model, frames[RIGHT_INVERSE], model)
    normalize(model)


def in_solver_coordinates(data: Data, model: np.ndarray) -> np.ndarray:
    solved = model.copy()
    to_solved(data.problem, data.frames, solved)
    return solved
