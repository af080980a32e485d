"""Freeze matches with ground truth from posed data sets, as pairs that no estimator was tuned on.

    python benchmarks/freeze_matches.py DATA OUTPUT

Writes OUTPUT/epipolar/*.npz: DoG frames with affine shape, RootSIFT, a one-way ratio test at 0.9, best first,
undistorted. Keys: points1, points2, affinities, ratios, size1, size2, image1, image2, K1, K2, R, t, F.
"""

import argparse
import functools
import os
from collections import Counter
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
def features_of(view: View) -> affgeom.Features:
    return affgeom.detect_features(view.read(), "dog", "rootsift", threads=1)


def freeze(pair: Pair, data: Path, folder: Path) -> bool:
    """Write the pair's file, unless too few matches obey its truth."""
    matches = affgeom.match_features(features_of(pair.view1), features_of(pair.view2), RATIO)
    matches = pair.undistort(matches[:MAX_MATCHES])
    if true_inliers(pair, matches).sum() < MIN_INLIERS:
        return False
    columns = {name: getattr(matches, name) for name in ("points1", "points2", "affinities")}
    columns["ratios"] = 1 - matches.scores
    np.savez_compressed(
        folder / f"{pair.dataset}-{pair.name}.npz",
        **{name: values.astype(np.float32) for name, values in columns.items()},
        **{name: getattr(pair, name) for name in ("K1", "K2", "R", "t", "F")},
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
    parser.add_argument("--per-scene", type=int, default=35)
    arguments = parser.parse_args()
    datasets, folder = find_datasets(arguments.data), arguments.output / "epipolar"
    if missing := [name for name in arguments.datasets if name not in datasets]:
        parser.error(f"{arguments.data} holds no data set {missing[0]}")
    folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.datasets:
        baseline = MIN_BASELINES.get(name, 0)
        pairs = build_pairs(
            datasets[name],
            None,
            max_per_scene=arguments.per_scene,
            min_baseline=baseline,
            max_interval=MAX_INTERVAL,
        )
        print(name, dict(Counter(pair.scene for pair in pairs if freeze(pair, arguments.data, folder))))


if __name__ == "__main__":
    main()
