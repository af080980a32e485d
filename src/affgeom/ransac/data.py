"""Matches laid out for the loop."""

from typing import NamedTuple

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.randomness import random_below
from affgeom.solvers.linalg import normalize, sandwich
from affgeom.solvers.problems import ESSENTIAL

BLOCK = 64
WEIGHT = 4  # the column after x1, y1, x2, y2

# Rows of `Data.frames`. A scored model is LEFT * solved model * RIGHT. RIGHT takes points of image 1 to
# the solver's coordinates, and the transpose of LEFT those of image 2.
LEFT, RIGHT, LEFT_INVERSE, RIGHT_INVERSE = 0, 1, 2, 3


class Data(NamedTuple):
    """Matches in normalised coordinates, ranked best first."""

    problem: int
    points: np.ndarray  # (N, 5): x1, y1, x2, y2, weight
    affinities: np.ndarray  # (N, 4), or empty
    blocks: np.ndarray  # (ceil(N / BLOCK), 5, BLOCK) float32: the points shuffled, padded with NaN
    ranks: np.ndarray  # (N,) the row of `points` behind each slot of `blocks`
    frames: np.ndarray  # (4, 9); the identity for all problems but E


@kernel
def shuffle_into_blocks(points: np.ndarray, state: np.ndarray, ranks: np.ndarray, blocks: np.ndarray) -> None:
    """Any block is then a random sample, which is what the sequential test assumes."""
    for i in range(len(points)):
        j = random_below(state, i + 1)
        ranks[i] = ranks[j]
        ranks[j] = i
    for block in range(len(blocks)):
        for lane in range(BLOCK):
            slot = block * BLOCK + lane
            for column in range(5):
                blocks[block, column, lane] = points[ranks[slot], column] if slot < len(points) else np.nan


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
    # Calibration matrices are upper triangular.
    first, second, back = data.frames[RIGHT], data.frames[LEFT], data.frames[RIGHT_INVERSE]
    for k in range(size):
        row = sample[k]
        row[0], row[1] = first[0] * row[0] + first[1] * row[1] + first[2], first[4] * row[1] + first[5]
        row[2], row[3] = second[0] * row[2] + second[3] * row[3] + second[6], second[4] * row[3] + second[7]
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
