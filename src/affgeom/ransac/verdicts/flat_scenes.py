"""Matches that one homography explains: a plane, or a camera that only turned."""

import math

import numpy as np

from affgeom.ransac.frames import LEFT_INVERSE, RIGHT_INVERSE, calibrated_rays, in_solver_coordinates
from affgeom.ransac.noise import Noise
from affgeom.ransac.optimization.plane import essentials_through
from affgeom.ransac.scoring import Loss
from affgeom.ransac.workbench import Workbench
from affgeom.solvers.manifolds import ORDINARY_FOCAL_LENGTH
from affgeom.solvers.pose import pose_from_essential
from affgeom.solvers.problems import ESSENTIAL, HOMOGRAPHY
from affgeom.solvers.rotation import calibration_of_rotation, rotation_between


def hides_relief(plane: np.ndarray, on_plane: Noise, epipolar: Noise) -> bool:
    """Whether the plane's residuals are over twice what the epipolar ones would be on a true plane."""
    squared_zoom = abs(np.linalg.det(plane.reshape(3, 3)) / (abs(plane[8]) ** 3 + 1e-300))
    # The medians of a distance in two dimensions and of one in one; the first has both images' noise.
    expected = 1.177 / 0.6745 * math.sqrt(1 + squared_zoom) * epipolar.median
    # A free epipole bends to a few matches, and their residuals come out too small.
    return on_plane.median > 2 * expected * (1 + 30 / (1 + epipolar.support))


def _rays(bench: Workbench, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    points = bench.data.points[rows]
    return [points[:, k : k + 2] @ T[:, :2].T + T[:, 2] for k, T in ((0, first), (2, second))]


def explaining_rotation(bench: Workbench, plane: np.ndarray, threshold: float) -> np.ndarray | None:
    """The rotation that explains the plane's inliers nearly as well as it does, if there is one.

    Unknown cameras are taken to be alike, with square pixels; then only the answer's presence is meaningful.
    """
    flat, frames = bench.as_problem(HOMOGRAPHY), bench.data.frames.reshape(4, 3, 3)
    rows = flat.inliers(plane, threshold)
    if bench.data.problem == ESSENTIAL:
        cameras = [(frames[RIGHT_INVERSE], frames[LEFT_INVERSE].T)]
    else:
        # The two images were centred apart, by this offset.
        shift = np.array([[1, 0, bench.offset[0]], [0, 1, bench.offset[1]], [0, 0, 1]])
        ordinary = np.diag([ORDINARY_FOCAL_LENGTH, ORDINARY_FOCAL_LENGTH, 1])
        guesses = (calibration_of_rotation(np.linalg.solve(shift, plane.reshape(3, 3))), ordinary)
        cameras = [(K, shift @ K) for K in guesses if K is not None]
    loss = Loss(threshold, 0.0)
    for K1, K2 in cameras:
        inverse = np.linalg.inv(K1)
        R = rotation_between(*_rays(bench, rows, inverse, np.linalg.inv(K2)))
        if flat.score((K2 @ R @ inverse).ravel(), loss) > 0.9 * flat.score(plane, loss):
            return R
    return None


def visible_essential(bench: Workbench, plane: np.ndarray, threshold: float) -> np.ndarray | None:
    """Of a plane's two essential matrices, the one that alone has its inliers in front of both cameras."""
    data, models = bench.data, np.zeros((2, 9))
    if essentials_through(data.frames, plane, models) < 2:
        return None
    rays = calibrated_rays(data.points, data.frames, bench.as_problem(HOMOGRAPHY).inliers(plane, threshold))
    in_front = [
        pose_from_essential(in_solver_coordinates(data, model), rays, np.zeros(9), np.zeros(3))
        for model in models
    ]
    if max(in_front) > 0.99 * len(rays) and min(in_front) < 0.95 * len(rays):
        return bench.nearest_model(models[np.argmax(in_front)])
    return None
