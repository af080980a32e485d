"""From the loop's outcome to a `Result` in the caller's pixels and order."""

import functools
import math

import numpy as np

from affgeom._jit import kernel
from affgeom.matches import Matches
from affgeom.ransac.data import in_solver_coordinates
from affgeom.ransac.outcome import Outcome
from affgeom.ransac.preparation import Normalized
from affgeom.ransac.scoring import Loss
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
    problem: int, model: np.ndarray, matrix: np.ndarray, matches: Matches, loss: Loss, *cameras: np.ndarray
) -> np.ndarray:
    """`model` is H or F in pixels, and `matrix` the one that is reported."""
    fitted = _inliers(problem, model, matches, loss.cutoff)
    # Detectors repeat a point for each of its orientations, and a copy is no second measurement.
    distinct = np.unique(np.hstack([matches.points1[fitted], matches.points2[fitted]]), axis=0)
    return model_covariance(
        problem, matrix, distinct[:, :2], distinct[:, 2:], loss.cutoff, *cameras, peak=loss.peak
    )


def _pose(
    E: np.ndarray, matches: Matches, inliers: np.ndarray, cameras: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    voters = np.flatnonzero(inliers)
    voters = voters[:: 1 + len(voters) // _POSE_VOTERS]
    rays = [
        points[voters] @ inverse[:, :2].T + inverse[:, 2]
        for inverse, points in zip(np.linalg.inv(cameras), (matches.points1, matches.points2), strict=True)
    ]
    return pose_from_essential(E.reshape(3, 3), *rays)[:2]


def report(
    outcome: Outcome,
    iterations: int,
    normalized: Normalized,
    matches: Matches,
    cameras: tuple[np.ndarray, ...],
    threshold: float | None,
) -> Result:
    problem, scale = normalized.data.problem, normalized.scale
    threshold = threshold or outcome.threshold * scale
    plane = None if outcome.plane is None else _in_pixels(HOMOGRAPHY, normalized, outcome.plane)
    result = functools.partial(
        Result, status=outcome.status, threshold=threshold, iterations=iterations, homography=plane
    )
    if outcome.model is None or outcome.loss is None:
        inliers = (
            np.zeros(len(matches), bool) if plane is None else _inliers(HOMOGRAPHY, plane, matches, threshold)
        )
        return result(inliers=inliers, R=outcome.rotation)

    matrix = model = _in_pixels(problem, normalized, outcome.model)
    inliers = _inliers(problem, model, matches, threshold)
    R = t = focal = None
    if cameras:
        E = in_solver_coordinates(normalized.data, outcome.model)
        if problem == ESSENTIAL_FOCAL:
            zoom = focal_length(problem, E)
            E, focal = E * np.outer([zoom, zoom, 1], [zoom, zoom, 1]).ravel(), zoom * scale
            cameras = tuple(K * [focal, focal, 1] for K in cameras)
        R, t = _pose(E, matches, inliers, cameras)
        matrix = cross_product_matrix(t) @ R
        model = np.linalg.inv(cameras[1]).T @ matrix @ np.linalg.inv(cameras[0])
        inliers = _inliers(problem, model, matches, threshold)
    loss = Loss(outcome.loss.cutoff * scale, outcome.loss.peak)
    covariance = functools.partial(_covariance, problem, model, matrix, matches, loss, *cameras)
    return result(
        matrix=matrix.copy(), inliers=inliers, R=R, t=t, focal_length=focal, _compute_covariance=covariance
    )
