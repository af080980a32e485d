"""A plane that fits two poses equally well, with all its points in front of the cameras in both."""

import numpy as np
import pytest
from estimation_helpers import K, project_views
from geometry_helpers import homogeneous, matrix_distance
from scipy.spatial.transform import Rotation

import affgeom as ag


def poses_of_plane(normal, R, t, box):
    """The distance from the true E in each of ten trials that succeed, on the plane normal . X = 1."""
    distances = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rays = homogeneous(rng.uniform(*box, (200, 2))) @ np.linalg.inv(K).T
        views = project_views(rays / (rays @ normal)[:, None], R, t)
        result = ag.estimate_essential(*(view + rng.normal(0, 0.3, view.shape) for view in views), K)
        assert result.status == "planar_scene"
        distances += [matrix_distance(result.matrix, np.cross(np.eye(3), t) @ R)] if result.success else []
    return np.array(distances)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("half_width", [80, 150])
def test_of_two_poses_the_one_that_faces_the_wall_is_taken(side, half_width):
    normal, R = np.array([0, 0, 1]), Rotation.from_rotvec([0.01, side * 0.9, 0]).as_matrix()
    t = 0.6 * normal - R[:, 2]  # the camera circles the wall's centre, and comes nearer
    distances = poses_of_plane(normal, R, t, (K[:2, 2] - half_width, K[:2, 2] + half_width))
    assert len(distances) >= 5 and distances.max() < 0.1  # the other pose is 0.7 away


@pytest.mark.parametrize("turn", [0, 0.1, 0.2])
def test_a_vehicle_s_floor_is_not_taken_for_a_wall(turn):
    down, ahead = Rotation.from_rotvec([0.3, 0, 0]).apply([[0, 1, 0], [0, 0, 1]])
    R = Rotation.from_rotvec(turn * down).as_matrix()
    distances = poses_of_plane(down, R, -0.3 * R @ ahead, (K[:2, 2] * (0.2, 1), K[:2, 2] * (1.8, 1.9)))
    assert np.count_nonzero(distances > 0.1) == 0
