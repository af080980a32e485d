"""Taking lens distortion out of matches, affinities included."""

from collections.abc import Callable

import numpy as np

from affgeom.matches import Matches

Undistorter = Callable[[np.ndarray], np.ndarray]

_STEP = 0.05  # pixels


def _linearised(lens: Undistorter | None, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The undistorted points, and the Jacobian of the undistortion at each."""
    if lens is None or not len(points):
        return points, np.broadcast_to(np.eye(2), (len(points), 2, 2))
    probes = points + np.array([[[0, 0]], [[_STEP, 0]], [[0, _STEP]]])
    centres, *moved = lens(probes.reshape(-1, 2)).reshape(probes.shape)
    return centres, (np.stack(moved, axis=2) - centres[:, :, None]) / _STEP


def undistort_matches(
    matches: Matches, lens1: Undistorter | None, lens2: Undistorter | None
) -> tuple[Matches, np.ndarray]:
    """The undistorted matches, and which rows they are: far from the centre, a lens may have no inverse."""
    if lens1 is None and lens2 is None:
        return matches, np.ones(len(matches), bool)
    with np.errstate(invalid="ignore"):
        points1, jacobians1 = _linearised(lens1, matches.points1)
        points2, jacobians2 = _linearised(lens2, matches.points2)
        valid = (np.linalg.det(jacobians1) > 0) & (np.linalg.det(jacobians2) > 0)
    valid &= np.isfinite(points1 + points2).all(axis=1)
    affinities = matches.affinities
    if affinities is not None:
        affinities = jacobians2[valid] @ affinities[valid] @ np.linalg.inv(jacobians1[valid])
    return Matches(points1[valid], points2[valid], affinities), valid
