"""An image's noise variance as a function of intensity, from the image alone.

After Förstner, "Image preprocessing for feature extraction in digital intensity, color and range
images" (2000): where the signal is smooth, the summed squares of two independent high-pass responses
are exponentially distributed. Texture only adds to the upper tail, which is cut off.
"""

import math

import numpy as np

BINS = 16  # equal intervals of intensity from 0 to 1

_MAX_BLOCKS = 12_000
_MIN_BLOCKS_PER_BIN = 30
_ROUNDING_VARIANCE = 1 / (12 * 255**2)
_CUT = 2.5  # in units of the exponential's mean
_MEAN_BELOW_CUT = 1 - _CUT / math.expm1(_CUT)

# Orthonormal filters on 3x3 blocks that are blind to any quadratic surface.
_SLOPE_OF_CURVATURE = np.outer([-1, 0, 1], [1, -2, 1]) / math.sqrt(12)
_FILTERS = np.array([_SLOPE_OF_CURVATURE.ravel(), _SLOPE_OF_CURVATURE.T.ravel()], np.float32)


def estimate_noise(image: np.ndarray) -> np.ndarray:
    """The noise variance at the centres of `BINS` intervals of intensity, for an image that spans 0 to 1."""
    blocks = _blocks(image)
    # Clipped or painted areas have no noise at all, and say nothing about the rest.
    blocks = blocks[:, np.ptp(blocks, axis=0) > 0]
    energies = np.mean((_FILTERS @ blocks) ** 2, axis=0)
    bins = np.minimum(blocks.mean(axis=0) * BINS, BINS - 1).astype(np.intp)
    filled = np.flatnonzero(np.bincount(bins, minlength=BINS) >= _MIN_BLOCKS_PER_BIN)
    if len(filled):
        variances = np.interp(
            np.arange(BINS), filled, [_mean_without_tail(energies[bins == b]) for b in filled]
        )
    else:
        variances = np.full(BINS, _mean_without_tail(energies) if len(energies) else 0.0)
    return np.maximum(variances, _ROUNDING_VARIANCE).astype(np.float32)


def _blocks(image: np.ndarray) -> np.ndarray:
    """Disjoint 3x3 blocks, spread evenly over the image, one a column."""
    height, width = image.shape
    stride = max(3, math.ceil(math.sqrt(image.size / _MAX_BLOCKS))) | 1  # odd, so as to miss JPEG's grid
    rows, columns = max(height - 2, 0), max(width - 2, 0)
    return np.array(
        [image[y : y + rows : stride, x : x + columns : stride].ravel() for y in range(3) for x in range(3)]
    )


def _mean_without_tail(energies: np.ndarray) -> float:
    """The mean of an exponential distribution whose upper tail is contaminated."""
    ordered = np.sort(energies)
    sums = np.cumsum(ordered, dtype=np.float64)
    mean = float(ordered[len(ordered) // 2]) / math.log(2)
    for _ in range(5):
        count = max(int(ordered.searchsorted(np.float32(_CUT * mean))), 1)
        mean = sums[count - 1] / count / _MEAN_BELOW_CUT
    return mean
