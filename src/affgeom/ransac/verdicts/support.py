"""Whether a model's inliers mean anything."""

import numpy as np

from affgeom.ransac.data import Data
from affgeom.ransac.verdicts.collinearity import rests_on_a_line
from affgeom.ransac.workbench import Workbench
from affgeom.result import Status
from affgeom.solvers.problems import HOMOGRAPHY, SAMPLE_POINTS

_AFFINE_TOLERANCE = 0.1  # for each match, since more of them bend the model less to their errors


def _keeps_affinities(data: Data, H: np.ndarray) -> bool:
    H, points = H.reshape(3, 3), data.points
    depths = points[:, :2] @ H[2, :2] + H[2, 2]
    jacobians = (H[:2, :2] - points[:, 2:4, None] * H[2, :2]).reshape(-1, 4) / depths[:, None]
    errors = np.linalg.norm(jacobians - data.affinities, axis=1) / np.linalg.norm(jacobians, axis=1)
    return bool((errors < _AFFINE_TOLERANCE * len(points)).all())


def lacks_support(bench: Workbench, model: np.ndarray, threshold: float) -> Status | None:
    """The reason to refuse the model, if there is one."""
    data, inliers = bench.data, bench.inliers(model, threshold)
    minimal = data.problem == HOMOGRAPHY and len(data.points) <= SAMPLE_POINTS[HOMOGRAPHY]
    if minimal:  # the points leave nothing to check, yet callers expect their one homography
        supported = len(inliers) == len(data.points) and (
            not len(data.affinities) or _keeps_affinities(data, model)
        )
    else:
        supported = bench.beats_chance(model, threshold)
    if not supported:
        return Status.NO_MODEL
    if len(data.points) >= SAMPLE_POINTS[HOMOGRAPHY] and rests_on_a_line(bench, model, inliers, threshold):
        return Status.DEGENERATE
    return None
