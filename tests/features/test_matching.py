import tracemalloc

import numpy as np
import pytest
from features_helpers import rotation
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from affgeom import Features, match_features


def numbered(descriptors):
    """Features whose x is their row."""
    count = len(descriptors)
    return Features(np.c_[np.arange(count), np.zeros(count)], np.tile(np.eye(2), (count, 1, 1)), descriptors)


@given(
    st.integers(1, 150),
    st.integers(2, 70),
    st.sampled_from([3, 8, 128, 145]),
    st.sampled_from([0.8, 0.97, 1.0]),
    st.booleans(),
    st.sampled_from([1, 3]),
)
def test_matches_are_those_of_an_exhaustive_search(count1, count2, length, ratio, mutual, threads):
    rng = np.random.default_rng(count1)
    first, second = (rng.integers(-255, 256, (count, length)) for count in (count1, count2))
    distances = cdist(first, second)
    nearest, ratios = distances.argmin(axis=1), np.divide(*np.sort(distances, axis=1)[:, :2].T)
    kept = (ratios <= ratio) & (not mutual or distances.argmin(axis=0)[nearest] == np.arange(count1))
    rows = np.flatnonzero(kept)[np.argsort(ratios[kept])]

    matches = match_features(numbered(first), numbered(second), ratio, mutual=mutual, threads=threads)
    np.testing.assert_array_equal(matches.points1[:, 0], rows)
    np.testing.assert_array_equal(matches.points2[:, 0], nearest[rows])
    np.testing.assert_allclose(matches.scores, 1 - ratios[rows], atol=1e-12)


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_real_descriptors_of_any_size_keep_their_ratios(unit):
    first = np.random.default_rng(0).normal(size=(50, 64))
    second = np.vstack([-first, first + np.random.default_rng(1).normal(0, 0.3, first.shape)])
    matches = match_features(numbered(unit * first), numbered(unit * second))
    ratios = np.divide(*np.sort(cdist(first, second), axis=1)[:, :2].T)
    np.testing.assert_array_equal(matches.points2[:, 0], matches.points1[:, 0] + 50)
    np.testing.assert_allclose(matches.scores, 1 - np.sort(ratios), atol=1e-3)


def test_a_match_carries_the_affinity_and_the_first_scale():
    A, frames = np.array([[1.2, 0.3], [-0.1, 0.8]]), np.array([3 * rotation(10), np.diag([8.0, 2.0])])
    points = [[0, 0], [9, 9]]
    matches = match_features(Features(points, frames, np.eye(2)), Features(points, A @ frames, np.eye(2)))
    np.testing.assert_allclose(matches.affinities, [A, A])
    np.testing.assert_allclose(matches.scales, [3, 4])


def test_only_the_best_of_duplicate_correspondences_is_kept():
    frames = [np.eye(2)] * 4
    first = Features([[5, 5], [5.2, 5], [5, 5], [40, 5]], frames, np.diag([0.8, 1.0, 0.7, 0.6]))
    second = Features([[7, 7], [7, 7.1], [30, 30], [7, 7]], frames, np.eye(4))
    matches = match_features(first, second)
    assert np.hstack([matches.points1, matches.points2]).tolist() == [
        [5.2, 5, 7, 7.1],
        [5, 5, 30, 30],
        [40, 5, 7, 7],
    ]


@pytest.mark.parametrize("second", [np.ones((1, 4)), np.ones((2, 4)), np.zeros((3, 4))])
def test_without_a_distinct_second_neighbour_only_a_ratio_of_one_matches(second):
    assert len(match_features(numbered(second[:1]), numbered(second))) == 0
    assert match_features(numbered(second[:1]), numbered(second), 1).scores.tolist() == [0]


def test_memory_does_not_grow_with_the_product_of_the_counts():
    features = numbered(np.random.default_rng(0).random((10_000, 8)))
    match_features(features[:9], features[:9])
    tracemalloc.start()
    matches = match_features(features, features, mutual=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(matches) == 10_000
    assert peak < 10e6


def test_bad_arguments_are_named():
    features = numbered(np.eye(4))
    for ratio in (0, 80, np.nan, "0.8"):
        with pytest.raises(ValueError, match="ratio"):
            match_features(features, features, ratio)
    with pytest.raises(ValueError, match="length 4, but features2 of length 5"):
        match_features(features, numbered(np.eye(5)))
    with pytest.raises(ValueError, match="features2 must be Features"):
        match_features(features, np.eye(4))
