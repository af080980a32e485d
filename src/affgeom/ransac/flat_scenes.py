"""Matches that one homography explains: a plane, or a camera that only turned."""

import numpy as np

from affgeom.ransac.chance import beats_chance
from affgeom.ransac.data import LEFT, LEFT_INVERSE, RIGHT, RIGHT_INVERSE, SHARE
from affgeom.ransac.scoring import Loss
from affgeom.ransac.workbench import Workbench
from affgeom.solvers.manifolds import ORDINARY_FOCAL_LENGTH
from affgeom.solvers.pose import (
    calibration_of_rotation,
    essentials_of_plane,
    pose_from_essential,
    rotation_between,
)
from affgeom.solvers.problems import ESSENTIAL, HOMOGRAPHY

_FEW = 30
_RADII = np.array([[1 / 8], [1 / 3], [1]])  # in thresholds, as are the parallaxes
_LEAST_PARALLAX, _PARALLAX_BOUNDS = 2.0, (np.inf, 9, 27, 81, 243)


def has_parallax(bench: Workbench, model: np.ndarray, plane: np.ndarray, threshold: float, free: int) -> bool:
    """Whether the matches off the plane point at the model's epipole more often than chance would have them.

    The epipole could have been put through `free` of them. Wild matches would drown a shallow relief, so
    the test is made up to each of several parallaxes.
    """
    residuals, parallax = bench.errors(model), bench.as_problem(HOMOGRAPHY).errors(plane)
    # The threshold of a few matches is wide even if they are exact, and some then lie near a plane.
    inliers = residuals < threshold**2
    if 0 < np.count_nonzero(inliers) < _FEW and residuals[inliers].max() < 1e-6 * np.median(
        parallax[inliers]
    ):
        return True
    rows = ((parallax > (_LEAST_PARALLAX * threshold) ** 2) & (parallax < np.inf)).nonzero()[0]
    parallax, shares = np.sqrt(parallax[rows], dtype=float) / threshold, bench.data.points[rows, SHARE]
    found = shares * (residuals[rows] < (_RADII * threshold) ** 2)
    # A random direction passes within a radius r from a parallax p with a chance of 0.9 r / p. Within an
    # image's bounds, directions are not quite random.
    expected = 1.2 * _RADII * (shares / parallax)
    for bound in _PARALLAX_BOUNDS:
        within = parallax < bound
        total = float(shares @ within)
        if total > 0 and beats_chance(expected @ within / total, found @ within, total, free):
            return True
    return False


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


def essentials_through(bench: Workbench, plane: np.ndarray) -> list[np.ndarray]:
    """The two essential matrices, as scored models, that a plane allows."""
    frames = bench.data.frames.reshape(4, 3, 3)
    calibrated = frames[LEFT].T @ plane.reshape(3, 3) @ frames[RIGHT_INVERSE]
    return [(frames[LEFT] @ E @ frames[RIGHT]).ravel() for E in essentials_of_plane(calibrated)]


def visible_essential(bench: Workbench, plane: np.ndarray, threshold: float) -> np.ndarray | None:
    """Of a plane's two essential matrices, the one that alone has its inliers in front of both cameras."""
    frames = bench.data.frames.reshape(4, 3, 3)
    rows = bench.as_problem(HOMOGRAPHY).inliers(plane, threshold)
    rays = _rays(bench, rows, frames[RIGHT], frames[LEFT].T)
    models = essentials_through(bench, plane)
    behind = [
        1
        - pose_from_essential(frames[LEFT_INVERSE] @ model.reshape(3, 3) @ frames[RIGHT_INVERSE], *rays)[2]
        / len(rows)
        for model in models
    ]
    if len(models) == 2 and min(behind) < 0.01 and max(behind) > 0.05:
        return models[int(np.argmin(behind))]
    return None
