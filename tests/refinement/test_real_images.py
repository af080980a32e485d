import numpy as np
import pytest
from refinement_helpers import affinity_errors, point_errors

from affgeom import Matches, refine_matches


@pytest.mark.parametrize("pair", ["hpatches-v_graffiti-1-3", "hpatches-v_dogman-1-4", "oxford-bark-1-6"])
@pytest.mark.parametrize("with_affinities", [True, False])
def test_true_inliers_come_close_to_the_true_homography(shared, pair, with_affinities):
    stored = np.load(shared / "matches" / "homography" / f"{pair}.npz")
    H, points1 = stored["H"], stored["points1"]
    mapped = points1 @ H[:, :2].T + H[:, 2]
    points2 = mapped[:, :2] / mapped[:, 2:]
    truth = Matches(points1, points2, (H[:2, :2] - points2[:, :, None] * H[2, :2]) / mapped[:, 2, None, None])
    start = Matches(points1, stored["points2"], stored["affinities"] if with_affinities else None)
    inliers = point_errors(start, truth) < 3

    result = refine_matches(*(shared / "data" / str(stored[key]) for key in ("image1", "image2")), start)

    assert result.refined[inliers].mean() > 0.85
    assert np.median(affinity_errors(result, truth)[inliers]) < 0.03
    assert np.median(point_errors(result, truth)[inliers]) <= np.median(point_errors(start, truth)[inliers])
