import numpy as np
import pytest

from affgeom.benchmark.datasets import build_pairs, demo, find_datasets
from affgeom.benchmark.datasets.demo_rendering import Panel, aim_camera, render
from affgeom.benchmark.datasets.screening import SiftMatcher
from affgeom.benchmark.metrics import epipolar_distances, transfer_distances, true_inliers


def write(folder, **options):
    demo.write_demo(folder, scenes=1, views=2, **options)
    datasets = find_datasets(folder)
    assert {name: found.geometry for name, found in datasets.items()} == {
        "demo-planar": "homography",
        "demo-spatial": "epipolar",
    }
    return [pair for dataset in datasets.values() for pair in build_pairs(dataset)]


def test_matches_obey_the_demos_truth_and_only_the_motorcycle_is_real(tmp_path):
    pairs = write(tmp_path)
    assert {pair.scene: pair.rendered for pair in pairs} == {
        "wall1-brick": True,
        "motorcycle": False,
        "room1": True,
    }
    for pair in pairs:
        matches = SiftMatcher().match(pair)
        inliers = matches[true_inliers(pair, matches)]
        distances = (
            epipolar_distances(pair.F, inliers) if pair.H is None else transfer_distances(pair.H, inliers)
        )
        assert len(inliers) > 50 and np.median(distances) < 0.5
        assert pair.view1.read().shape[1] == 640


def test_a_seed_fixes_the_images_and_held_out_scenes_are_others(tmp_path):
    settings = [{}, {}, {"seed": 1}, {"held_out": True}]
    rooms = [write(tmp_path / str(n), size=(64, 48), **options)[-1] for n, options in enumerate(settings)]
    images = [room.view1.path.read_bytes() for room in rooms]
    assert images[0] == images[1] and len(set(images)) == len({room.scene for room in rooms}) == 3
    assert not set(demo.PHOTOGRAPHS) & set(demo.HELD_OUT_PHOTOGRAPHS)


def test_a_spot_is_drawn_where_it_projects_and_hides_what_lies_behind():
    # From afar, since perspective moves a spot's centroid off the image of its centre.
    camera = aim_camera(np.array([10, -5, -40]), np.zeros(3), 0.3, 10.0, (320, 240))
    y, x = np.mgrid[:101, :101] - 50
    spot = np.exp(-(x**2 + y**2) / 50).astype(np.float32)
    near = Panel(spot, np.array([-0.7, -1, 0]), np.array([2, 0, 0]), np.array([0, 2, 0]))
    far = Panel(np.ones((2, 2), np.float32), near.corner + np.array([0, 0, 0.5]), near.across, near.down)
    projected = camera.K @ (camera.R @ [0.3, 0, 0] + camera.t)
    centre = projected[:2] / projected[2]
    rows, columns = np.mgrid[:240, :320]
    weights = render([near, far], camera, np.random.default_rng(0)) * (
        np.hypot(columns - centre[0], rows - centre[1]) < 25
    )
    assert [np.average(axis, weights=weights) for axis in (columns, rows)] == pytest.approx(centre, abs=0.1)
