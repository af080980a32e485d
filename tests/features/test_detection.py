import functools

import cv2
import numpy as np
import pytest
from features_helpers import (
    DESCRIPTORS,
    DETECTORS,
    affinity_error,
    assert_same_features,
    correct,
    rotation,
    scene,
    warped,
)
from hypothesis import given
from hypothesis import strategies as st

from affgeom import Features, detect_features, match_features, match_images
from affgeom.features import detect_and_describe, scale_space

TILT = rotation(35) @ np.diag([1.15, 0.75]) @ rotation(20)


@functools.cache
def tilted_pair(detector):
    image, t = warped(scene(), TILT)
    return (
        detect_and_describe(scene(), detector, DESCRIPTORS),
        detect_and_describe(image, detector, DESCRIPTORS),
        t,
    )


def blob(centre, covariance):
    offsets = np.dstack(np.meshgrid(np.arange(150), np.arange(140))) - centre
    return np.exp(-0.5 * np.einsum("yxi,ij,yxj->yx", offsets, np.linalg.inv(covariance), offsets))


@pytest.fixture(params=["doubled", "undoubled"])
def either_first_octave(request, monkeypatch):
    """Small images then take the path of large ones too."""
    if request.param == "undoubled":
        monkeypatch.setattr(scale_space, "_DOUBLED_BELOW_PIXELS", 0)


@pytest.mark.parametrize("descriptor", DESCRIPTORS)
@pytest.mark.parametrize("detector", DETECTORS)
def test_every_combination_recovers_an_affine_warp(detector, descriptor):
    first, second, t = tilted_pair(detector)
    matches = match_features(first[descriptor], second[descriptor])
    good = correct(matches, TILT, t)
    assert len(good) > max(60, 0.7 * len(matches))
    assert affinity_error(good, TILT) < 0.15
    np.testing.assert_allclose(np.linalg.norm(first[descriptor].descriptors, axis=1), 1, atol=1e-5)


def test_descriptors_share_their_frames_and_equal_those_computed_alone():
    together = tilted_pair("hessian")[0]
    for descriptor in DESCRIPTORS:
        assert_same_features(detect_features(scene(), "hessian", descriptor), together[descriptor])
        np.testing.assert_array_equal(together[descriptor].frames, together["sift"].frames)
    sift = together["sift"].descriptors
    np.testing.assert_allclose(together["rootsift"].descriptors ** 2, sift / sift.sum(1)[:, None], atol=1e-6)


def test_without_shape_adaptation_frames_are_similarities_and_fit_a_tilt_worse():
    image, t = warped(scene(), TILT)
    features = detect_features(scene(), affine_shape=False)
    products = features.frames @ features.frames.transpose(0, 2, 1)
    np.testing.assert_allclose(products, features.scales[:, None, None] ** 2 * np.eye(2), atol=1e-9)
    assert (np.linalg.det(features.frames) > 0).all()
    plain, adapted = (correct(match_images(scene(), image, affine_shape=on), TILT, t) for on in (False, True))
    assert affinity_error(adapted, TILT) < 0.65 * affinity_error(plain, TILT)
    assert len(adapted) > len(plain)


@pytest.mark.usefixtures("either_first_octave")
@pytest.mark.parametrize("detector", ["dog", "hessian", "hessian-laplace"])
@pytest.mark.parametrize("sigma", [1.8, 3.0, 5.5, 10.0])
def test_a_blob_is_found_at_its_centre_and_scale(detector, sigma):
    centre = np.array([72.3, 66.8])
    features = detect_features(blob(centre, sigma**2 * np.eye(2)), detector)
    assert np.linalg.norm(features.points[0] - centre) < 0.02 * sigma
    # Lowe names a difference of Gaussians after the finer of the two.
    assert features.scales[0] == pytest.approx(sigma * (2 ** (-1 / 6) if detector == "dog" else 1), rel=0.1)


@pytest.mark.parametrize("degrees", [0, 30, 100])
def test_a_frame_takes_the_shape_of_an_elongated_blob(degrees):
    axes = rotation(degrees) @ np.diag([6.0, 3.5])
    directions, radii, _ = np.linalg.svd(detect_features(blob([70, 70], axes @ axes.T)).frames[0])
    assert abs(directions[:, 0] @ rotation(degrees)[:, 0]) > np.cos(np.radians(2))
    assert radii[0] / radii[1] == pytest.approx(6 / 3.5, rel=0.15)


@pytest.mark.usefixtures("either_first_octave")
@pytest.mark.parametrize("detector", DETECTORS)
def test_quarter_turns_keep_the_matches_and_show_no_bias(detector):
    """An offset from the convention on pixel centres would appear twice over in a half turn."""
    tilted = detect_features(warped(scene(), TILT)[0], detector)
    upright = detect_features(scene(), detector)
    for quarters, t in [(1, [0, 299]), (2, [299, 239])]:
        turned, A = detect_features(np.rot90(scene(), quarters), detector), rotation(-90 * quarters)
        same = correct(match_features(upright, turned), A, t)
        assert np.abs(np.mean(same.points1 @ A.T + t - same.points2, axis=0)).max() < 0.01
        assert affinity_error(same, A) < 0.01
        assert len(match_features(tilted, turned)) > 0.93 * len(match_features(tilted, upright))


def test_a_reduced_copy_matches_without_bias():
    large = scene(480, 600)
    small = cv2.resize(large, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    good = correct(match_images(small, large), 2 * np.eye(2), 0.5)
    assert len(good) > 300
    assert np.abs(np.mean(2 * good.points1 + 0.5 - good.points2, axis=0)).max() < 0.05
    assert affinity_error(good, 2 * np.eye(2)) < 0.06


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_dark_or_flat_copy_has_the_same_keypoints(detector):
    expected = tilted_pair(detector)[0]["sift"]
    for faint in (scene() / 255 * 0.02, 0.7 + scene() / 255 * 0.05):
        features = detect_features(faint, detector)
        assert len(features) == pytest.approx(len(expected), rel=0.01)
        np.testing.assert_allclose(features.points[:50], expected.points[:50], atol=0.01)


def test_a_lamp_does_not_hide_a_dark_scene():
    night = scene() // 8
    night[:50, :50] = 255
    assert len(correct(match_images(night, scene()), np.eye(2), 0)) > 500


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_cap_keeps_the_strongest(detector):
    assert_same_features(
        detect_features(scene(), detector, max_features=100), tilted_pair(detector)[0]["sift"][:100]
    )
    image = scene() / 255
    image[:, 150:] = 0.5 + 0.4 * (image[:, 150:] - 0.5)
    assert detect_features(image, detector, max_features=50).points[:, 0].max() < 155


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_number_of_threads_changes_nothing(detector):
    one, three = (detect_features(scene(), detector, "liop", max_features=None, threads=n) for n in (1, 3))
    assert_same_features(three, one)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    "image",
    [
        np.zeros((80, 80)),
        np.full((80, 80, 3), 77, np.uint8),
        scene()[:14, :14],
        scene()[:3],
        np.zeros((0, 0)),
    ],
)
def test_a_blank_or_tiny_image_has_no_features(detector, image):
    features = detect_features(image, detector, "liop")
    assert (features.points.shape, features.frames.shape) == ((0, 2), (0, 2, 2))
    assert features.descriptors.shape == (0, 144)
    assert (
        len(match_images(image, scene(60, 80), detector))
        == len(match_images(scene(60, 80), image, detector))
        == 0
    )


@given(
    st.integers(14, 70),
    st.integers(14, 70),
    st.sampled_from(DETECTORS),
    st.sampled_from([0.002, 0.5]),
    st.integers(0, 9),
)
def test_features_of_any_small_image_are_valid(height, width, detector, density, seed):
    image = np.random.default_rng(seed).random((height, width)) < density
    for features in detect_and_describe(image, detector, DESCRIPTORS).values():
        assert ((features.points >= 0) & (features.points <= [width - 1, height - 1])).all()
        assert (np.linalg.det(features.frames) > 0).all()
        assert (features.descriptors >= 0).all()


@pytest.mark.parametrize(
    "option",
    [
        {"detector": "orb"},
        {"descriptor": ["sift"]},
        {"backend": "gpu"},
        {"max_features": 0},
        {"max_features": 2.5},
        {"threads": 0},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        detect_features(scene(), **option)


def test_features_survive_saving(tmp_path):
    features = tilted_pair("dog")[0]["sift"]
    features.save(tmp_path / "features.npz")
    assert_same_features(Features.load(tmp_path / "features.npz"), features)
    features[:0].save(tmp_path / "none.npz")
    assert Features.load(tmp_path / "none.npz").descriptors.shape == (0, 128)
    match_features(features, features).save(tmp_path / "matches.npz")
    with pytest.raises(ValueError, match="not an affgeom features file"):
        Features.load(tmp_path / "matches.npz")


@pytest.mark.parametrize(
    "change",
    [
        {"frames": np.zeros((2, 2, 2))},
        {"frames": [np.eye(2)]},
        {"descriptors": np.ones(2)},
        {"descriptors": [[1, np.nan], [0, 1]]},
        {"points": np.zeros((2, 3))},
    ],
)
def test_malformed_features_are_refused(change):
    valid = {"points": np.zeros((2, 2)), "frames": [np.eye(2)] * 2, "descriptors": np.eye(2)}
    with pytest.raises(ValueError, match=next(iter(change))):
        Features(**valid | change)
