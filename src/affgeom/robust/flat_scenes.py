"""Matches that one homography explains: a plane, or a camera that only turned."""

import math

import numpy as np

from affgeom.ransac.problem import Problem
from affgeom.ransac.scoring import Loss
from affgeom.robust.noise import GAUSSIAN_MEDIAN, Noise
from affgeom.robust.parameters import TUNED
from affgeom.solvers.rotation import rotation_between


def hides_relief(plane: np.ndarray, on_plane: Noise, epipolar: Noise) -> bool:
    """Whether the plane's residuals are well above what the epipolar ones would imply on a true plane."""
    squared_zoom = abs(np.linalg.det(plane.reshape(3, 3)) / (abs(plane[8]) ** 3 + 1e-300))
    # A transfer error has the noise of both images.
    expected = GAUSSIAN_MEDIAN[1] / GAUSSIAN_MEDIAN[0] * math.sqrt(1 + squared_zoom) * epipolar.median
    shrinkage = 1 + TUNED.epipole_freedom / (1 + epipolar.support)
    return on_plane.median > TUNED.hidden_relief * expected * shrinkage


def explaining_rotation(
    flat: Problem, cameras: list[np.ndarray], plane: np.ndarray, threshold: float
) -> np.ndarray | None:
    """A rotation that, for one of the pairs of cameras, explains the plane's inliers nearly as well as it."""
    points, loss = flat.inlier_points(plane, threshold), Loss(threshold, 0.0)
    needed = TUNED.as_good * flat.score(plane, loss)
    for pair in cameras:
        first, second = np.linalg.inv(pair)
        rays = points[:, :2] @ first.T[:2] + first[:, 2], points[:, 2:4] @ second.T[:2] + second[:, 2]
        R = rotation_between(*rays)
        if flat.score((pair[1] @ R @ first).ravel(), loss) > needed:
            return R
    return None
