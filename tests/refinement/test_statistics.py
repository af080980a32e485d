"""The three properties that the paper's supplement claims, and its law for the window's size."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from refinement_helpers import add_noise, disturb, make_pair, parameters, render_waves, rotation, true_matches

from affgeom import Matches, refine_matches

SHEARED = rotation(30) @ np.array([[1.1, 0.2], [0, 0.85]])
CHI_SQUARE_95 = 12.59  # six degrees of freedom


def brighter_is_noisier(intensity):
    return 0.003 + 0.04 * intensity**2


@given(st.floats(-180, 180), st.floats(-2, 2), st.integers(0, 100))
def test_swapping_the_images_gives_the_inverse(degrees, octaves, seed):
    affinity = 2**octaves * rotation(degrees) @ SHEARED
    image1, image2 = add_noise(make_pair(affinity, size=200), 0.02, seed)
    start = disturb(true_matches(affinity, size=200, count=3), 0.05, 0.5, seed)
    forward = refine_matches(image1, image2, start)
    backward = refine_matches(
        image2, image1, Matches(start.points2, start.points1, np.linalg.inv(start.affinities))
    )
    assert forward.refined.all() and backward.refined.all()
    np.testing.assert_allclose(forward.affinities @ backward.affinities - np.eye(2), 0, atol=1e-4)
    # Each direction keeps its own first point, so the two results are different points of one map.
    carried = forward.points2 + np.einsum("nij,nj->ni", forward.affinities, backward.points2 - start.points1)
    np.testing.assert_allclose(carried, start.points2, atol=1e-3)
    np.testing.assert_allclose(forward.variance_factors, backward.variance_factors, rtol=1e-2)


@pytest.fixture(
    scope="module",
    params=[
        (SHEARED, 0.015, None),
        (SHEARED, brighter_is_noisier, None),
        (SHEARED, 0.015, 21),
        (rotation(175) @ np.diag([3.0, 1.5]), 0.015, None),
    ],
    ids=["plain", "signal-dependent noise", "small window", "half turn and zoom"],
)
def trials(request):
    """One match, refined under 300 draws of the noise: errors, covariances and variance factors."""
    affinity, noise, window = request.param
    images, truth = make_pair(affinity), true_matches(affinity, count=1, spread=5)
    results = [
        refine_matches(
            *add_noise(images, noise, seed), disturb(truth, 0.05, seed=seed + 999), window=window, threads=1
        )
        for seed in range(300)
    ]
    assert all(result.refined[0] for result in results)
    errors = np.array([parameters(result)[0] for result in results]) - parameters(truth)
    return (
        errors,
        np.array([r.covariances[0] for r in results]),
        np.array([r.variance_factors[0] for r in results]),
    )


def test_the_covariance_agrees_with_monte_carlo(trials):
    errors, covariances, _ = trials
    # Sampling alone spreads these ratios of variances from 0.75 to 1.3.
    ratios = scipy.linalg.eigvalsh(np.cov(errors.T), covariances.mean(axis=0))
    assert ratios.min() > 0.55 and ratios.max() < 1.4
    distances = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    assert 0.92 < np.mean(distances < CHI_SQUARE_95) < 0.995


def test_the_variance_factor_is_near_one(trials):
    assert trials[2].mean() == pytest.approx(1, abs=0.1)


def test_the_variance_factor_exposes_a_wrong_model():
    image1, image2 = add_noise(make_pair(np.eye(2)), 0.005)
    image2[58:66, 58:66] += 0.1
    points = [[62, 62], [25, 25]]
    result = refine_matches(image1, image2, Matches(points, points, [np.eye(2)] * 2))
    assert result.variance_factors[0] > 10 * result.variance_factors[1]


def test_deviations_fall_with_the_window_and_its_square():
    images, truth = add_noise(make_pair(np.eye(2)), 0.01), true_matches(np.eye(2), count=50, spread=40)
    small, large = (refine_matches(*images, truth, window=side).covariances for side in (15, 30))
    ratios = np.sqrt(np.nanmedian(np.einsum("nii->ni", small / large), axis=0))
    np.testing.assert_allclose(ratios, [4, 4, 4, 4, 2, 2], rtol=0.25)


def test_identical_images_leave_the_covariance_regular():
    image, truth = make_pair(np.eye(2))[0], true_matches(np.eye(2))
    result = refine_matches(image, image, truth)
    np.testing.assert_allclose(parameters(result), parameters(truth), atol=1e-9)
    assert np.linalg.eigvalsh(result.covariances).min() > 0


def test_patchy_residuals_widen_the_covariance_more_than_noise_does():
    images, truth = make_pair(np.eye(2)), true_matches(np.eye(2), count=40, spread=40)
    patches = 0.15 * (render_waves(128, np.eye(2), seed=3) - 0.5)
    white, patchy = (
        refine_matches(images[0], images[1] + error, truth)
        for error in (add_noise([0 * patches], patches.std())[0], patches)
    )
    assert np.median(np.einsum("nii->n", patchy.covariances) / np.einsum("nii->n", white.covariances)) > 4
