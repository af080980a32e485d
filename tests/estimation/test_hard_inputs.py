"""Each input gets the right answer or a named status."""

import numpy as np
import pytest
from estimation_helpers import (
    EPIPOLAR,
    PROBLEMS,
    K,
    assert_invariants,
    error_on_truth,
    estimate,
    estimate_scene,
    point_cloud,
    project_views,
    residuals,
    scene_for,
)
from geometry_helpers import matrix_distance, transfer, transfer_errors
from scipy.spatial.transform import Rotation

import affgeom as ag

every_problem = pytest.mark.parametrize("problem", PROBLEMS)
epipolar_problems = pytest.mark.parametrize("problem", EPIPOLAR)
conditions = pytest.mark.parametrize(("noise", "outliers"), [(0, 0), (0.5, 0), (0.5, 0.4)])


def turn(*vector):
    return Rotation.from_rotvec(vector).as_matrix()


def trials(problem, make_views, noise, outliers, camera=K):
    """Results for five scenes, with noise and outliers added."""
    for seed in range(5):
        rng = np.random.default_rng(seed)
        views = [view + rng.normal(0, noise, view.shape) for view in make_views(rng)]
        wrong = rng.random(len(views[0])) < outliers
        for view in views:
            view[wrong] = rng.uniform(0, (1024, 768), (wrong.sum(), 2))
        result = estimate(problem, *views, camera)
        assert_invariants(problem, result, *views, camera)
        yield result


def moving(R, t, camera=K, **cloud):
    return lambda rng: project_views(point_cloud(rng, camera=camera, **cloud), R, np.array(t), camera)


@every_problem
@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("count", range(11))
def test_every_small_count(problem, affine, count):
    enough = {"H": 2 if affine else 4, "F": 8, "E": 6, "Ef": 7}[problem]
    for seed in range(5):
        scene = scene_for(problem, seed)
        few = scene.matches[:count]
        keywords = {"affinities": few.affinities if affine else None}
        result = estimate(problem, few.points1, few.points2, **keywords)
        assert_invariants(problem, result, few.points1, few.points2)
        if count < enough:
            assert result.status == "too_few_matches"
        elif problem != "Ef" or result.status != "focal_unrecoverable":
            assert result.status == "success" and error_on_truth(problem, result, seed) < 1e-3
        for preset in ("paper", "vanilla"):
            result = estimate(problem, few.points1, few.points2, preset=preset, **keywords)
            assert_invariants(problem, result, few.points1, few.points2)


@every_problem
@pytest.mark.parametrize("count", [8, 12, 50, 1000])
@pytest.mark.parametrize("clustered", [False, True])
def test_pure_noise_is_no_success(problem, count, clustered):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        points = rng.uniform(0, 700, (2, count, 2))
        if clustered:
            points = np.array([view[:4][rng.integers(0, 4, count)] for view in points]) + rng.normal(
                0, 8, points.shape
            )
        for affinities in (None, scene_for(problem, seed, count, inlier_ratio=0).matches.affinities):
            result = estimate(problem, *points, affinities=affinities)
            assert result.status in ("no_model", "degenerate", "too_few_matches")


def test_two_false_affine_correspondences_are_no_homography():
    results = [estimate_scene("H", scene_for("H", seed, 2, inlier_ratio=0)) for seed in range(40)]
    assert sum(result.success for result in results) <= 1


@every_problem
def test_copies_of_a_few_false_matches_are_no_success(problem):
    points = np.tile(np.random.default_rng(0).uniform(0, 700, (2, 9, 2)), (1, 30, 1))
    assert estimate(problem, *points).status == "no_model"
    assert estimate(problem, *points[:, ::9]).status == "degenerate"


@every_problem
def test_many_matches_to_one_point(problem):
    scene = scene_for(problem, noise=0.3)
    scene.matches.points2[80:] = (300, 200)
    assert error_on_truth(problem, estimate_scene(problem, scene, affine=False)) < 0.3
    assert estimate(problem, scene.matches.points1[80:], scene.matches.points2[80:]).status == "degenerate"


@every_problem
@conditions
def test_collinear_points(problem, noise, outliers):
    def line(rng):
        return project_views((-2, -1, 5) + rng.random((200, 1)) * (4, 2, 2), turn(0, 0.1, 0), (-1, 0, 0.1))

    assert {result.status for result in trials(problem, line, noise, outliers)} == {"degenerate"}


@every_problem
@conditions
@pytest.mark.parametrize(
    "R", [np.eye(3), turn(0.05, 0.2, 0.1), turn(0, 0.2, 0)], ids=["identical", "turn", "pan"]
)
def test_a_camera_that_at_most_turns(problem, noise, outliers, R):
    corners = np.array([[200, 200], [800, 200], [200, 600], [800, 600]])
    for result in trials(problem, moving(R, (0, 0, 0)), noise, outliers):
        assert result.status == ("success" if problem == "H" else "pure_rotation")
        H = result.matrix if problem == "H" else result.homography
        assert transfer_errors(H, corners, transfer(K @ R @ np.linalg.inv(K), corners)).max() < 1e-6 + noise
        if problem == "E":
            assert np.allclose(result.R, R, atol=1e-3) and result.t is None


@conditions
@pytest.mark.parametrize("R", [turn(0.05, 0.2, 0.1), turn(0, 0.2, 0)], ids=["turn", "pan"])
@pytest.mark.parametrize(("zoom", "shift"), [(0.95, 0), (1.02, 0), (1, 4), (1.05, -8)])
def test_a_turn_gives_no_pose_through_a_rough_calibration(noise, outliers, R, zoom, shift):
    rough = K * [zoom, zoom, 1] + [[0, 0, shift], [0, 0, shift], [0, 0, 0]]
    for result in trials("E", moving(R, (0, 0, 0)), noise, outliers, rough):
        assert result.status == "pure_rotation"
        assert np.allclose(result.R, R, atol=2e-3 + 0.2 * abs(zoom - 1))  # a focal length scales the angle


@epipolar_problems
def test_a_camera_that_hardly_moves(problem):
    views = moving(turn(1e-4, 0, 0), (1e-3, 0, 0))
    assert {result.status for result in trials(problem, views, 0.5, 0.4)} == {"pure_rotation"}


@epipolar_problems
@conditions
def test_a_planar_scene(problem, noise, outliers):
    poses = []
    for seed in range(8):
        scene = scene_for(problem, seed, planar_share=1, noise=noise, inlier_ratio=1 - outliers)
        result = estimate_scene(problem, scene, affine=seed % 2)
        assert_invariants(problem, result, scene.matches.points1, scene.matches.points2)
        assert result.status == "planar_scene" and result.inliers[scene.inliers].mean() > 0.95
        poses += [matrix_distance(result.matrix, scene.E)] if result.success else []
    # Five of these planes have both of their poses in front of the cameras.
    assert len(poses) >= 3 and max(poses) < 0.02 if problem == "E" else not poses


@conditions
@pytest.mark.parametrize(
    ("focal", "relief", "angle"), [(2e4, 0.3, 0.2), (2e4, 0.05, 0.2), (1e5, 0.1, 0.1), (8e3, 20, 0.01)]
)
def test_a_long_lens_on_a_shallow_object(noise, outliers, focal, relief, angle):
    camera = np.array([[focal, 0, 511.5], [0, focal, 383.5], [0, 0, 1]])
    R, centre = turn(0, angle, 0.02), np.array([0, 0, 100])
    t = centre - R @ centre
    views = moving(R, t, camera, depths=(100 - relief, 100 + relief))
    exact = views(np.random.default_rng(99))
    for problem in EPIPOLAR:
        results = list(trials(problem, views, noise, outliers, camera))
        found = [result for result in results if result.success]
        # A relief of 0.3 gives 12 px of parallax, which fixes F and E through any noise of these trials.
        if problem != "Ef" and (not noise or relief == 0.3):
            assert len(found) == 5
        assert not {"no_model", "too_few_matches"} & {result.status for result in results}
        for result in found:
            assert np.median(residuals(problem, result, *exact, camera)) < 0.3
            assert problem == "F" or result.t @ t > np.cos(np.radians(5)) * np.linalg.norm(t)


def test_a_crowd_at_the_end_of_the_road_is_no_narrow_view(monkeypatch):
    monkeypatch.setattr("affgeom.robust.ambiguity._sure_inliers", None)  # only a narrow view needs it
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform((-2, -2, 50), (2, 2, 80), (300, 3)), point_cloud(rng, 100)])
    views = project_views(points, np.eye(3), (0, 0, -1)) + rng.normal(0, 0.3, (2, 400, 2))
    result = estimate("E", *views)
    assert result.success and result.t[2] < -0.999


@conditions
def test_straight_driving_hides_the_focal_length(noise, outliers):
    views = moving(np.eye(3), (0, 0, -1))
    assert {result.status for result in trials("Ef", views, noise, outliers)} == {"focal_unrecoverable"}
    assert all(result.t[2] < -0.999 for result in trials("E", views, noise, outliers))


@every_problem
def test_coordinates_in_the_millions(problem):
    scene, offset = scene_for(problem, inlier_ratio=0.6, noise=0.3), np.array([4.1e6, 5.7e6])
    camera = K.copy()
    camera[:2, 2] += offset
    points = scene.matches.points1 + offset, scene.matches.points2 + offset
    result = estimate(problem, *points, camera)
    assert_invariants(problem, result, *points, camera)
    exact = scene_for(problem).matches
    assert residuals(problem, result, exact.points1 + offset, exact.points2 + offset, camera).mean() < 0.15


@pytest.mark.parametrize("problem", ["H", "F", "E"])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_other_units_than_pixels(problem, unit):
    scene = scene_for(problem, inlier_ratio=0.6, noise=0.3)
    points = unit * scene.matches.points1, unit * scene.matches.points2
    scaled, plain = (
        estimate(problem, *points, np.diag([unit, unit, 1]) @ K),
        estimate_scene(problem, scene, False),
    )
    assert scaled.threshold == pytest.approx(unit * plain.threshold, rel=0.05)
    assert np.mean(scaled.inliers == plain.inliers) > 0.99


def test_a_homography_whose_last_entry_is_zero():
    H = np.array([[1.0, 0.2, 300], [0.1, 0.9, -200], [1e-3, 5e-4, 0]])
    points = np.random.default_rng(0).uniform(300, 900, (100, 2))
    result = ag.estimate_homography(points, transfer(H, points))
    assert matrix_distance(result.matrix, H) < 1e-8 and result.inliers.all()


def test_a_mirror_image_is_a_homography():
    points = np.random.default_rng(0).uniform(0, 900, (100, 2))
    assert np.allclose(ag.estimate_homography(points, points * (-1, 1)).matrix, np.diag([-1, 1, 1]))


@every_problem
def test_a_few_wild_coordinates_are_outliers(problem):
    scene = scene_for(problem, noise=0.3)
    scene.matches.points2[::50] = np.random.default_rng(0).uniform(-1e14, 1e14, (6, 2))
    assert error_on_truth(problem, estimate_scene(problem, scene)) < 0.15


@pytest.mark.parametrize("preset", ["paper", "vanilla"])
@pytest.mark.parametrize("problem", ["H", "F", "E"])
def test_a_success_has_at_least_the_inliers_of_a_sample(problem, preset):
    scenes = [
        scene_for(problem, seed, 12, inlier_ratio=ratio, noise=noise, affine_noise=0.3 * noise)
        for seed in range(30)
        for ratio, noise in ((0.3, 1.0), (0.6, 0.01))
    ]
    results = [estimate_scene(problem, scene, preset=preset) for scene in scenes]
    counts = [result.inliers.sum() for result in results if result.status != "no_model"]
    assert len(counts) >= 10 and min(counts) >= {"H": 2, "F": 3, "E": 2}[problem]
