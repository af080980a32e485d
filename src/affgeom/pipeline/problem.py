"""What is being estimated: the model, its cameras, and the little geometry that the search needs."""

import math
from dataclasses import dataclass

import numpy as np

from affgeom import estimation
from affgeom._internal.lens import distort_points, undistort_matches, undistort_points
from affgeom.camera import Camera
from affgeom.matches import Matches
from affgeom.models import MODELS
from affgeom.result import Result

# Two affine correspondences fix a homography and three an epipolar geometry. The chances are those of a
# wrong seed to agree in place and in affinity.
_PLANE_FREEDOM, _EPIPOLAR_FREEDOM = (2, 0.0005), (3, 0.002)
_FOCAL_FACTORS = np.geomspace(0.25, 6, 32)  # of a normal lens, from wide angle to telephoto
_ESSENTIAL_RATIO = 0.93  # of the two singular values, which are equal in an exact essential matrix


def homogeneous(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.ones(len(points))])


@dataclass(frozen=True)
class Problem:
    """Points are in the images' own pixels. Matrices refer to undistorted ones."""

    model: str
    cameras: tuple[Camera | None, Camera | None]
    sizes: tuple[tuple[int, int], tuple[int, int]]  # (width, height)
    seed: int

    def estimate(self, matches: Matches) -> Result:
        camera1, camera2 = self.cameras
        if self.model == "essential":
            return estimation.estimate_essential(matches, camera1, camera2, seed=self.seed)
        if self.model == "essential-focal":
            centres = [K[:2, 2] for K in self._calibrations()]
            return estimation.estimate_essential_focal(matches, centres, seed=self.seed)
        estimate = getattr(estimation, f"estimate_{self.model}")
        return estimate(matches, camera1=camera1, camera2=camera2, seed=self.seed)

    def dominant_plane(self, matches: Matches, threshold: float) -> np.ndarray:
        """Which matches follow the best homography."""
        camera1, camera2 = self.cameras
        return estimation.estimate_homography(
            matches, camera1=camera1, camera2=camera2, threshold=threshold, seed=self.seed
        ).inliers

    @property
    def _is_planar(self) -> bool:
        """Whether the model maps points to points."""
        return MODELS[self.model].plane is None

    def _calibrations(self) -> list[np.ndarray]:
        """Each camera's K. An unknown camera is taken to have a normal lens at the image's centre."""
        return [
            _centred_calibration(size) if camera is None else camera.K
            for camera, size in zip(self.cameras, self.sizes, strict=True)
        ]

    def plane(self, result: Result) -> np.ndarray | None:
        """The homography that the result's inliers follow, if they follow one."""
        return result.matrix if self._is_planar else result.homography

    def fundamental(self, result: Result) -> np.ndarray | None:
        if result.matrix is None or self._is_planar:
            return None
        if self.model == "fundamental":
            return result.matrix
        K1, K2 = self._calibrations()
        if result.focal_length is not None:
            K1, K2 = K1.copy(), K2.copy()
            K1[:2, :2] = K2[:2, :2] = result.focal_length * np.eye(2)
        return np.linalg.inv(K2).T @ result.matrix @ np.linalg.inv(K1)

    def freedom(self, result: Result) -> tuple[int, float]:
        """How many seeds the result's model can be made to fit, and the chance that a wrong one fits too."""
        return _PLANE_FREEDOM if self.plane(result) is not None else _EPIPOLAR_FREEDOM

    def undistorted(self, points: np.ndarray, image: int) -> np.ndarray:
        return undistort_points(self.cameras[image], points)[0]

    def transfer(self, H: np.ndarray, points1: np.ndarray) -> np.ndarray:
        """Where the homography puts points of image 1, through both lenses."""
        rays = homogeneous(self.undistorted(points1, 0)) @ H.T
        with np.errstate(all="ignore"):
            return distort_points(self.cameras[1], rays[:, :2] / rays[:, 2:])

    def errors(self, result: Result, matches: Matches) -> tuple[np.ndarray, np.ndarray]:
        """Each match's distance from the model in pixels, and its affinity's relative error. NaN if none."""
        matches = undistort_matches(matches, *self.cameras)
        with np.errstate(all="ignore"):
            if (F := self.fundamental(result)) is not None:
                return _epipolar_errors(F, matches)
            if (H := self.plane(result)) is not None:
                return _transfer_errors(H, matches)
        return np.full(len(matches), np.nan), np.full(len(matches), np.nan)

    def suits_ordinary_cameras(self, result: Result) -> bool:
        """Whether some focal lengths make the result nearly an essential matrix, as only an F may fail to."""
        if self.model != "fundamental" or result.matrix is None:
            return True
        K1, K2 = self._calibrations()
        zooms = np.column_stack([_FOCAL_FACTORS, _FOCAL_FACTORS, np.ones_like(_FOCAL_FACTORS)])
        candidates = zooms[:, None, :, None] * (K2.T @ result.matrix @ K1) * zooms[None, :, None, :]
        values = np.linalg.svd(candidates, compute_uv=False)
        return bool((values[..., 1] > _ESSENTIAL_RATIO * values[..., 0]).any())

    def deviation(self, result: Result) -> float:
        """The matrix's relative standard deviation in calibrated coordinates, roughly an angle in radians."""
        if result.matrix is None or result.covariance is None:
            return math.inf
        K1, K2 = self._calibrations()
        change = np.eye(9)
        if not MODELS[self.model].needs_cameras:
            change = np.kron(K2.T if self.model == "fundamental" else np.linalg.inv(K2), K1.T)
        matrix = change @ result.matrix.ravel() / np.linalg.norm(result.matrix)
        length = np.linalg.norm(matrix)
        change = (np.eye(9) - np.outer(matrix, matrix) / length**2) @ change / length
        variance = np.trace(change @ result.covariance @ change.T)
        return math.sqrt(variance) if variance >= 0 else math.inf


def _epipolar_errors(F: np.ndarray, matches: Matches) -> tuple[np.ndarray, np.ndarray]:
    """The Sampson distance, and how far the affinity is from taking one epipolar line to the other."""
    assert matches.affinities is not None
    lines2, normals1 = homogeneous(matches.points1) @ F.T, homogeneous(matches.points2) @ F[:, :2]
    lengths1, lengths2 = np.hypot(*normals1.T), np.hypot(*lines2[:, :2].T)
    algebraic = np.einsum("ni,ni->n", lines2, homogeneous(matches.points2))
    mismatch = np.einsum("nji,nj->ni", matches.affinities, lines2[:, :2]) + normals1
    return np.abs(algebraic) / np.hypot(lengths1, lengths2), np.hypot(*mismatch.T) / lengths1


def _transfer_errors(H: np.ndarray, matches: Matches) -> tuple[np.ndarray, np.ndarray]:
    """Half the transfer error, which compares with a Sampson distance, and the error from H's Jacobian."""
    rays = homogeneous(matches.points1) @ H.T
    points2 = rays[:, :2] / rays[:, 2:]
    jacobians = (H[:2, :2] - points2[:, :, None] * H[2, :2]) / rays[:, 2, None, None]
    mismatch, size = np.linalg.norm([jacobians - matches.affinities, jacobians], axis=(2, 3))
    return np.hypot(*(points2 - matches.points2).T) / 2, mismatch / size


def _centred_calibration(size: tuple[int, int]) -> np.ndarray:
    focal = math.hypot(*size)
    return np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
