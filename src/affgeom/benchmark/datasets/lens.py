"""Lens distortion in OpenCV's model, and its removal from points, affinities and covariances."""

from collections.abc import Sequence

import numpy as np

_NEWTON_STEPS = 20
_TOLERANCE = 1e-11
_COMPLEX_STEP = 1e-20


def _distort(rays: np.ndarray, coefficients: Sequence[float]) -> np.ndarray:
    k1, k2, p1, p2, k3, k4, k5, k6 = (*coefficients, *[0.0] * (8 - len(coefficients)))
    x, y = rays.T
    r2 = x * x + y * y
    radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    return np.column_stack(
        [
            x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        ]
    )


def _inverse_jacobians(rays: np.ndarray, coefficients: Sequence[float]) -> np.ndarray:
    steps = 1j * _COMPLEX_STEP * np.eye(2)
    (a, c), (b, d) = (_distort(rays + step, coefficients).imag.T / _COMPLEX_STEP for step in steps)
    return np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), 2, 0)


def undistort_points(
    points: np.ndarray, K: np.ndarray | None, coefficients: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Where a pinhole camera with the same K would see the points, and that map's (N, 2, 2) Jacobians.

    A point that the model cannot explain, beyond the radius where it folds back, stays where it is.
    """
    identity = np.tile(np.eye(2), (len(points), 1, 1))
    if K is None or not any(coefficients):
        return points, identity
    to_pixels, to_rays = K[:2, :2], np.linalg.inv(K[:2, :2])
    rays = seen = (points - K[:2, 2]) @ to_rays.T
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            inverses, residuals = _inverse_jacobians(rays, coefficients), seen - _distort(rays, coefficients)
            converged = np.abs(residuals).max(axis=1) < _TOLERANCE
            if converged.all():
                break
            rays = rays + np.einsum("nij,nj->ni", inverses, residuals)
        solved = converged & (np.linalg.det(inverses) > 0) & (np.trace(inverses, axis1=1, axis2=2) > 0)
        return (
            np.where(solved[:, None], rays @ to_pixels.T + K[:2, 2], points),
            np.where(solved[:, None, None], to_pixels @ inverses @ to_rays, identity),
        )


def propagate(covariances: np.ndarray, inverses1: np.ndarray, jacobians2: np.ndarray) -> np.ndarray:
    """Covariances of (A, x2) after A -> J2 A J1^-1 and x2 -> J2 x2.

    J2 hardly changes over the uncertainty of x2, so that dependence is left out.
    """
    change = np.zeros_like(covariances)
    change[:, :4, :4] = np.einsum("nik,nlj->nijkl", jacobians2, inverses1).reshape(-1, 4, 4)
    change[:, 4:, 4:] = jacobians2
    return change @ covariances @ change.transpose(0, 2, 1)
