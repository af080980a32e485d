"""The essential matrix E = [t]x R of calibrated cameras.

Solvers and fits work on E. Matches are scored by F = K2^-T E K1^-1, so that a residual is in pixels.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from affgeom._internal.errors import InputError
from affgeom._internal.jit import kernel, stack_zeros
from affgeom._internal.signatures import direct
from affgeom.models import rays
from affgeom.models.base import Pose
from affgeom.models.coordinates import (
    LEFT,
    RIGHT,
    set_transforms,
)
from affgeom.models.epipolar import EpipolarModel
from affgeom.solvers.essential_2ac import essential_2ac_overdetermined
from affgeom.solvers.essential_5pt import essential_2ac, essential_5pt
from affgeom.solvers.linalg import (
    cofactors,
    copy,
    cross_matrix,
    longest_column,
    move_along,
    multiply,
)
from affgeom.solvers.projections import nearest_essential
from affgeom.solvers.rotation import calibration_of_rotation

_NARROW_VIEW = 0.1  # the matches' spread, in radians, below which depth may seem reversed
_STEADY = math.cos(math.radians(10))  # a camera that tilts less against a plane has kept its attitude
_ORBIT = 0.15  # the angle, in radians, between the optical axes of the cameras that `twins` tries
# By how much the entries of a rough K, such as that of EXIF, may be off, in units of its focal length.
_CALIBRATION_ERROR = np.array([[0.08, 0, 0.02], [0, 0.08, 0.02], [0, 0, 0]])


@kernel
def turn_cameras(E: np.ndarray, directions: np.ndarray) -> None:
    """Write the six changes of E when either camera turns about each of its axes."""
    cross = stack_zeros(9)
    for axis in range(3):
        cross_matrix(1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2), cross)
        multiply(cross, E, directions[axis])
        multiply(E, cross, directions[3 + axis])


class Essential(EpipolarModel):
    """Affine samples are solved from five of their six constraints."""

    name, symbol = "essential", "E"
    summary = "E, R and t, for known intrinsics: X2 = R X1 + t"
    degrees_of_freedom = affine_constraints = 5
    point_sample, affine_sample = 5, 2
    solver_cost = 1200.0
    free_off_a_line = 2
    paper_preemption = "sprt"  # the paper leaves the uncertainty test out
    needs_cameras = calibrated = True

    solve_points = staticmethod(essential_5pt)
    solve_affine = staticmethod(essential_2ac)
    rare_kernels = (rays.decompose, rays.add_depth_errors, rays.essentials_through, rays.discount_fixed)

    @staticmethod
    @kernel
    def tangents(E: np.ndarray, directions: np.ndarray) -> int:
        turn_cameras(E, directions)
        return 6

    @staticmethod
    @kernel
    def retract(E: np.ndarray, directions: np.ndarray, step: np.ndarray) -> bool:
        move_along(E, directions, step)
        return nearest_essential(E)

    @staticmethod
    @kernel
    def project(E: np.ndarray, like: np.ndarray) -> bool:
        return nearest_essential(E)

    @staticmethod
    @kernel
    def manifold_normals(E: np.ndarray, normals: np.ndarray) -> None:
        """The last two are combinations of the nine trace constraints that are independent for every E.

        For orthogonal u, v of E's column space they are the gradients of |E'u|^2/|u|^2 - |E'v|^2/|v|^2
        and of u'E E'v. Any fixed two of the nine vanish for some motions.
        """
        copy(E, normals[0])
        cofactors(E, normals[1])
        u, t = longest_column(E), longest_column(normals[1])
        v = (t[1] * u[2] - t[2] * u[1], t[2] * u[0] - t[0] * u[2], t[0] * u[1] - t[1] * u[0])
        uu, vv = u[0] * u[0] + u[1] * u[1] + u[2] * u[2], v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
        for j in range(3):
            p = u[0] * E[j] + u[1] * E[3 + j] + u[2] * E[6 + j]
            q = v[0] * E[j] + v[1] * E[3 + j] + v[2] * E[6 + j]
            for i in range(3):
                normals[2, 3 * i + j] = u[i] * p / uu - v[i] * q / vv
                normals[3, 3 * i + j] = u[i] * q + v[i] * p

    def with_solver(self, essential_solver: str) -> "Essential":
        return OverdeterminedEssential(self.cameras) if essential_solver == "overdetermined" else self

    @functools.cached_property
    def transforms(self) -> np.ndarray:
        if self.cameras is None:  # the matches are calibrated already
            return super().transforms
        transforms = np.empty((4, 9))
        set_transforms(self.cameras[0].ravel(), self.cameras[1].ravel(), transforms)
        return transforms

    def conditioning(self, points1: np.ndarray, points2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.eye(3), np.eye(3)

    def pose(self, matrix: np.ndarray, inliers: Callable[[], np.ndarray]) -> Pose:
        assert self.cameras is not None
        pose = np.zeros((4, 9))
        direct(rays.decompose)(self.transforms, matrix, inliers(), pose)
        return Pose(pose[0].reshape(3, 3), pose[1].reshape(3, 3), pose[2, :3], pose[3], self.cameras, None)

    def check_matrix(self, matrix: np.ndarray, tolerance: float) -> None:
        strengths = np.linalg.svd(matrix, compute_uv=False)
        if np.abs(strengths / strengths[0] - (1, 1, 0)).max() > tolerance:
            raise InputError(f"matrix is not essential: its singular values are {strengths}")

    @property
    def affine_solution_is_exact(self) -> bool:
        return False  # that of the overdetermined solver is not

    def cameras_of_rotation(self, plane: np.ndarray, first_to_second: np.ndarray) -> list[np.ndarray]:
        """A turn seen through a slightly wrong K looks just like a short step before a plane."""
        assert self.cameras is not None
        K1, K2 = self.cameras
        if (correction := calibration_of_rotation(np.linalg.solve(K2, plane.reshape(3, 3)) @ K1)) is None:
            return [self.cameras]
        correction = np.eye(3) + np.clip(correction - np.eye(3), -_CALIBRATION_ERROR, _CALIBRATION_ERROR)
        return [self.cameras, self.cameras @ correction]

    def matrices_of_plane(self, plane: np.ndarray) -> np.ndarray:
        matrices = np.zeros((2, 9))
        return matrices[: direct(rays.essentials_through)(self.transforms, plane, matrices)]

    def prefers(self, first: np.ndarray, second: np.ndarray, plane: np.ndarray, point: np.ndarray) -> float:
        """A surface is seen as often as it faces the camera, so the squarer view of it is the likelier.

        But a vehicle sees its floor at a slant, and is known by keeping its attitude to it.
        """
        assert self.cameras is not None
        K1, K2 = self.cameras
        H, ray = np.linalg.solve(K2, plane.reshape(3, 3)) @ K1, np.linalg.solve(K1, [*point, 1])
        H /= np.linalg.svd(H, compute_uv=False)[1] * np.sign(np.linalg.det(H))  # now R + t n'
        seen = K2 @ H @ ray
        match, views = np.array([[*point, *seen[:2] / seen[2]]]), []
        for matrix in (first, second):
            _, R, t, *_ = self.pose(matrix, lambda: match)
            normal = t @ (H - R)
            normal /= np.linalg.norm(normal) + 1e-300
            squareness = abs((normal @ ray) * (R @ normal @ H @ ray)) + 1e-9
            views.append((squareness, normal @ R @ normal > _STEADY))
        _, slanted_is_steady = min(views)
        return 0.0 if slanted_is_steady else float(np.clip(np.log(views[0][0] / views[1][0]), -1, 1))

    def discount_fixed_matches(self, points: np.ndarray, tolerance: float) -> None:
        """A bonnet or a caption passes for the horizon, and would keep the pose from turning."""
        direct(rays.discount_fixed)(self.transforms, points, tolerance * self.field_of_view / 2)

    def add_depth_errors(
        self, matrix: np.ndarray, points: np.ndarray, squared: np.ndarray, cutoff: float
    ) -> None:
        direct(rays.add_depth_errors)(self.transforms, matrix, points, squared, cutoff)

    @property
    def field_of_view(self) -> float:
        return 2 * max(self.transforms[LEFT, 0], self.transforms[RIGHT, 0])

    def twins(self, matrix: np.ndarray, inliers: Callable[[], np.ndarray]) -> list[np.ndarray]:
        """Through a long lens, a relief turning one way looks much like its hollow cast turning the other.

        So the starts are cameras that circle the scene either way, with the matrix's epipolar directions.
        """
        if not self._is_narrow_view(inliers):
            return []
        assert self.cameras is not None
        K1, K2 = self.cameras
        E, orbits = self.in_solver_coordinates(matrix[None]).reshape(3, 3), []
        b, c = (part / (np.linalg.norm(part) + 1e-300) for part in (E[:2, 2], E[2, :2]))
        E[:2, 2], E[2, :2] = b, c
        for convergence in (-_ORBIT, _ORBIT):
            E[:2, :2] = convergence * (np.outer([-b[1], b[0]], c) + np.outer(b, [-c[1], c[0]]))
            orbits.append((np.linalg.inv(K2).T @ E @ np.linalg.inv(K1)).ravel())
        return orbits

    def _is_narrow_view(self, inliers: Callable[[], np.ndarray]) -> bool:
        """A crowd of distant matches, as down a road, does not make a wide view narrow."""
        radians = self.field_of_view / 2
        if radians >= _NARROW_VIEW:
            return False
        angles = radians * np.linalg.norm(inliers()[:, :4], axis=1) / math.sqrt(2)
        return bool(np.count_nonzero(angles > 2 * _NARROW_VIEW) <= len(angles) / 10)


class OverdeterminedEssential(Essential):
    """Affine samples are solved from all six constraints, as in the paper."""

    solve_affine = staticmethod(essential_2ac_overdetermined)
    affine_solver_leaves_manifold = True
