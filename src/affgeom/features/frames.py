"""From keypoints to affine frames: shape adaptation (Lindeberg and Garding; Baumberg), then orientation."""

import math

import numpy as np

from affgeom._jit import kernel, stack_zeros
from affgeom.features.patches import Frame, Window, level_below, sample_patch, square_window, turns
from affgeom.features.scale_space import Pyramid, level_sigma

MAX_ORIENTATIONS = 4

_SIDE = 32
_AREA = _SIDE * _SIDE
_MARGIN = 2  # samples lost to smoothing and differentiation
_FIRST, _COUNT = _MARGIN * _SIDE, _AREA - 2 * _MARGIN * _SIDE  # the rows that have gradients
_BINS = 36
_TALLY_SHAPE = (4, _BINS + 1, 2)

SHAPE_WINDOW = square_window(_SIDE, 0.7, 1.0, sigma=4.0, margin=_MARGIN)
ORIENTATION_WINDOW = square_window(_SIDE, 0.6, 1.0, sigma=3.0, margin=_MARGIN)

_MAX_ITERATIONS = 10
_CONVERGED = 1.05  # ratio of the second moments' eigenvalues
_MAX_ELONGATION = 4.0
_SECONDARY_PEAK = 0.85  # of the highest, for a direction to give a frame of its own
_HISTOGRAM_SMOOTHINGS = 6

# An ellipse is (cosine, sine, major, minor): the direction of its long axis, and its radii in pixels.
Ellipse = tuple[float, float, float, float]


def find_frames(pyramid: Pyramid, keypoints: np.ndarray, affine_shape: bool) -> tuple[np.ndarray, np.ndarray]:
    """How many frames each keypoint has, and (keypoints, MAX_ORIENTATIONS, 4) with the frames, best first."""
    counts = np.empty(len(keypoints), np.int64)
    frames = np.empty((len(keypoints), MAX_ORIENTATIONS, 4))
    _find_frames(pyramid, keypoints, affine_shape, SHAPE_WINDOW, ORIENTATION_WINDOW, counts, frames)
    return counts, frames


@kernel
def _find_frames(
    pyramid: Pyramid,
    keypoints: np.ndarray,
    affine_shape: bool,
    shape_window: Window,
    orientation_window: Window,
    counts: np.ndarray,
    frames: np.ndarray,
) -> None:
    work = stack_zeros((4, _AREA), np.float32)
    gx, gy = work[2], work[3]
    for i in range(len(keypoints)):
        x, y, scale = keypoints[i, 0], keypoints[i, 1], keypoints[i, 2]
        ellipse = (1.0, 0.0, scale, scale)
        for _ in range(_MAX_ITERATIONS if affine_shape else 0):
            _patch_gradients(pyramid, x, y, ellipse, shape_window, work)
            xx, xy, yy = _second_moments(gx, gy, shape_window.weights)
            ellipse, change = _adapted(ellipse, scale, xx, xy, yy)
            if change < _CONVERGED or ellipse[2] >= 0.999 * _MAX_ELONGATION * ellipse[3]:
                break
        _patch_gradients(pyramid, x, y, ellipse, orientation_window, work)
        counts[i] = _oriented_frames(ellipse, gx, gy, orientation_window.weights, frames[i])


@kernel(inline=True)
def _frame_of(ellipse: Ellipse, angle: float) -> Frame:
    """The frame of an ellipse whose first axis is turned from the long one by `angle`, in the patch."""
    cosine, sine, major, minor = ellipse
    a, b, c, d = cosine * major, -sine * minor, sine * major, cosine * minor
    p, q = math.cos(angle), math.sin(angle)
    return a * p + b * q, b * p - a * q, c * p + d * q, d * p - c * q


@kernel(fastmath=True)
def _patch_gradients(
    pyramid: Pyramid, x: float, y: float, ellipse: Ellipse, window: Window, work: np.ndarray
) -> None:
    """Leave in work[2] and work[3] the gradients of the patch in which the ellipse is a circle.

    A level is smoothed alike in all directions of the image, and so less along the ellipse's long axis.
    Patch rows follow that axis, which lets a separable filter make up the difference.
    """
    _, _, major, minor = ellipse
    patch, spare, gx, gy = work[0], work[1], work[2], work[3]
    level = level_below(pyramid, window.blur * minor)
    sample_patch(pyramid, level, x, y, _frame_of(ellipse, 0.0), window, patch)
    sigma = level_sigma(level)
    blur = max(window.blur, sigma / minor)
    _smooth(patch, 1, (blur**2 - (sigma / major) ** 2) / window.spacing**2, spare)
    _smooth(spare, _SIDE, (blur**2 - (sigma / minor) ** 2) / window.spacing**2, patch)
    above, here, below = patch[_FIRST - _SIDE - 1 :], patch[_FIRST - 1 :], patch[_FIRST + _SIDE - 1 :]
    for i in range(_COUNT):
        # Weights of 1, 4, 1 across the derivative make its error the same in all directions.
        falling, rising = below[i + 2] - above[i], above[i + 2] - below[i]
        gx[i] = falling + rising + np.float32(4) * (here[i + 2] - here[i])
        gy[i] = falling - rising + np.float32(4) * (below[i + 1] - above[i + 1])


@kernel(inline=True, fastmath=True)
def _smooth(source: np.ndarray, stride: int, variance: float, target: np.ndarray) -> None:
    """Three taps, which can add a variance of at most 2/3."""
    outer = np.float32(min(variance / 2, 1 / 3))
    inner = np.float32(1) - outer - outer
    here, after, smoothed = source[stride:], source[2 * stride :], target[stride:]
    for i in range(_AREA - 2 * stride):
        smoothed[i] = inner * here[i] + outer * (source[i] + after[i])


@kernel(fastmath=True)
def _second_moments(gx: np.ndarray, gy: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    xx = xy = yy = np.float32(0)
    for i in range(_COUNT):
        weight = weights[_FIRST + i]
        xx += weight * gx[i] * gx[i]
        xy += weight * gx[i] * gy[i]
        yy += weight * gy[i] * gy[i]
    return np.float64(xx), np.float64(xy), np.float64(yy)


@kernel
def _adapted(ellipse: Ellipse, scale: float, xx: float, xy: float, yy: float) -> tuple[Ellipse, float]:
    """The ellipse in whose patch these second moments would be isotropic, and their ratio of eigenvalues."""
    strong, weak, angle = _eigen(xx, xy, yy)
    if not weak > 0:
        return ellipse, 1.0
    a, b, c, d = _frame_of(ellipse, angle)
    stretch = strong / weak
    long, short, angle = _eigen(a * a + stretch * b * b, a * c + stretch * b * d, c * c + stretch * d * d)
    elongation = min(math.sqrt(long / max(short, 0.0)), _MAX_ELONGATION)
    return (math.cos(angle), math.sin(angle), scale * elongation, scale), strong / weak


@kernel
def _eigen(xx: float, xy: float, yy: float) -> tuple[float, float, float]:
    """A symmetric matrix's larger and smaller eigenvalue, and the direction of the larger."""
    mean, spread = 0.5 * (xx + yy), math.sqrt(0.25 * (xx - yy) ** 2 + xy * xy)
    return mean + spread, mean - spread, 0.5 * math.atan2(2 * xy, xx - yy)


@kernel(fastmath=True)
def _direction_histogram(gx: np.ndarray, gy: np.ndarray, weights: np.ndarray, histogram: np.ndarray) -> None:
    bins = stack_zeros(_COUNT, np.uint32)
    shares = stack_zeros((_COUNT, 2), np.float32)
    for i in range(_COUNT):
        position = np.float32(_BINS) * turns(gx[i], gy[i])
        magnitude = weights[_FIRST + i] * np.sqrt(gx[i] * gx[i] + gy[i] * gy[i])
        whole = np.int32(position)
        bins[i] = whole
        upper = magnitude * (position - np.float32(whole))
        shares[i, 0], shares[i, 1] = magnitude - upper, upper
    # Neighbouring samples mostly share a bin. Four tallies keep each sum from waiting on the last.
    tallies = stack_zeros(_TALLY_SHAPE, np.float32)
    for i in range(_COUNT):
        tally = tallies[i & 3, bins[i]]
        tally[0], tally[1] = tally[0] + shares[i, 0], tally[1] + shares[i, 1]
    histogram[:] = 0
    for copy in range(4):
        for k in range(_BINS + 1):
            histogram[k % _BINS] += tallies[copy, k, 0]
            histogram[(k + 1) % _BINS] += tallies[copy, k, 1]
    for _ in range(_HISTOGRAM_SMOOTHINGS):
        first, previous = histogram[0], histogram[_BINS - 1]
        for k in range(_BINS):
            following = histogram[k + 1] if k + 1 < _BINS else first
            previous, histogram[k] = histogram[k], previous + histogram[k] + following


@kernel
def _oriented_frames(
    ellipse: Ellipse, gx: np.ndarray, gy: np.ndarray, weights: np.ndarray, frames: np.ndarray
) -> int:
    """Write a frame for each dominant gradient direction, the strongest first, and return their number."""
    histogram, heights = stack_zeros(_BINS), stack_zeros(_BINS)
    _direction_histogram(gx, gy, weights, histogram)
    for k in range(_BINS):
        if histogram[k - 1] < histogram[k] >= histogram[(k + 1) % _BINS]:
            heights[k] = histogram[k]
    lowest = 0.0
    for count in range(MAX_ORIENTATIONS):
        peak = 0
        for k in range(_BINS):
            peak = k if heights[k] > heights[peak] else peak
        if not heights[peak] > lowest:
            return count
        lowest, heights[peak] = max(lowest, _SECONDARY_PEAK * heights[peak]), 0.0
        before, here, after = histogram[peak - 1], histogram[peak], histogram[(peak + 1) % _BINS]
        angle = 2 * math.pi / _BINS * (peak + 0.5 * (before - after) / (before - 2 * here + after))
        frames[count, 0], frames[count, 1], frames[count, 2], frames[count, 3] = _frame_of(ellipse, angle)
    return MAX_ORIENTATIONS
