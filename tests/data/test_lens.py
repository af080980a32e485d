from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from affgeom import Matches
from affgeom.benchmark.datasets import Pair, View, tum
from affgeom.benchmark.datasets.layout import pinhole

VIEW1, VIEW2 = (View(Path(), (640, 480), pinhole(*tum.CAMERAS[n][0]), tum.CAMERAS[n][1]) for n in "12")
PAIR = Pair("set", "scene", "name", VIEW1, VIEW2, np.eye(3))
A = np.array([[0.8, 0.3], [-0.2, 0.7]])


def distort(view, points):
    rays = np.column_stack([points, np.ones(len(points))]) @ np.linalg.inv(view.K).T
    return cv2.projectPoints(rays, np.zeros(3), np.zeros(3), view.K, np.array(view.distortion))[0][:, 0]


def test_points_affinities_and_scales_return_to_the_pinhole_ones():
    points = np.random.default_rng(0).uniform(0, (640, 480), (200, 2))

    def local_frames(view, linear):
        steps = [
            distort(view, (points + d) @ linear.T) - distort(view, (points - d) @ linear.T)
            for d in np.eye(2) / 100
        ]
        return 50 * np.stack(steps, axis=2)

    frames1, frames2 = local_frames(VIEW1, np.eye(2)), local_frames(VIEW2, A)
    seen = Matches(
        distort(VIEW1, points),
        distort(VIEW2, points @ A.T),
        frames2 @ np.linalg.inv(frames1),
        scores=np.arange(200),
        scales=np.sqrt(np.linalg.det(frames1)),
    )
    ideal = PAIR.undistort(seen)
    np.testing.assert_allclose(ideal.points1, points, atol=1e-6)
    np.testing.assert_allclose(ideal.points2, points @ A.T, atol=1e-6)
    np.testing.assert_allclose(ideal.affinities, np.broadcast_to(A, (200, 2, 2)), atol=1e-6)
    np.testing.assert_allclose(ideal.scales, 1, atol=1e-6)
    assert np.array_equal(ideal.scores, seen.scores)


def test_covariances_agree_with_monte_carlo():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * np.array([0.01, 0.02, 0.01, 0.03, 0.05, 0.05])[:, None]
    noise = rng.normal(size=(20_000, 6)) @ root.T
    exact = Matches([[15, 20]], [[620, 460]], [A], covariances=[np.cov(noise.T)])
    points1 = exact.points1.repeat(len(noise), axis=0)
    noisy = PAIR.undistort(Matches(points1, exact.points2 + noise[:, 4:], A + noise[:, :4].reshape(-1, 2, 2)))
    sampled = np.cov(np.column_stack([noisy.affinities.reshape(-1, 4), noisy.points2]).T)
    scale = np.sqrt(np.outer(sampled.diagonal(), sampled.diagonal()))
    assert np.abs((PAIR.undistort(exact).covariances[0] - sampled) / scale).max() < 0.01
    assert np.abs((exact.covariances[0] - sampled) / scale).max() > 0.1


@pytest.mark.filterwarnings("error")
def test_points_beyond_the_lens_models_reach_stay_put():
    pair = replace(PAIR, view1=replace(VIEW1, distortion=(-0.8,)))
    corners = np.array([[0, 0], [639, 479], [10, 470]])
    assert np.array_equal(pair.undistort(Matches(corners, corners)).points1, corners)
    assert len(pair.undistort(Matches([], [], []))) == 0
