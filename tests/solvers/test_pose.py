import numpy as np
import pytest
from geometry_helpers import matrix_distance, transfer
from hypothesis import given
from hypothesis import strategies as st

from affgeom.benchmark.synthetic import make_scene
from affgeom.solvers.pose import essentials_of_plane, pose_from_essential
from affgeom.solvers.rotation import calibration_of_rotation

seeds, signs = st.integers(0, 10_000), st.sampled_from([-1, 1])


@given(seeds, signs)
def test_the_true_pose_is_chosen(seed, sign):
    scene = make_scene(seed, 20)
    inverse, R, t = np.linalg.inv(scene.K), np.zeros(9), np.zeros(3)
    rays = np.hstack([transfer(inverse, points) for points in (scene.matches.points1, scene.matches.points2)])
    assert pose_from_essential(sign * scene.E.ravel() / np.linalg.norm(scene.E), rays, R, t) == 20
    assert pytest.approx(scene.R.ravel()) == R and t == pytest.approx(scene.t / np.linalg.norm(scene.t))


@given(seeds, signs)
def test_one_of_a_planes_two_essential_matrices_is_true(seed, sign):
    scene, models = make_scene(seed, 1), np.zeros((2, 9))
    assert essentials_of_plane(3.0 * sign * (np.linalg.inv(scene.K) @ scene.H @ scene.K).ravel(), models) == 2
    assert min(matrix_distance(model, scene.E) for model in models) < 1e-6
    for model in models:
        assert np.linalg.svd(model.reshape(3, 3))[1] == pytest.approx([0.5**0.5, 0.5**0.5, 0], abs=1e-6)


@given(seeds)
def test_a_rotation_reveals_the_calibration(seed):
    K = np.array([[2.5, 0, 0.1], [0, 2.5, -0.2], [0, 0, 1]])
    assert calibration_of_rotation(-2 * K @ make_scene(seed, 1).R @ np.linalg.inv(K)) == pytest.approx(K)
