"""Small and odd sets of matches that determine their model, and some that only seem to."""

import numpy as np
import pytest
from estimation_helpers import K, estimate, project_views, scene_for
from geometry_helpers import matrix_distance, transfer, transfer_errors
from scipy.spatial.transform import Rotation

import affgeom as ag

VIEW = np.array([[1.1, 0.1, -40], [-0.08, 0.95, 30], [1e-4, 5e-5, 1]])


def gap(result, truth, points):
    return transfer_errors(result.matrix, points, transfer(truth, points)).max() if result.success else np.inf


@pytest.mark.parametrize("count", [5, 6, 8, 10, 15])
def test_roughly_clicked_points_give_the_homography_of_them_all(count):
    good = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        points = rng.uniform(0, (1000, 750), (count, 2))
        clicks = [side + rng.normal(0, 5, side.shape) for side in (points, transfer(VIEW, points))]
        good += gap(ag.estimate_homography(*clicks), VIEW, points) < 30
    assert good >= 36


@pytest.mark.parametrize("seed", range(10))
def test_a_wrong_one_among_ten_precise_points_is_left_out(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, (1000, 750), (10, 2))
    targets = transfer(VIEW, points) + rng.normal(0, 0.3, (10, 2))
    targets[3] += 60
    result = ag.estimate_homography(points, targets)
    assert np.flatnonzero(~result.inliers).tolist() == [3]


def test_three_of_five_points_may_lie_on_a_line_but_not_four():
    points = np.array([[0.0, 0], [400, 0], [400, 300], [0, 300], [150, 0]])
    assert gap(ag.estimate_homography(points, transfer(VIEW, points)), VIEW, points) < 1e-6
    points[2] = (700, 0)
    assert ag.estimate_homography(points, transfer(VIEW, points)).status == "degenerate"


def test_all_pairings_of_a_few_corners():
    """A nearly singular H can gather as many pairings as the truth. It is then refused."""
    found = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        corners = rng.uniform(0, (1000, 750), (8, 2))
        targets = rng.permutation(transfer(VIEW, corners) + rng.normal(0, 0.3, (8, 2)))
        pairings = np.repeat(corners, 8, axis=0), np.tile(targets, (8, 1))
        result = ag.estimate_homography(*pairings, threshold=3, max_iterations=200_000)
        assert result.success == (gap(result, VIEW, corners) < 3 and result.inliers.sum() == 8)
        found += result.success
    assert found >= 9


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("side", "zoom"), [(1000, 0.1), (100, 10), (120, 1)], ids=["out", "in", "small in both"]
)
def test_a_small_object_among_false_matches(seed, side, zoom):
    rng = np.random.default_rng(seed)
    truth = np.array([[zoom, 0, 300 * (zoom <= 1)], [0, zoom, 200 * (zoom <= 1)], [0, 0, 1]]) @ VIEW
    points = rng.uniform(0, side, (100, 2))
    first, second = (view + rng.normal(0, 0.3, view.shape) for view in (points, transfer(truth, points)))
    first[40:], second[40:] = rng.uniform(0, 1000, (2, 60, 2))
    assert gap(ag.estimate_homography(first, second), truth, points[:40]) < 1.5 * max(zoom, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_few_clusters_of_false_matches_count_as_a_few_matches(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.uniform(0, 1000, (2, 200, 2))
    first[:16] = np.repeat([[100, 100], [900, 150], [850, 800], [150, 900]], 4, axis=0) + rng.normal(
        0, 3, (16, 2)
    )
    second[:16] = transfer(VIEW, first[:16])
    assert not ag.estimate_homography(first, second).success


@pytest.mark.parametrize("seed", range(5))
def test_points_behind_the_cameras_do_not_support_a_pose(seed):
    """The wall's other pose fits as well, but has half of the points behind the cameras."""
    rng = np.random.default_rng(seed)
    R, t = Rotation.from_rotvec([0.02, -0.2, 0.01]).as_matrix(), np.array([1, 0.1, 0.1])
    wall = np.column_stack([rng.uniform(-2, 2, (300, 2)), np.full(300, 5)])
    result = estimate("E", *(project_views(wall, R, t) + rng.normal(0, 0.5, (2, 300, 2))))
    assert result.status == "planar_scene"
    assert matrix_distance(result.matrix, np.cross(np.eye(3), t) @ R) < 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_corridor_is_not_a_plane(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform((-1, -1, 3), (1, 1, 12), (90, 3))
    points[:60, 0], points[60:, 1] = -1, 1  # a wall and the floor
    views = project_views(points, np.eye(3), (0.05, 0, -0.8)) + rng.normal(0, 0.3, (2, 90, 2))
    result = ag.estimate_fundamental(*views, seed=seed)
    assert result.status == "success"
    epipole = np.linalg.svd(result.matrix)[2][2]
    assert np.linalg.norm(epipole[:2] / epipole[2] - transfer(K, np.array([[-0.05 / 0.8, 0]]))) < 15


@pytest.mark.parametrize("problem", ["H", "F", "E"])
@pytest.mark.parametrize("count", [10, 16, 30])
def test_at_most_one_in_a_hundred_sets_of_pure_noise_is_a_success(problem, count):
    noise = (scene_for(problem, seed, count, inlier_ratio=0).matches for seed in range(100))
    assert sum(estimate(problem, m.points1, m.points2, max_iterations=1000).success for m in noise) <= 1


@pytest.mark.parametrize("seed", range(12))
def test_a_bonnet_in_view_does_not_keep_the_car_from_turning(seed):
    rng = np.random.default_rng(seed)
    R, t = Rotation.from_rotvec([0, 0.02, 0]).as_matrix(), np.array([0.02, 0, -1])
    street = project_views(rng.uniform([-8, -4, 10], [8, 1.6, 40], (200, 3)), R, t)
    bonnet = rng.uniform(K[:2, 2] * (0.2, 1.7), K[:2, 2] * (1.8, 2), (80, 2))
    result = estimate("E", *(np.vstack([bonnet, view]) + rng.normal(0, 0.3, (280, 2)) for view in street))
    assert matrix_distance(result.matrix, np.cross(np.eye(3), t) @ R) < 0.03
