from collections import Counter
from pathlib import Path

import data_helpers as helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from affgeom.benchmark.datasets import build_pairs, find_datasets
from affgeom.benchmark.datasets.layout import PosedScene, Shot, pair_name
from affgeom.benchmark.datasets.selection import shuffled_candidates


def scene_of(name, count, times=None):
    return PosedScene(
        name, [Shot(str(n), Path(), np.eye(3), np.eye(3), np.ones(3)) for n in range(count)], times
    )


def names(pairs):
    return {pair.name for pair in pairs}


@pytest.fixture
def files():
    return helpers.merged([*helpers.kitti_files("06", 0), *helpers.kitti_files("07", 1)])


@given(st.lists(st.integers(0, 60), unique=True, max_size=12))
def test_a_videos_candidates_are_the_frames_up_to_a_second_apart(tenths):
    tenths.sort()
    found = shuffled_candidates([scene_of("video", len(tenths), np.array(tenths) / 10)], 0)
    expected = [(i, j) for i, a in enumerate(tenths) for j, b in enumerate(tenths) if 0 < b - a <= 10]
    assert sorted((int(first.name), int(second.name)) for _, first, second in found) == expected


def test_every_candidate_is_equally_likely():
    scenes = [scene_of("a", 5), scene_of("b", 3)]
    firsts = (next(shuffled_candidates(scenes, seed)) for seed in range(2000))
    counts = Counter((scene, first.name, second.name) for scene, first, second in firsts)
    assert len(counts) == 13 and chisquare(list(counts.values())).pvalue > 0.001


def test_counts_seeds_and_caps(tmp_path, files):
    dataset = find_datasets(helpers.write_files(tmp_path, files))["kitti"]

    def build(*arguments, **options):
        return build_pairs(dataset, *arguments, min_inliers=0, **options)

    assert names(build(4)) == names(build(4)) < names(build(7)) != names(build(7, 1))
    assert Counter(pair.scene for pair in build(max_per_scene=2)) == {"06": 2, "07": 2}
    assert Counter(pair.scene for pair in build(max_per_image=1.1)) == {"06": 5, "07": 5}
    assert len(build(min_baseline=2.0)) == 2
    assert len(build(max_interval=0.4)) == 6


def test_pairs_without_overlap_or_without_motion_are_left_out(tmp_path, files):
    files["dataset/sequences/06/image_0/000003.png"] = helpers.encoded(".png", np.zeros((240, 320), np.uint8))
    files["dataset/poses/07.txt"] = files["dataset/poses/07.txt"].splitlines(keepends=True)[1] * 4
    pairs = build_pairs(find_datasets(helpers.write_files(tmp_path, files))["kitti"])
    assert names(pairs) == {"06-000000-000001", "06-000000-000002", "06-000001-000002"}
    assert {pair.protocol for pair in pairs} == {"rebuilt"}


def test_a_hopeless_scene_is_given_up_with_a_warning(tmp_path, files, monkeypatch, caplog):
    monkeypatch.setattr("affgeom.benchmark.datasets.selection.MAX_FAILURES", 3)
    blank = helpers.encoded(".png", np.zeros((240, 320), np.uint8))
    files |= {name: blank for name in files if "07/image_0" in name}
    assert len(build_pairs(find_datasets(helpers.write_files(tmp_path, files))["kitti"])) == 6
    assert caplog.text.count("giving up on 07") == 1


def test_all_580_hpatches_pairs(tmp_path):
    sequence = {f"{n}.ppm": helpers.encoded(".ppm", np.zeros((4, 4), np.uint8)) for n in range(1, 7)}
    sequence |= {f"H_1_{n}": helpers.text(np.eye(3)) for n in range(2, 7)}
    for number in range(116):
        helpers.write_files(tmp_path / "hpatches-sequences-release" / f"v_{number}", sequence)
    assert len(names(build_pairs(find_datasets(tmp_path)["hpatches"]))) == 580


@given(st.text(), st.text())
def test_pair_names_are_safe_and_distinct(first, second):
    name = pair_name(first, 1, 2)
    assert name.isascii() and name[0] not in ".-" and name.translate(str.maketrans("", "", "._-")).isalnum()
    assert (name == pair_name(second, 1, 2)) == (first == second)
