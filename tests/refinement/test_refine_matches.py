import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from refinement_helpers import (
    add_noise,
    affinity_errors,
    disturb,
    make_pair,
    parameters,
    point_errors,
    rotation,
    true_matches,
)

from affgeom import Matches, refine_matches
from affgeom.refinement.refine import window_sides

AFFINITY = rotation(25) @ np.array([[1.15, 0.1], [0, 0.9]])


@pytest.fixture(scope="module")
def images():
    return add_noise(make_pair(AFFINITY), 0.004)


@pytest.fixture(scope="module")
def truth():
    return true_matches(AFFINITY)


def assert_accurate(matches, truth, zoom=1.0):
    assert matches.refined.all()
    assert affinity_errors(matches, truth).max() < 0.01
    assert point_errors(matches, truth).max() < 0.1 * max(zoom, 1)


def assert_untouched(result, matches):
    assert not result.refined.any()
    np.testing.assert_array_equal(parameters(result), parameters(matches))
    assert np.isnan(result.covariances).all()
    assert np.isnan(result.variance_factors).all()


@given(st.floats(-180, 180), st.floats(-2, 2), st.floats(1, 1.6), st.floats(0, 180))
def test_recovers_any_rotation_zoom_and_tilt(degrees, octaves, tilt, axis):
    affinity = 2**octaves * rotation(degrees) @ rotation(axis) @ np.diag([tilt, 1 / tilt]) @ rotation(-axis)
    truth = true_matches(affinity, size=256, count=4)
    result = refine_matches(*make_pair(affinity, size=256), disturb(truth, 0.05, 0.5))
    assert_accurate(result, truth, 2**octaves)


@pytest.mark.parametrize("degrees", [90, 179.9, 180, -179.9])
@pytest.mark.parametrize("zoom", [0.25, 1, 4])
def test_a_half_turn_is_no_harder(degrees, zoom):
    affinity = zoom * rotation(degrees)
    truth = true_matches(affinity, size=200, count=4)
    images = make_pair(affinity, size=200)
    assert_accurate(refine_matches(*images, truth), truth, zoom)
    assert_accurate(refine_matches(*images, disturb(truth)), truth, zoom)


def test_detail_that_only_the_closer_image_resolves_does_not_alias():
    close = np.random.default_rng(0).random((400, 400))
    through_lens = cv2.GaussianBlur(close, (0, 0), 1.5)
    far = cv2.resize(through_lens, (100, 100), interpolation=cv2.INTER_AREA)
    truth = true_matches(np.eye(2) / 4, size=400)
    truth = Matches(truth.points1, (truth.points1 - 1.5) / 4, truth.affinities)
    assert_accurate(refine_matches(close, far, disturb(truth, 0.03, 0.3)), truth)


def test_brightness_and_contrast_may_differ(images, truth):
    darker = 0.3 * images[1] + 0.1
    darker[0, :2] = 0, 1
    assert_accurate(refine_matches(images[0], darker, disturb(truth)), truth)


def test_keeps_the_order_and_the_other_columns(images, truth):
    start = disturb(truth)
    start = Matches(start.points1, start.points2, start.affinities, np.arange(12), scales=np.full(12, 4.0))
    before = parameters(start)
    result = refine_matches(*images, start)
    assert_accurate(result, truth)
    for name in ("points1", "scores", "scales"):
        np.testing.assert_array_equal(getattr(result, name), getattr(start, name))
    np.testing.assert_array_equal(parameters(start), before)


def test_a_match_depends_on_neither_the_others_nor_the_threads(images):
    start = disturb(true_matches(AFFINITY, count=600))
    alone, shared = (refine_matches(*images, start, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(parameters(alone), parameters(shared))
    np.testing.assert_array_equal(alone.covariances, shared.covariances)
    np.testing.assert_array_equal(parameters(refine_matches(*images, start[::-7])), parameters(alone[::-7]))


def test_reads_files_and_colour(images, truth, tmp_path):
    paths = tmp_path / "one.png", tmp_path / "two.png"
    for path, image in zip(paths, images, strict=True):
        cv2.imwrite(str(path), np.dstack([(255 * image).round().clip(0, 255).astype(np.uint8)] * 3))
    assert_accurate(refine_matches(*paths, disturb(truth)), truth)


def test_windows_are_seven_scales_wide_within_bounds():
    affinities = np.array([1, 1, 1, 0.5, 2])[:, None, None] * np.eye(2)
    scales = np.array([1.0, 6, 50, 10, 10])
    np.testing.assert_allclose(window_sides(scales, affinities, None), [25, 42, 90, 35, 70])
    np.testing.assert_allclose(window_sides(scales, affinities, 17), 17)
    np.testing.assert_allclose(window_sides(None, affinities, None), 30)


class TestWithoutAffinities:
    @given(st.floats(-180, 180), st.floats(-2, 2))
    def test_a_lone_match_is_found_by_search(self, degrees, octaves):
        affinity = 2**octaves * rotation(degrees)
        truth = true_matches(affinity, size=200, count=1)
        result = refine_matches(*make_pair(affinity, size=200), Matches(truth.points1, truth.points2 + 0.3))
        assert_accurate(result, truth, 2**octaves)

    def test_neighbours_reveal_a_strong_tilt_among_wrong_matches(self):
        affinity = rotation(70) @ np.diag([1.8, 0.55])
        truth = true_matches(affinity, size=256, count=60, spread=60)
        wrong = np.random.default_rng(2).uniform(0, 255, (2, 120, 2))
        bare = Matches(
            np.vstack([truth.points1, wrong[0]]), np.vstack([disturb(truth, 0, 0.3).points2, wrong[1]])
        )
        result = refine_matches(*make_pair(affinity, size=256), bare)
        assert_accurate(result[:60], truth)
        assert result.refined[60:].mean() < 0.05

    def test_unrefined_matches_keep_their_point_and_get_a_usable_affinity(self, truth):
        flat = np.zeros((128, 128))
        for rows, expected in ((slice(None), AFFINITY), ([0, 0, 0, 0, 0], np.eye(2))):
            result = refine_matches(flat, flat, Matches(truth.points1, truth.points2)[rows])
            assert not result.refined.any()
            np.testing.assert_array_equal(result.points2, truth.points2[rows])
            np.testing.assert_allclose(result.affinities - expected, 0, atol=1e-9)


class TestFlagging:
    def test_at_the_border_and_outside(self, images):
        points = np.array([[0, 0], [3, 60], [60, 124], [127, 127], [-40, 60], [60, 1e4], [1e300, -1e300]])
        matches = Matches(points, points + 0.2, np.tile(np.eye(2), (len(points), 1, 1)))
        assert_untouched(refine_matches(images[0], images[0], matches), matches)
        assert not refine_matches(images[0], images[0], Matches(points, points)).refined.any()

    def test_near_the_border_the_window_shrinks(self, images):
        points = np.array([[10, 60], [60, 117]])
        truth = Matches(points, points, [np.eye(2)] * 2)
        assert_accurate(refine_matches(images[0], images[0], disturb(truth, 0.03, 0.3)), truth)

    @pytest.mark.parametrize("noise", [0, 0.002, 0.03])
    @pytest.mark.parametrize("pattern", ["flat", "ramp", "edge", "stripes"])
    def test_without_texture(self, pattern, noise):
        y, x = np.mgrid[-64:64, -64:64]
        across = x + 0.3 * y
        image = {"flat": 0 * x, "ramp": x / 64, "edge": np.tanh(across / 1.5), "stripes": np.sin(across / 2)}
        images = [
            (255 * i).round().astype(np.uint8) for i in add_noise([0.5 + 0.3 * image[pattern]] * 2, noise)
        ]
        matches = disturb(true_matches(np.eye(2), count=30, spread=5), 0.03)
        assert_untouched(refine_matches(*images, matches), matches)

    def test_unrelated_windows(self, images):
        matches = true_matches(AFFINITY, count=40)
        assert_untouched(refine_matches(images[0], make_pair(AFFINITY, seed=5)[1], matches), matches)

    def test_impossible_affinities(self, images, truth):
        affinities = [0 * AFFINITY, np.ones((2, 2)), AFFINITY[::-1], 1e200 * AFFINITY, 1e-200 * AFFINITY]
        affinities += [np.diag([1e6, 1e-6]), 1e5 * AFFINITY]
        matches = Matches(truth.points1[:7], truth.points2[:7], affinities, scales=np.full(7, 2.0))
        assert_untouched(refine_matches(*images, matches), matches)

    @pytest.mark.parametrize("shape", [(0, 0), (1, 1), (5, 300), (14, 14)])
    def test_tiny_images(self, shape, truth):
        image = np.random.default_rng(0).random(shape)
        assert_untouched(refine_matches(image, image, truth), truth)

    @given(
        st.lists(
            st.floats(allow_nan=False, allow_infinity=False) | st.floats(-3, 130), min_size=9, max_size=9
        )
    )
    def test_any_finite_numbers_give_finite_matches(self, images, numbers):
        matches = Matches(
            [numbers[:2]], [numbers[2:4]], np.reshape(numbers[4:8], (1, 2, 2)), scales=numbers[8:]
        )
        result = refine_matches(*images, matches)
        assert np.isfinite(parameters(result)).all()
        assert np.isfinite(result.covariances[result.refined]).all()


class TestArguments:
    def test_no_matches(self, images, truth):
        result = refine_matches(*images, truth[:0])
        assert result.refined.shape == (0,)
        assert result.covariances.shape == (0, 6, 6)

    @pytest.mark.parametrize("name", ["points1", "points2", "affinities", "scales"])
    def test_nan_is_named(self, images, truth, name):
        matches = Matches(truth.points1, truth.points2, truth.affinities, scales=np.ones(12))
        getattr(matches, name)[3] = np.nan
        with pytest.raises(ValueError, match=f"{name} holds NaN.*row 3"):
            refine_matches(*images, matches)

    @pytest.mark.parametrize(
        ("name", "value"),
        [("window", 5), ("window", np.nan), ("window", "31"), ("threads", 0), ("threads", 1.5)],
    )
    def test_bad_options_are_named(self, images, truth, name, value):
        with pytest.raises(ValueError, match=name):
            refine_matches(*images, truth, **{name: value})

    def test_an_array_is_no_matches(self, images, truth):
        with pytest.raises(TypeError, match="Matches"):
            refine_matches(*images, truth.points1)
