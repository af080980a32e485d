"""The size of the inliers' residuals, read from a matrix's residuals without a threshold."""

import math
from typing import NamedTuple

import numpy as np

from affgeom._internal.jit import kernel, stack_zeros
from affgeom._internal.signatures import SingleVector, Table, direct
from affgeom.models.interface import SHARE, WEIGHT
from affgeom.ransac.problem import Problem
from affgeom.robust.parameters import TUNED

# A float32's leading bits are a logarithm: these bins split each doubling of the squared residual in four.
_SHIFT, _FIRST_BIN, _BINS = 21, (127 - 44) * 4, 48 * 4
EDGE_COUNT = _BINS + 1
BIN_COUNT = EDGE_COUNT + 1  # the last bin takes what lies beyond the edges
EDGES = np.sqrt(
    ((np.arange(EDGE_COUNT) + _FIRST_BIN) << _SHIFT).astype(np.int32).view(np.float32), dtype=float
)
_OCTAVE = 8  # bins to a doubling of the residual

# For a distance from a line and for one from a point: the median in standard deviations of one coordinate,
# and the ninth decile in medians.
GAUSSIAN_MEDIAN, GAUSSIAN_DECILE = (0.6745, 1.177), (2.44, 1.82)


class Noise(NamedTuple):
    """The median and the ninth decile of the inliers' residuals."""

    median: float
    decile: float
    support: float  # the inliers beyond a minimal sample
    heaviness: float  # of the tails, from 0 for a Gaussian to 1
    measured: float  # the median before any bounds, which few matches give too small; zero without support

    @property
    def threshold(self) -> float:
        return TUNED.threshold_deciles * self.decile

    def between(self, gaussian: float, heavy: float) -> float:
        """A value that goes geometrically from the one to the other as the tails grow."""
        return gaussian * (heavy / gaussian) ** self.heaviness


@kernel(inline=True)
def edge_above(squared: float) -> int:
    """The first of the EDGES above the root of a value, or EDGE_COUNT if there is none."""
    bits = np.int64(np.float32(squared).view(np.uint32) >> _SHIFT)
    return min(max(int(bits) - _FIRST_BIN + 1, 1), EDGE_COUNT)


@kernel(inline=True)
def accumulate(counts: np.ndarray) -> None:
    for edge in range(_BINS):
        counts[edge + 1] += counts[edge]


@kernel(fastmath=True)
def mean_consistency(points: np.ndarray, squared: np.ndarray, threshold: float) -> float:
    total = count = 1e-9
    for i in range(len(points)):
        is_inlier = squared[i] < threshold * threshold
        total, count = total + is_inlier * points[i, WEIGHT] / points[i, SHARE], count + is_inlier
    return total / count


@kernel
def _quantile(
    below: np.ndarray, end: int, dimension: int, density: float, target: float
) -> tuple[int, float]:
    """The edge, and the residual, at which the inliers reach the weight `target`."""
    previous = 0.0
    for edge in range(1, end + 1):
        inliers = below[edge] - density * EDGES[edge] ** dimension
        if inliers >= target:
            share = (target - previous) / (inliers - previous)
            return edge, EDGES[edge - 1] + share * (EDGES[edge] - EDGES[edge - 1])
        previous = inliers
    return end, EDGES[end]


@kernel
def _inlier_quantiles(
    points: Table, squared: SingleVector, dimension: int, exact_fits: int, guess: float
) -> tuple[float, float, float]:
    """Outliers are taken to lie evenly around the matrix, at the density of a ring just beyond the inliers.

    That ring follows the median, from `guess`, until it settles. The matrix could have been bent through a
    minimal sample, so that many of the smallest residuals do not count. Nor do matches count in full that
    are less consistent than the near ones, since the near misses of a repeated pattern would pass for noise.
    """
    below = stack_zeros(BIN_COUNT)
    consistency = mean_consistency(points, squared, 2 * guess)
    for i in range(len(points)):
        below[edge_above(squared[i])] += min(points[i, SHARE], points[i, WEIGHT] / consistency)
    accumulate(below)
    edge = int(_OCTAVE * math.log2(guess / EDGES[0]))
    reach = int(_OCTAVE * math.log2(TUNED.inlier_reach[dimension - 1]))
    median = decile = inliers = 0.0
    for _ in range(8):
        end = max(1, min(edge + reach, _BINS - _OCTAVE))
        outer = end + _OCTAVE
        density = (below[outer] - below[end]) / (EDGES[outer] ** dimension - EDGES[end] ** dimension)
        excess = below[end] - density * EDGES[end] ** dimension - exact_fits
        if excess < 0.5:
            break
        inliers, previous = excess, edge
        edge, median = _quantile(below, end, dimension, density, exact_fits + excess / 2)
        decile = _quantile(below, end, dimension, density, exact_fits + 0.9 * excess)[1]
        if edge == previous:
            break
    return median, decile, inliers


def measure_noise(problem: Problem, matrix: np.ndarray, guess: float, least: float, most: float) -> Noise:
    """The median is held between `least` and `most`."""
    model, squared = problem.model, problem.squared_residuals(matrix)
    measured, decile, inliers = direct(_inlier_quantiles)(
        problem.data.points, squared, model.codimension, model.point_sample, guess
    )
    # A few matches cannot show that the noise is unusually small.
    median = min(max(measured or guess, least, TUNED.usual_noise * TUNED.noise_memory**inliers), most)
    decile = max(decile * median / max(measured, median), GAUSSIAN_DECILE[1] * median)
    excess = decile / median / GAUSSIAN_DECILE[model.codimension - 1] - 1
    heaviness = (excess - TUNED.tail_error / math.sqrt(1 + inliers)) / TUNED.heavy_tail
    return Noise(median, decile, inliers, min(max(heaviness, 0.0), 1.0), measured)
