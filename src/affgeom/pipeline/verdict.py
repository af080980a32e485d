"""The last word on an epipolar geometry from images, whose sizes tell more than the matches alone can."""

import dataclasses

import numpy as np

from affgeom.pipeline.request import Request
from affgeom.result import Result, Status

# A scene is flat if a homography takes this share of a matrix's inliers to within so many of its thresholds.
_FLAT_SHARE, _FLAT_THRESHOLDS = 0.92, 3.0
_STRAY_SHARE = 0.01

TOO_UNCERTAIN = "the best matrix is too uncertain to use"


def judged(result: Result, request: Request) -> Result:
    """A result with its matches, or the refusal that names why its matrix is of no use."""
    matches = result.matches
    if matches is None or not result.success or request.model.maps_points:
        return result
    plane = request.dominant_plane(matches, _FLAT_THRESHOLDS * result.threshold)
    share = np.mean(plane.inliers[result.inliers])
    is_flat = share >= _FLAT_SHARE
    # In a panorama, what misses the homography is the lens or things that moved, and an F can fit those.
    if is_flat and request.is_panorama(plane):
        return dataclasses.replace(plane, status=Status.PURE_ROTATION, matches=matches)
    # Of thousands of patches, a few always slide along their edges, and that passes for parallax.
    if share >= 1 - _STRAY_SHARE:
        steady = matches[plane.residuals < result.threshold]
        if (turn := request.estimate(steady)).status == Status.PURE_ROTATION:
            return dataclasses.replace(turn, matches=steady)
    if request.deviation(result) <= request.model.most_deviation:
        return result
    refusal = plane if is_flat else Result.refusal(Status.DEGENERATE, len(matches))
    return dataclasses.replace(refusal, matches=matches, attempts=(TOO_UNCERTAIN,))
