"""The size of the inliers' residuals, read from a model's residuals without a threshold."""

import math

import numpy as np

from affgeom._jit import kernel, stack_zeros
from affgeom.ransac.data import BLOCK, WEIGHT
from affgeom.ransac.scoring import block_errors
from affgeom.solvers.problems import HOMOGRAPHY

# A float32's leading bits are a logarithm: these bins split each doubling of the squared residual in four.
_SHIFT = 21
_FIRST_BIN = (127 - 44) * 4
_BINS = 48 * 4
_EDGE_COUNT = _BINS + 1
_EDGES = np.sqrt(
    ((np.arange(_EDGE_COUNT) + _FIRST_BIN) << _SHIFT).astype(np.int32).view(np.float32), dtype=float
)
_OCTAVE = 8  # bins to a doubling of the residual

# The inliers are taken to end this many bins above their median, at 11 times it.
_REACH = 28


@kernel
def residual_counts(problem: int, model: np.ndarray, blocks: np.ndarray, below: np.ndarray) -> None:
    """Fill the zeroed `below` with the weight of the matches whose residual is under each of the edges."""
    errors = stack_zeros(BLOCK, np.float32)
    bits = errors.view(np.uint32)
    for block in range(len(blocks)):
        block_errors(problem, model, blocks[block], errors)
        for lane in range(BLOCK):
            edge = max(int(np.int64(bits[lane] >> _SHIFT)) - _FIRST_BIN + 1, 1)
            if edge <= _BINS:
                below[edge] += blocks[block, WEIGHT, lane]
    for edge in range(_BINS):
        below[edge + 1] += below[edge]


@kernel
def _quantile(
    below: np.ndarray, end: int, dimension: int, density: float, target: float
) -> tuple[int, float]:
    """The edge, and the residual, at which the inliers reach the weight `target`."""
    previous = 0.0
    for edge in range(1, end + 1):
        inliers = below[edge] - density * _EDGES[edge] ** dimension
        if inliers >= target:
            share = (target - previous) / (inliers - previous)
            return edge, _EDGES[edge - 1] + share * (_EDGES[edge] - _EDGES[edge - 1])
        previous = inliers
    return end, _EDGES[end]


@kernel
def measure_noise(
    problem: int, model: np.ndarray, blocks: np.ndarray, exact_fits: float, guess: float
) -> tuple[float, float, float]:
    """The median and the ninth decile of the inliers' residuals, and the inliers' weight.

    Outliers are taken to lie evenly around the model, at the density of a ring just beyond the inliers;
    that ring follows the median, from `guess`, until it settles. The model could have been bent through
    `exact_fits` matches, so that many of the smallest residuals do not count.
    """
    below = stack_zeros(_EDGE_COUNT)
    residual_counts(problem, model, blocks, below)
    dimension = 2 if problem == HOMOGRAPHY else 1
    edge = int(_OCTAVE * math.log2(guess / _EDGES[0]))
    median, decile, inliers = guess, 2.5 * guess, 0.0
    for _ in range(8):
        end = max(1, min(edge + _REACH, _BINS - _OCTAVE))
        outer = end + _OCTAVE
        density = (below[outer] - below[end]) / (_EDGES[outer] ** dimension - _EDGES[end] ** dimension)
        excess = below[end] - density * _EDGES[end] ** dimension - exact_fits
        if excess < 0.5:
            break
        inliers, previous = excess + exact_fits, edge
        edge, median = _quantile(below, end, dimension, density, exact_fits + excess / 2)
        decile = _quantile(below, end, dimension, density, exact_fits + 0.9 * excess)[1]
        if edge == previous:
            break
    return median, decile, inliers
