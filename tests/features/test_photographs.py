import numpy as np
import pytest

from affgeom import match_images
from affgeom.benchmark.metrics import transfer_distances


@pytest.mark.parametrize(
    ("scene", "first", "second", "truth", "at_least"),
    [
        ("hpatches/v_graffiti", "1.ppm", "4.ppm", "H_1_4", 300),  # a change of viewpoint by 40 degrees
        ("oxford/bark", "img1.ppm", "img4.ppm", "H1to4p", 300),  # low contrast, zoom and rotation
    ],
)
def test_matches_of_photographs_obey_their_homography(shared, scene, first, second, truth, at_least):
    folder = shared / "data" / scene
    matches = match_images(folder / first, folder / second)
    is_correct = transfer_distances(np.loadtxt(folder / truth), matches) < 3
    assert is_correct.sum() > at_least
    assert is_correct[:100].mean() > 0.8
