"""From the loop's outcome to a `Result` in the caller's pixels and order."""

import functools
import math

import numpy as np

from affgeom._jit import kernel
from affgeom.matches import Matches
from affgeom.ransac.pipeline import Outcome
from affgeom.ransac.preparation import Normalized
from affgeom.result import Result
from affgeom.solvers.manifolds import focal_length
from affgeom.solvers.pose import cross_product_matrix, pose_from_essential
from affgeom.solvers.problems import ESSENTIAL_FOCAL, HOMOGRAPHY
from affgeom.uncertainty.final import model_covariance

_POSE_VOTERS = 200
_MARGIN = 1 - 1e-5  # so that inliers are within the threshold however a caller rounds


@kernel(fastmath=True)
def _mark_inliers(
    problem: int,
    M: np.ndarray,
    points1: np.ndarray,
    points2: np.ndarray,
    threshold: float,
    inliers: np.ndarray,
) -> None:
    for k in range(len(inliers)):
        x1, y1, x2, y2 = points1[k, 0], points1[k, 1], points2[k, 0], points2[k, 1]
        u, v, w = M[0] * x1 + M[1] * y1 + M[2], M[3] * x1 + M[4] * y1 + M[5], M[6] * x1 + M[7] * y1 + M[8]
        if problem == HOMOGRAPHY:
            error, unit = (u - w * x2) ** 2 + (v - w * y2) ** 2, w * w
        else:
            error = (u * x2 + v * y2 + w) ** 2
            unit = u * u + v * v + (M[0] * x2 + M[3] * y2 + M[6]) ** 2 + (M[1] * x2 + M[4] * y2 + M[7]) ** 2
        inliers[k] = error < threshold * threshold * unit


def _inliers(problem: int, matrix: np.ndarray, matches: Matches, threshold: float) -> np.ndarray:
    inliers = np.empty(len(matches), bool)
    _mark_inliers(problem, matrix.ravel(), matches.points1, matches.points2, threshold * _MARGIN, inliers)
    return inliers


def _in_pixels(problem: int, normalized: Normalized, model: np.ndarray) -> np.ndarray:
    """At unit norm, but H with a last entry of one where it has one."""
    matrix = normalized.to_pixels(problem, model)
    norm = math.sqrt(np.vdot(matrix, matrix))
    return matrix / (matrix[2, 2] if problem == HOMOGRAPHY and abs(matrix[2, 2]) > 1e-12 * norm else norm)


def _covariance(
    problem: int,
    matrix: np.ndarray,
    matches: Matches,
    inliers: np.ndarray,
    threshold: float,
    *cameras: np.ndarray,
) -> np.ndarray:
    # Detectors repeat a point for each of its orientations, and a copy is no second measurement.
    distinct = np.unique(np.hstack([matches.points1[inliers], matches.points2[inliers]]), axis=0)
    return model_covariance(problem, matrix, distinct[:, :2], distinct[:, 2:], threshold, *cameras)


def report(
    outcome: Outcome, normalized: Normalized, matches: Matches, cameras: tuple[np.ndarray, ...]
) -> Result:
    problem, threshold = normalized.data.problem, outcome.threshold
    homography = matrix = t = focal = covariance = None
    R = outcome.rotation
    if outcome.plane is not None:
        homography = _in_pixels(HOMOGRAPHY, normalized, outcome.plane)

    if outcome.model is not None:
        matrix = _in_pixels(problem, normalized, outcome.model)
        inliers = _inliers(problem, matrix, matches, threshold)
        if cameras:
            E = normalized.to_solver(outcome.model)
            if problem == ESSENTIAL_FOCAL:
                zoom = focal_length(problem, E)
                E, focal = E * np.outer([zoom, zoom, 1], [zoom, zoom, 1]).ravel(), zoom * normalized.scale
                cameras = tuple(K * [focal, focal, 1] for K in cameras)
            voters = np.flatnonzero(inliers)
            voters = voters[:: 1 + len(voters) // _POSE_VOTERS]
            rays = [
                np.linalg.solve(K, np.column_stack([points[voters], np.ones(len(voters))]).T).T
                for K, points in zip(cameras, (matches.points1, matches.points2), strict=True)
            ]
            R, t, _ = pose_from_essential(E.reshape(3, 3), *rays)
            matrix = cross_product_matrix(t) @ R
        covariance = functools.partial(
            _covariance, problem, matrix.copy(), matches, inliers.copy(), threshold, *cameras
        )
    elif homography is not None:
        inliers = _inliers(HOMOGRAPHY, homography, matches, threshold)
    else:
        inliers = np.zeros(len(matches), bool)

    return Result(
        status=outcome.status,
        inliers=inliers,
        threshold=threshold,
        iterations=outcome.iterations,
        matrix=matrix,
        R=R,
        t=t,
        focal_length=focal,
        homography=homography,
        _compute_covariance=covariance,
    )
