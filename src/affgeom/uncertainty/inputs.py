"""The noise of correspondences (x1, y1, x2, y2, a11, a12, a21, a22), in pixel units."""

import numpy as np

from affgeom.matches import Matches

# Typical of DoG keypoints with adapted affine shape. The shipped priors assume these values.
POINT_SIGMA = 0.5
RELATIVE_AFFINITY_ERROR = 0.15

# Where (a11, a12, a21, a22, x2, y2), the order of `Matches.covariances`, lie in a correspondence.
_REFINED_COLUMNS = np.array([4, 5, 6, 7, 2, 3])


def _detector_variances(matches: Matches) -> np.ndarray:
    variances = np.zeros((len(matches), 8))
    variances[:, :4] = POINT_SIGMA**2
    if matches.affinities is not None:
        squared_norms = np.einsum("nij,nij->n", matches.affinities, matches.affinities)
        variances[:, 4:] = RELATIVE_AFFINITY_ERROR**2 / 4 * squared_norms[:, None]
    return variances


def _known_covariances(matches: Matches) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the matches that bring their own covariance, and those covariances."""
    if matches.covariances is None:
        return np.zeros(0, int), np.zeros((0, 6, 6))
    known = np.isfinite(matches.covariances).all(axis=(1, 2))
    if matches.refined is not None:
        known &= matches.refined
    return np.flatnonzero(known), matches.covariances[known]


def default_variances(matches: Matches) -> np.ndarray:
    """(N, 8): the diagonals of `default_covariances`."""
    variances = _detector_variances(matches)
    rows, covariances = _known_covariances(matches)
    variances[rows, :2] = 0
    variances[rows[:, None], _REFINED_COLUMNS] = np.einsum("nii->ni", covariances)
    return variances


def default_covariances(matches: Matches) -> np.ndarray:
    """(N, 8, 8): from refinement, which holds the first point fixed, and otherwise a detector's."""
    full = _detector_variances(matches)[:, :, None] * np.eye(8)
    rows, covariances = _known_covariances(matches)
    full[rows] = 0
    full[np.ix_(rows, _REFINED_COLUMNS, _REFINED_COLUMNS)] = covariances
    return full


def mostly_refined(matches: Matches) -> bool:
    """Whether the priors for refined matches apply, whose traces are smaller by orders of magnitude."""
    return 2 * len(_known_covariances(matches)[0]) > len(matches)
