"""Images with known geometry, for the tests of the front end."""

import functools

import cv2
import numpy as np
import pytest

from affgeom.features import vlfeat

DETECTORS = ["dog", "hessian", "harris-laplace", "hessian-laplace"]
DESCRIPTORS = ["sift", "rootsift", "liop"]


def _has_vlfeat():
    try:
        vlfeat.load_library()
    except ImportError:
        return False
    return True


needs_vlfeat = pytest.mark.skipif(not _has_vlfeat(), reason="needs the VLFeat library (libvlfeat1)")


@functools.cache
def scene(height=240, width=300, seed=0):
    """Overlapping shapes of many sizes, which have the edges, corners and blobs of a photograph. uint8."""
    rng = np.random.default_rng(seed)
    canvas = np.full((3 * height, 3 * width), 128, np.uint8)
    for radius in np.sort(8 / rng.uniform(0.1, 1, height * width // 60))[::-1]:
        centre, grey = rng.uniform(0, 1, 2) * canvas.shape[::-1], int(rng.integers(20, 236))
        corners = centre + radius * rng.normal(size=(rng.integers(3, 8), 2))
        cv2.fillConvexPoly(canvas, cv2.convexHull(corners.astype(np.int32)), grey)
    image = cv2.resize(cv2.GaussianBlur(canvas, (0, 0), 1.2), (width, height), interpolation=cv2.INTER_AREA)
    image.flags.writeable = False
    return image


def rotation(degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, -sine], [sine, cosine]])


def warped(image, A):
    """The image under x2 = A x1 + t, which keeps its centre; and t."""
    centre = (np.array(image.shape[::-1]) - 1) / 2
    t = centre - A @ centre
    return cv2.warpAffine(image, np.column_stack([A, t]), image.shape[::-1], flags=cv2.INTER_CUBIC), t


def correct(matches, A, t):
    return matches[np.linalg.norm(matches.points1 @ A.T + t - matches.points2, axis=1) < 2]


def affinity_error(matches, A):
    return np.median(np.linalg.norm(matches.affinities - A, axis=(1, 2))) / np.linalg.norm(A)


def assert_same_features(actual, expected):
    assert len(expected) > 0
    for name in ("points", "frames", "descriptors", "scales"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), err_msg=name)
