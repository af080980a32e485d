"""CPU time of the measures, and of choosing pairs with the inlier test.

python benchmarks/data_costs.py DATA
"""

import sys
import time
import timeit
from collections.abc import Callable

import cv2
import numpy as np

from affgeom.benchmark import metrics
from affgeom.benchmark.datasets import build_pairs, find_datasets
from affgeom.benchmark.synthetic import IMAGE_SIZE, make_scene


def microseconds(call: Callable[[], float]) -> float:
    return 1e6 * min(timeit.repeat(call, timer=time.process_time, number=50, repeat=5)) / 50


def time_measures() -> None:
    scene, nudge, sizes = make_scene(0), np.diag([1.01, 1, 1]), (IMAGE_SIZE, IMAGE_SIZE)
    E, F, H = scene.E, scene.F, scene.H
    for name, call in {
        "nsgd": lambda: metrics.nsgd(F @ nudge, F, *sizes),
        "homography_error": lambda: metrics.homography_error(H @ nudge, H, *sizes),
        "homography_error, exact": lambda: metrics.homography_error(H @ nudge, H, *sizes, exact=True),
        "pose_error": lambda: metrics.pose_error(np.eye(3), nudge @ scene.t, scene.R, scene.t),
        "decomposition_error": lambda: metrics.decomposition_error(E @ nudge, scene.R, scene.t),
    }.items():
        print(f"{name:24} {microseconds(call):8.0f} us")


def time_selection(folder: str) -> None:
    for name, dataset in find_datasets(folder).items():
        if dataset.geometry == "epipolar":
            candidates, start = build_pairs(dataset, None, min_inliers=0), time.process_time()
            pairs = build_pairs(dataset, None)
            images = len({view.path for pair in candidates for view in (pair.view1, pair.view2)})
            seconds = time.process_time() - start
            print(f"{name:18} {len(pairs)} of {len(candidates)} candidates, {images} images, {seconds:.0f} s")


if __name__ == "__main__":
    cv2.setNumThreads(1)
    time_measures()
    time_selection(sys.argv[1])
