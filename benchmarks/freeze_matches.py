"""Freeze matches with ground truth from data sets, as further pairs for the scoreboard.

    python benchmarks/freeze_matches.py DATA OUTPUT

Writes OUTPUT/{epipolar,homography}/*.npz: frames with affine shape, RootSIFT, a one-way ratio test at 0.9,
best first, undistorted. Keys: points1, points2, affinities, ratios, size1, size2, image1, image2, and either
H or K1, K2, R, t, F. A planar scene gives a pair for any two of its views, in both directions.
"""

import argparse
import functools
import itertools
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import affgeom
from affgeom.benchmark.datasets import Pair, View, build_pairs, find_datasets
from affgeom.benchmark.metrics import true_inliers

RATIO, MAX_MATCHES, MIN_INLIERS = 0.9, 5000, 20
# Metres. TUM's poses are off by some millimetres, which over a short baseline is degrees of direction.
MIN_BASELINES = {"tum": 0.25}
MAX_INTERVAL = 4.1  # seconds


@functools.lru_cache(64)
def features_of(view: View, detector: str) -> affgeom.Features:
    return affgeom.detect_features(view.read(), detector, "rootsift", threads=1)


def all_pairings(pairs: list[Pair]) -> Iterator[Pair]:
    """From planar pairs that each start at their scene's first view."""
    for scene, group in itertools.groupby(pairs, lambda pair: pair.scene):
        listed = list(group)
        views = [(listed[0].view1, np.eye(3)), *((pair.view2, pair.H) for pair in listed)]
        for (i, (view1, H1)), (j, (view2, H2)) in itertools.permutations(enumerate(views, 1), 2):
            yield Pair(listed[0].dataset, scene, f"{scene}-{i}-{j}", view1, view2, H=H2 @ np.linalg.inv(H1))


def freeze(pair: Pair, detector: str, data: Path, output: Path) -> bool:
    """Write the pair's file, unless too few matches obey its truth."""
    features = features_of(pair.view1, detector), features_of(pair.view2, detector)
    matches = affgeom.match_features(*features, RATIO)
    matches = pair.undistort(matches[:MAX_MATCHES])
    if true_inliers(pair, matches).sum() < MIN_INLIERS:
        return False
    columns = {name: getattr(matches, name) for name in ("points1", "points2", "affinities")}
    columns["ratios"] = 1 - matches.scores
    kind, truth = ("epipolar", ("K1", "K2", "R", "t", "F")) if pair.H is None else ("homography", ("H",))
    (output / kind).mkdir(parents=True, exist_ok=True)
    np.savez_compressed(
        output / kind / f"{pair.dataset}-{pair.name}.npz",
        **{name: values.astype(np.float32) for name, values in columns.items()},
        **{name: getattr(pair, name) for name in truth},
        size1=pair.view1.size,
        size2=pair.view2.size,
        image1=os.path.relpath(pair.view1.path, data),
        image2=os.path.relpath(pair.view2.path, data),
        shrink=1,
    )
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--datasets", nargs="+", default=["tum", "colmap"])
    parser.add_argument("--detector", default="dog")
    parser.add_argument("--per-scene", type=int, default=35)
    arguments = parser.parse_args()
    datasets = find_datasets(arguments.data)
    if missing := [name for name in arguments.datasets if name not in datasets]:
        parser.error(f"{arguments.data} holds no data set {missing[0]}")
    for name in arguments.datasets:
        baseline = MIN_BASELINES.get(name, 0)
        pairs = build_pairs(
            datasets[name],
            None,
            max_per_scene=arguments.per_scene,
            min_baseline=baseline,
            max_interval=MAX_INTERVAL,
        )
        if pairs and pairs[0].H is not None:
            pairs = list(all_pairings(pairs))
        kept = [pair for pair in pairs if freeze(pair, arguments.detector, arguments.data, arguments.output)]
        print(name, dict(Counter(pair.scene for pair in kept)))


if __name__ == "__main__":
    main()
