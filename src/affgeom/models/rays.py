"""Kernels that need the rays of calibrated cameras: the pose, the points' depths, and a plane's poses."""

import numpy as np

from affgeom._internal.jit import kernel, stack_zeros
from affgeom._internal.signatures import SingleVector, Table, Vector
from affgeom.models.coordinates import LEFT, LEFT_INVERSE, RIGHT_INVERSE, solver_point, to_scored, to_solved
from affgeom.models.interface import SHARE, WEIGHT
from affgeom.solvers.linalg import copy, sandwich, transpose
from affgeom.solvers.pose import essentials_of_plane, pose_from_essential, triangulate
from affgeom.solvers.projections import nearest_essential

_DEPTH_PROBES = 256  # the points whose depths choose among the poses of a matrix
_FIXED_SHARE = 0.1  # of a match that does not move


@kernel
def decompose(transforms: Table, matrix: Vector, points: Table, pose: Table) -> None:
    """Write E, R, t and the scored E to the rows of `pose`, with most of the points in front."""
    rays, count = stack_zeros((_DEPTH_PROBES, 4)), min(len(points), _DEPTH_PROBES)
    for k in range(count):
        point = points[k * len(points) // count]
        rays[k, 0], rays[k, 1], rays[k, 2], rays[k, 3] = solver_point(
            transforms, point[0], point[1], point[2], point[3]
        )
    copy(matrix, pose[0])
    to_solved(transforms, pose[0])
    nearest_essential(pose[0])
    pose_from_essential(pose[0], rays[:count], pose[1], pose[2])
    copy(pose[0], pose[3])
    to_scored(transforms, pose[3])


@kernel(allocates=True, fastmath=True)
def add_depth_errors(
    transforms: Table, matrix: Vector, points: Table, squared: SingleVector, cutoff: float
) -> None:
    """The nearest point in front of both cameras is at infinity, so one behind is off by its parallax."""
    inliers, count, pose = np.empty((len(points), 4)), 0, stack_zeros((4, 9))
    for k in range(len(points)):
        for column in range(4):
            inliers[count, column] = points[k, column]
        count += squared[k] < cutoff * cutoff
    decompose(transforms, matrix, inliers[:count], pose)
    # From radians to the units of a Sampson distance, which shares an error between both images.
    squared_focal = transforms[LEFT_INVERSE, 0] ** 2 / 2
    for k in range(len(points)):
        if squared[k] < cutoff * cutoff:
            match = solver_point(transforms, points[k, 0], points[k, 1], points[k, 2], points[k, 3])
            depth1, depth2, squared_parallax = triangulate(pose[1], pose[2], match)
            if depth1 < 0 or depth2 < 0:
                squared[k] += squared_focal * squared_parallax


@kernel(fastmath=True)
def discount_fixed(transforms: Table, points: Table, radians: float) -> None:
    """Unless most matches stay on their rays, as they do for a camera that stands still."""
    count = 0
    for k in range(len(points)):
        count += _stays(transforms, points[k], radians)
    for k in range(len(points) if 2 * count < len(points) else 0):
        if _stays(transforms, points[k], radians):
            points[k, WEIGHT] = points[k, SHARE] = _FIXED_SHARE * points[k, SHARE]


@kernel(inline=True, fastmath=True)
def _stays(transforms: np.ndarray, point: np.ndarray, radians: float) -> bool:
    x1, y1, x2, y2 = solver_point(transforms, point[0], point[1], point[2], point[3])
    return (x2 - x1) ** 2 + (y2 - y1) ** 2 < radians**2


@kernel
def essentials_through(transforms: Table, plane: Vector, matrices: Table) -> int:
    calibrated = stack_zeros(9)
    transpose(transforms[LEFT], calibrated)
    sandwich(calibrated, plane, transforms[RIGHT_INVERSE], calibrated)
    count = essentials_of_plane(calibrated, matrices)
    for k in range(count):
        to_scored(transforms, matrices[k])
    return count
