import math

import numpy as np
import pytest
from estimation_helpers import scene_for
from geometry_helpers import matrix_distance, sampson_distances, transfer_errors
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import affgeom as ag
from affgeom.benchmark.synthetic import make_scene
from affgeom.options import Options
from affgeom.ransac.data import SHARE, WEIGHT
from affgeom.ransac.pipeline import loop_settings
from affgeom.ransac.preparation import normalize_matches, weigh_by_neighbours
from affgeom.ransac.randomness import random_state
from affgeom.ransac.sampling import draw_sample
from affgeom.ransac.scoring import Loss, score_model
from affgeom.ransac.screening import model_is_sound, sample_is_sound
from affgeom.ransac.sprt import design_test, verify
from affgeom.solvers.problems import FUNDAMENTAL, HOMOGRAPHY


def prepared(problem, scene, discount=False):
    """The normalised matches, and the true model in their coordinates."""
    normalized = normalize_matches(problem, scene.matches, (), discount, random_state(0))
    s, (x1, y1, x2, y2) = normalized.scale, normalized.centre
    first, second = (np.array([[s, 0, x], [0, s, y], [0, 0, 1]]) for x, y in ((x1, y1), (x2, y2)))
    model = (np.linalg.inv(second) @ scene.H if problem == HOMOGRAPHY else second.T @ scene.F) @ first
    return normalized, model.ravel() / np.linalg.norm(model)


@given(st.integers(0, 1000), st.integers(1, 300), st.sampled_from([HOMOGRAPHY, FUNDAMENTAL]))
def test_the_vectorised_score_is_msac(seed, count, problem):
    scene = make_scene(seed, count, inlier_ratio=0.6, noise=1, planar_share=1 - problem)
    normalized, model = prepared(problem, scene)
    residual, truth = (transfer_errors, scene.H) if problem == HOMOGRAPHY else (sampson_distances, scene.F)
    errors = residual(truth, scene.matches.points1, scene.matches.points2)
    score, inliers = score_model(problem, model, normalized.data.blocks, Loss(2 / normalized.scale, 0.0))
    assert score == pytest.approx(np.clip(1 - (errors / 2) ** 2, 0, 1).sum(), abs=0.01)
    assert np.sum(errors < 1.999) <= inliers <= np.sum(errors < 2.001)
    counted = score_model(problem, model, normalized.data.blocks, Loss(2 / normalized.scale, -1.0))[0]
    assert counted == pytest.approx(inliers)


def test_sprt_keeps_a_good_model_and_drops_a_bad_one_early_and_a_prior_tips_it():
    normalized, model = prepared(FUNDAMENTAL, make_scene(0, 6400, inlier_ratio=0.3, noise=0.3))
    data, loss = normalized.data, Loss(1 / normalized.scale, 0.0)
    test = design_test(FUNDAMENTAL, 0.3, 0.01)
    good = [verify(data, model, loss, test, 0.0, block) for block in range(100)]
    assert np.mean([score > 0 for score, _, _ in good]) >= 0.97
    assert max(score for score, _, _ in good) == pytest.approx(
        score_model(FUNDAMENTAL, model, data.blocks, loss)[0]
    )
    bad = [verify(data, np.roll(model, 1), loss, test, 0.0, block) for block in range(100)]
    assert all(score < 0 and seen <= 128 for score, _, seen in bad)
    assert verify(data, model, loss, test, test.bound + 1, 0) == (-1, 0, 0)


@pytest.mark.parametrize("sampler", ["uniform", "prosac", "guided"])
def test_samplers_draw_distinct_matches_and_reach_them_all(sampler):
    settings, state = loop_settings(HOMOGRAPHY, Options(sampler=sampler), 3000), random_state(0)
    samples, pool = np.zeros((4000, 4), np.int64), 0
    for iteration, picks in enumerate(samples):
        pool = draw_sample(settings, 200, 4, iteration, pool, state, picks)
    assert all(len(set(picks)) == 4 for picks in samples)
    assert set(samples.ravel()) == set(range(200))
    early = samples[:30].mean()
    assert 80 < early < 120 if sampler == "uniform" else early < 60


def sample_of(scene, rows):
    matches = scene.matches[rows]
    sample = np.zeros((7, 8))
    sample[: len(rows)] = np.hstack(
        [matches.points1 / 500, matches.points2 / 500, matches.affinities.reshape(-1, 4)]
    )
    return sample


@pytest.mark.parametrize("affine", [False, True])
def test_cheirality_passes_true_samples_and_stops_most_false_ones(affine):
    size = 2 if affine else 4
    shares = []
    for inlier_ratio in (1, 0):
        scene = make_scene(0, 2000, planar_share=1, inlier_ratio=inlier_ratio)
        samples = [sample_of(scene, rows) for rows in np.arange(2000).reshape(-1, size)]
        shares.append(
            np.mean([sample_is_sound(HOMOGRAPHY, affine, True, sample, size) for sample in samples])
        )
        assert all(sample_is_sound(HOMOGRAPHY, affine, False, sample, size) for sample in samples)
    assert shares[0] > 0.99 and shares[1] < 0.35


def test_collinear_and_repeated_samples_are_unsound():
    sample = sample_of(make_scene(0, 7, planar_share=1), np.arange(7))
    assert sample_is_sound(FUNDAMENTAL, False, True, sample, 7)
    sample[2, :2] = (sample[0, :2] + sample[1, :2]) / 2
    assert not sample_is_sound(HOMOGRAPHY, False, False, sample, 4)
    sample[6, 2:4] = sample[3, 2:4]
    assert not sample_is_sound(FUNDAMENTAL, False, True, sample, 7)


def test_model_tests_refuse_a_singular_homography_and_a_point_beyond_the_epipole():
    sample = np.zeros((7, 8))
    sample[:, :2] = np.random.default_rng(0).normal(size=(7, 2))
    sample[:, 2:4] = 1.3 * sample[:, :2]
    forward = np.array([0.0, -1, 0, 1, 0, 0, 0, 0, 0])
    assert model_is_sound(FUNDAMENTAL, forward, sample, 7)
    sample[3, 2:4] *= -1
    assert not model_is_sound(FUNDAMENTAL, forward, sample, 7)
    assert model_is_sound(HOMOGRAPHY, np.eye(3).ravel(), sample, 4)
    assert not model_is_sound(HOMOGRAPHY, forward, sample, 4)


def test_copies_are_dropped_and_matches_to_one_point_share_a_vote():
    scene = make_scene(0, 50)
    scene.matches.points2[10:20] = scene.matches.points2[10]
    scene.matches.points1[40:], scene.matches.points2[40:] = (
        scene.matches.points1[:10],
        scene.matches.points2[:10],
    )
    normalized = prepared(FUNDAMENTAL, scene, discount=True)[0]
    shares = normalized.data.points[:, SHARE]
    assert normalized.rows.tolist() == list(range(40))
    assert shares[10:20].sum() < 1.5 and (np.delete(shares, np.s_[11:20]) == 1).all()


@pytest.mark.parametrize(("affine", "purity"), [(True, 0.95), (False, 0.8)])
def test_neighbours_rank_true_matches_first(affine, purity):
    scene = make_scene(0, 2000, inlier_ratio=0.15, noise=0.5, affine_noise=0.15, baseline=0.15)
    matches = scene.matches if affine else ag.Matches(scene.matches.points1, scene.matches.points2)
    ranked = weigh_by_neighbours(
        normalize_matches(FUNDAMENTAL, matches, (), True, random_state(0)), random_state(0)
    )
    true, weights = scene.inliers[ranked.rows], ranked.data.points[:, WEIGHT]
    assert true[:150].mean() > purity
    assert np.median(weights[true]) > 3 * np.median(weights[~true])


def test_the_final_fit_reaches_the_minimum_that_scipy_finds():
    scene = scene_for("E", noise=0.5)
    points, inverse = (scene.matches.points1, scene.matches.points2), np.linalg.inv(scene.K)

    def essential(parameters):
        return np.cross(np.eye(3), parameters[3:]) @ Rotation.from_rotvec(parameters[:3]).as_matrix()

    start = np.append(Rotation.from_matrix(scene.R).as_rotvec(), scene.t)
    best = least_squares(
        lambda p: sampson_distances(inverse.T @ essential(p) @ inverse, *points), start, xtol=1e-14
    ).x
    ours = ag.estimate_essential(*points, scene.K, preset="paper", threshold=3).matrix
    assert matrix_distance(ours, essential(best)) < 0.05 * matrix_distance(scene.E, essential(best))


@pytest.mark.parametrize("confidence", [0.9, 0.9999])
def test_vanilla_stops_where_the_textbook_formula_says(confidence):
    matches = make_scene(0, 1000, inlier_ratio=0.3, planar_share=1).matches
    counts = [
        ag.estimate_homography(
            matches.points1, matches.points2, preset="vanilla", confidence=confidence, seed=seed
        ).iterations
        for seed in range(9)
    ]
    assert np.median(counts) == pytest.approx(math.log(1 - confidence) / math.log(1 - 0.3**4), rel=0.05)
