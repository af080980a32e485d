"""The estimated threshold, where some residuals would suggest a smaller or a larger one."""

import pytest
from estimation_helpers import estimate, scene_for


@pytest.mark.parametrize("problem", ["H", "F", "E"])
@pytest.mark.parametrize("count", [40, 100, 400])
def test_rough_matches_are_not_thinned_to_the_few_that_agree_closely(problem, count):
    for seed in range(5):
        matches = scene_for(problem, seed, count, noise=2.5).matches
        assert estimate(problem, matches.points1, matches.points2).inliers.mean() > 0.85
