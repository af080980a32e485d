"""One image pair of a COLMAP database: from its matches and cameras to a `pycolmap.TwoViewGeometry`.

Points here are in COLMAP's pixels, with the first centre at (0.5, 0.5), as its cameras and matrices are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pycolmap

from affgeom.estimation import estimate_essential, estimate_fundamental, estimate_homography
from affgeom.interop.distortion import Undistorter, undistort_matches
from affgeom.matches import Matches
from affgeom.result import Result, Status

Configuration = pycolmap.TwoViewGeometryConfiguration

# The mapper's view of a pair depends on its label, so labels follow COLMAP's own rules.
_RULES = pycolmap.TwoViewGeometryOptions()


@dataclass(frozen=True)
class ImagePair:
    """`indices` are the keypoint numbers of the rows of `matches`."""

    camera1: pycolmap.Camera
    camera2: pycolmap.Camera
    matches: Matches
    indices: np.ndarray


def _lens(camera: pycolmap.Camera) -> Undistorter | None:
    if camera.is_undistorted() and camera.is_perspective_pinhole():
        return None
    K = camera.calibration_matrix()
    return lambda points: np.asarray(camera.cam_from_img(points)) @ K[:2, :2].T + K[:2, 2]


def undistort(pair: ImagePair) -> ImagePair:
    """The pair as pinhole cameras with the same K would see it."""
    matches, valid = undistort_matches(pair.matches, _lens(pair.camera1), _lens(pair.camera2))
    return ImagePair(pair.camera1, pair.camera2, matches, pair.indices[valid])


def _near_border(camera: pycolmap.Camera, points: np.ndarray) -> np.ndarray:
    size = np.array([camera.width, camera.height])
    margin = _RULES.watermark_border_size * np.hypot(*size)
    return ((points < margin) | (points > size - margin)).any(axis=1)


def _is_watermark(pair: ImagePair, inliers: np.ndarray) -> bool:
    """Inliers along the border that all move alike come from a stamp or a frame, and not from the scene."""
    points1, points2 = pair.matches.points1[inliers], pair.matches.points2[inliers]
    shifts = points2 - points1
    alike = np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1) <= _RULES.watermark_detection_max_error
    outside = _near_border(pair.camera1, points1) & _near_border(pair.camera2, points2)
    return min(alike.mean(), outside.mean()) >= _RULES.watermark_min_inlier_ratio


def _labelled(pair: ImagePair, inliers: np.ndarray, config: Any, **entries: Any) -> pycolmap.TwoViewGeometry:
    if np.count_nonzero(inliers) < _RULES.min_num_inliers:
        return pycolmap.TwoViewGeometry(config=Configuration.DEGENERATE)
    if _is_watermark(pair, inliers):
        config = Configuration.WATERMARK
    geometry = pycolmap.TwoViewGeometry(config=config, inlier_matches=pair.indices[inliers])
    for name, value in entries.items():
        setattr(geometry, name, value)
    return geometry


def _fundamental(matches: Matches, options: dict[str, Any]) -> Result:
    """Across a wide baseline shapes can be far off, so a pair is not given up on their word alone."""
    result = estimate_fundamental(matches, **options)
    if result.success or matches.affinities is None:
        return result
    from_points = estimate_fundamental(matches.points1, matches.points2, **options)
    return from_points if from_points.inliers.sum() > result.inliers.sum() else result


def _calibrated(pair: ImagePair, fundamental: Result, options: dict[str, Any]) -> Result | None:
    """The essential matrix, if both focal lengths are known and good enough to keep the inliers of F."""
    if not (pair.camera1.has_prior_focal_length and pair.camera2.has_prior_focal_length):
        return None
    K1, K2 = pair.camera1.calibration_matrix(), pair.camera2.calibration_matrix()
    essential = estimate_essential(pair.matches, K1, K2, scores=fundamental.inliers.astype(float), **options)
    kept = essential.inliers.sum() >= _RULES.min_E_F_inlier_ratio * fundamental.inliers.sum()
    return essential if essential.success and kept else None


def _plane_of(pair: ImagePair, result: Result, options: dict[str, Any]) -> np.ndarray | None:
    """The homography that holds most of the inliers, if there is one."""
    share = _RULES.max_H_inlier_ratio
    # Such a homography cannot hide for long: four of five points lie on it.
    inliers = pair.matches[result.inliers]
    plane = estimate_homography(inliers.points1, inliers.points2, **options, max_iterations=30)
    return plane.matrix if plane.success and plane.inliers.mean() > share else None


def verify_pair(pair: ImagePair, threshold: float, seed: int) -> pycolmap.TwoViewGeometry:
    """The pair's label, matrices and inliers. Matrices refer to pixels without lens distortion."""
    if len(pair.matches) < _RULES.min_num_inliers:
        return pycolmap.TwoViewGeometry(config=Configuration.DEGENERATE)
    if not (pair.camera1.is_perspective() and pair.camera2.is_perspective()):
        return _verify_spherical(pair, threshold, seed)
    pair = undistort(pair)
    options: dict[str, Any] = {"threshold": threshold, "seed": seed}
    fundamental = _fundamental(pair.matches, options)
    if fundamental.status in (Status.PLANAR_SCENE, Status.PURE_ROTATION):
        return _labelled(
            pair, fundamental.inliers, Configuration.PLANAR_OR_PANORAMIC, H=fundamental.homography
        )

    essential = _calibrated(pair, fundamental, options)
    best = essential if essential is not None else fundamental
    if not best.success:
        return pycolmap.TwoViewGeometry(config=Configuration.DEGENERATE)
    entries: dict[str, Any] = {"F": fundamental.matrix, "H": _plane_of(pair, best, options)}
    config = Configuration.UNCALIBRATED
    if essential is not None:
        config = Configuration.CALIBRATED
        entries["E"] = essential.matrix
    if entries["H"] is not None:
        config = Configuration.PLANAR_OR_PANORAMIC
    return _labelled(pair, best.inliers | fundamental.inliers, config, **entries)


def _verify_spherical(pair: ImagePair, threshold: float, seed: int) -> pycolmap.TwoViewGeometry:
    """A full panorama has no image plane for affgeom's estimators to work in, so COLMAP's does the job."""
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.max_error, options.ransac.random_seed = threshold, seed
    points1, points2 = pair.matches.points1, pair.matches.points2
    rows = np.arange(len(points1), dtype=np.uint32).repeat(2).reshape(-1, 2)
    geometry = pycolmap.estimate_two_view_geometry(
        pair.camera1, points1, pair.camera2, points2, rows, options
    )
    geometry.inlier_matches = pair.indices[geometry.inlier_matches[:, 0]]
    return geometry
