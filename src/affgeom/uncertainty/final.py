"""The covariance of a model that was fitted to all its inliers by their Sampson residuals."""

import numpy as np

from affgeom.solvers.problems import ESSENTIAL, ESSENTIAL_FOCAL, HOMOGRAPHY, sample_size
from affgeom.uncertainty.coordinates import centring, match_map, model_map, transform, unit_norm_factor
from affgeom.uncertainty.manifold import tangent_basis
from affgeom.uncertainty.noise import pulls_and_variance

_LEVERAGE_LIMIT = 3.0  # times the mean leverage
_LEVERAGE_ROUNDS = 6


def _constraints(
    problem: int, model: np.ndarray, x1: np.ndarray, x2: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobians (N, m, 9) by the model and (N, m, 4) by the points of each match's m constraints."""
    M = model.reshape(3, 3)
    rays1, rays2 = (np.column_stack([x, np.ones(len(x))]) for x in (x1, x2))
    if problem == HOMOGRAPHY:
        left = np.concatenate([np.broadcast_to(np.eye(2), (len(x2), 2, 2)), -x2[:, :, None]], axis=2)
        by_x2 = -(rays1 @ M[2])[:, None, None] * np.eye(2)
    else:
        left = rays2[:, None, :]
        by_x2 = (rays1 @ M[:2].T)[:, None, :]
    by_model = (left[..., None] * rays1[:, None, None, :]).reshape(len(x1), -1, 9)
    return by_model, np.concatenate([left @ M[:, :2], by_x2], axis=2)


def _whitened_system(
    problem: int, model: np.ndarray, x: np.ndarray, per_pixel: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sampson residuals (N, m) in pixels, their Jacobians (N, m, 9) by the model and (N, m, 4) by pixels."""
    by_model, by_points = _constraints(problem, model, x[:, :2], x[:, 2:])
    by_pixels = by_points @ per_pixel
    covariances = by_pixels @ by_pixels.transpose(0, 2, 1)
    # A match that sits on both epipoles has no gradient.
    covariances += 1e-12 * np.median(covariances[:, 0, 0]) * np.eye(covariances.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    by_model = whitening @ by_model
    return by_model @ model, by_model, whitening @ by_pixels


def _directions(problem: int, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How the parameters move the matrix that the points see, and how they move the one reported."""
    if problem != ESSENTIAL_FOCAL:
        basis = tangent_basis(problem, model)
        return basis, basis
    # The points see diag(s, s, 1) E diag(s, s, 1), where s is the error factor of the focal length.
    basis = tangent_basis(ESSENTIAL, model)
    by_focal = model * np.add.outer([1, 1, 0], [1, 1, 0]).ravel()
    return np.column_stack([basis, by_focal]), np.column_stack([basis, np.zeros(9)])


def _inverse_root(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """L, with L L' the inverse of the weighted normal matrix. A free direction gets a huge, finite entry."""
    rows = (design * np.sqrt(weights)[:, None, None]).reshape(-1, design.shape[2])
    _, strengths, axes = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return axes.T / np.maximum(strengths, np.finfo(float).eps * strengths[0])


def _error_factor(design: np.ndarray, pulls: np.ndarray, variance: float) -> np.ndarray:
    """L, with L L' the parameters' mean squared error. design: (N, m, parameters). pulls: (N, m).

    A wrong match that happens to lie on its epipolar line has a disparity like no other. It would pass for
    the most informative match while it bends the fit. So matches of outstanding leverage are discounted, and
    the step from the fit to the optimum of the rest counts as error.
    """
    count, _, parameters = design.shape
    weights = np.ones(count)
    root = _inverse_root(design, weights)
    for _ in range(_LEVERAGE_ROUNDS):
        leverages = np.sum((design @ root) ** 2, axis=(1, 2))
        # Chance matches are few. Many that stand out together are the parallax beside a dominant plane.
        limit = max(_LEVERAGE_LIMIT * parameters / count, np.quantile(leverages, 1 - count**-0.5))
        weights = (limit / np.maximum(leverages, limit)) ** 2
        root = _inverse_root(design, weights)
    step = root @ (root.T @ np.einsum("n,nm,nmp->p", weights, pulls, design))
    return np.column_stack([np.sqrt(variance) * root, step])


def model_covariance(
    problem: int,
    matrix: np.ndarray,
    points1: np.ndarray,
    points2: np.ndarray,
    threshold: float,
    K1: np.ndarray | None = None,
    K2: np.ndarray | None = None,
    *,
    peak: float = 0.0,
) -> np.ndarray:
    """(9, 9), of the row-major `matrix` at unit Frobenius norm; NaN if the inliers leave no redundancy.

    The points are the inliers, in pixels, with the same unknown noise on every coordinate. Both essential
    problems take E and the calibrations; an estimated focal length adds its own uncertainty. `threshold`
    and `peak` are the cutoff and the peak of the loss that the fit minimised.
    """
    if len(points1) <= sample_size(problem, False):
        return np.full((9, 9), np.nan)
    if K1 is None or K2 is None:
        T1, T2 = centring(points1), centring(points2)
        inward = model_map(problem, T1, T2)
        outward = model_map(problem, np.linalg.inv(T1), np.linalg.inv(T2))
    else:
        T1, T2 = np.linalg.inv(K1), np.linalg.inv(K2)
        inward = outward = np.eye(9)
    model = inward @ np.ravel(matrix)
    model /= np.linalg.norm(model)
    x = np.column_stack([transform(T1, points1), transform(T2, points2)])
    per_pixel = match_map(T1, T2)[:4, :4]

    seen, reported = _directions(problem, model)
    residuals, _, by_pixels = _whitened_system(problem, model, x, per_pixel)
    # Linearise at the corrected points: noise in the measured ones would pass for information.
    corrected = x - np.einsum("nm,nmi->ni", residuals, by_pixels) @ per_pixel.T
    design = _whitened_system(problem, model, corrected, per_pixel)[1] @ seen

    limits = np.full(len(x), float(threshold))
    if problem == HOMOGRAPHY:  # the threshold bounds the transfer error, which exceeds the Sampson residual
        limits *= np.sqrt(np.abs(np.linalg.det(by_pixels[:, :, 2:])))
    errors = _error_factor(design, *pulls_and_variance(residuals, limits, peak, seen.shape[1]))
    factor = unit_norm_factor(outward, model, reported @ errors)
    return factor @ factor.T
