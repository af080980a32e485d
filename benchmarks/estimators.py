"""The measurements of docs/estimators.md that the scoreboard does not make. Each prints a Markdown table.

    python benchmarks/estimators.py seeds|ablation|generated|inliers|scaling|batch|startup

`seeds`, `ablation` and `batch` need ../shared; `generated`, `inliers` and `scaling` need the rivals.
"""

import argparse
import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import cv2
import numpy as np
from frozen import FrozenPair, load_pairs

import affgeom
from affgeom.benchmark import metrics, rivals
from affgeom.benchmark.synthetic import IMAGE_SIZE, make_scene
from affgeom.ransac import adaptive, preparation

PROBLEMS = ("homography", "fundamental", "essential")
CUTOFFS = {"homography": 10.0, "fundamental": 5.0, "essential": 5.0}  # pixels, and degrees
RIVALS = ("opencv-prosac", "opencv-magsac", "poselib", "superansac")
SEEDS = range(5)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells: object) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))


@functools.cache
def real_pairs(problem: str, ratio: float = 0.8) -> list[FrozenPair]:
    return load_pairs("homography" if problem == "homography" else "epipolar", ratio)


def generated_pairs(problem: str, scenes: int, count: int = 1000, **settings: float) -> list[FrozenPair]:
    """In random order, with affinities as poor as a detector gives. Every third has a dominant plane."""
    pairs = []
    for seed in range(1000, 1000 + scenes):
        usual = {"inlier_ratio": (0.3, 0.5, 0.7, 0.9)[seed % 4], "planar_share": (0, 0.5, 0.9)[seed % 3]}
        flat = {"planar_share": 1} if problem == "homography" else {}
        scene = make_scene(seed, count, affine_noise=0.15, **{**usual, **settings, **flat})
        truth = {"H": scene.H, "K1": scene.K, "K2": scene.K, "R": scene.R, "t": scene.t}
        pairs.append(FrozenPair(str(seed), scene.matches, (), IMAGE_SIZE, IMAGE_SIZE, **truth))
    return pairs


def error(problem: str, pair: FrozenPair, matrix: np.ndarray | None) -> float:
    if matrix is None:
        return np.inf
    if problem == "homography":
        return metrics.homography_error(matrix, pair.H, pair.size1, pair.size2)
    return metrics.decomposition_error(
        pair.K2.T @ matrix @ pair.K1 if problem == "fundamental" else matrix, pair.R, pair.t
    )


def summary(problem: str, errors: list[float], seconds: list[float]) -> tuple[float, float]:
    """The AUC in percent, and the mean milliseconds."""
    return 100 * np.clip(1 - np.array(errors) / CUTOFFS[problem], 0, 1).mean(), 1e3 * np.mean(seconds)


def ours(
    problem: str, pairs: list[FrozenPair], *, affine: bool = True, shuffle: bool = False, **options: object
) -> tuple[float, float]:
    estimate, errors, seconds = getattr(affgeom, f"estimate_{problem}"), [], []
    for pair in pairs:
        matches = (
            pair.matches[np.random.default_rng(0).permutation(len(pair.matches))] if shuffle else pair.matches
        )
        cameras = (pair.K1, pair.K2) if problem == "essential" else ()
        start = time.process_time()
        result = estimate(
            matches.points1,
            matches.points2,
            *cameras,
            affinities=matches.affinities if affine else None,
            **options,
        )
        seconds.append(time.process_time() - start)
        errors.append(error(problem, pair, result.matrix))
    return summary(problem, errors, seconds)


def rival(name: str, problem: str, pairs: list[FrozenPair], threshold: float) -> tuple[float, float]:
    tasks = [rivals.Task(problem, pair.matches, pair.size1, pair.size2, pair.K1, pair.K2) for pair in pairs]
    with rivals.Contender(name) as contender:
        outcomes = [contender.estimate(task, threshold) for task in tasks]
    errors = [error(problem, pair, outcome.matrix) for pair, outcome in zip(pairs, outcomes, strict=True)]
    return summary(problem, errors, [outcome.seconds for outcome in outcomes if np.isfinite(outcome.seconds)])


def cell(auc: float, milliseconds: float) -> str:
    return f"{auc:.1f} / {milliseconds:.3g}"


def seeds() -> None:
    """AUC: the mean and the range over five seeds."""
    print_header("", "ratio", "affinities", "points", "affinities, shuffled", "points, shuffled")
    for problem in PROBLEMS:
        for ratio in (0.8, 0.9):
            cells = []
            for shuffle, affine in ((False, True), (False, False), (True, True), (True, False)):
                aucs = [
                    ours(problem, real_pairs(problem, ratio), affine=affine, shuffle=shuffle, seed=seed)[0]
                    for seed in SEEDS
                ]
                cells.append(f"{np.mean(aucs):.1f} ({min(aucs):.1f} to {max(aucs):.1f})")
            print_row(problem, ratio, *cells)


def _weigh_then_drop_affinities(
    normalized: preparation.Normalized, state: np.ndarray
) -> preparation.Normalized:
    weighed = preparation.weigh_by_neighbours(normalized, state)
    return weighed._replace(data=weighed.data._replace(affinities=np.zeros((0, 4))))


def _keep_repeats(
    problem: int, matches: affgeom.Matches, cameras: tuple, _: bool, state: np.ndarray
) -> preparation.Normalized:
    return preparation.normalize_matches(problem, matches, cameras, False, state)


def _fixed_noise(normalized: preparation.Normalized, _: float | None) -> adaptive.NoiseBounds:
    """Whatever the data, a median residual of 0.5 px."""
    return adaptive.NoiseBounds(0.5 / normalized.scale, 0.002, 0.5 / normalized.scale)


ABLATIONS = {
    "nothing": contextlib.nullcontext,
    "the noise estimate": lambda: mock.patch.object(adaptive, "_noise_bounds", _fixed_noise),
    "neighbours' trust": lambda: mock.patch.object(
        adaptive, "weigh_by_neighbours", lambda normalized, _: normalized
    ),
    "discounting repeats": lambda: mock.patch("affgeom.estimation.normalize_matches", _keep_repeats),
    "affine samples": lambda: mock.patch.object(adaptive, "weigh_by_neighbours", _weigh_then_drop_affinities),
    "rival models": lambda: mock.patch.object(adaptive, "challenge", lambda *_: None),
    "ordinary cameras": lambda: mock.patch.object(adaptive, "prefer_ordinary_cameras", lambda *_: None),
    "refusals": lambda: mock.patch.multiple(
        adaptive, lacks_support=lambda *_: None, has_parallax=lambda *_, **__: True
    ),
}


def ablation() -> None:
    """AUC / ms over five seeds, with one idea taken out."""
    suites = {f"{problem}, real": (problem, real_pairs(problem)) for problem in PROBLEMS}
    suites["fundamental, 95 % on a plane"] = (
        "fundamental",
        generated_pairs("fundamental", 20, noise=0.3, planar_share=0.95),
    )
    suites["fundamental, 5 % inliers"] = (
        "fundamental",
        generated_pairs("fundamental", 20, noise=0.5, inlier_ratio=0.05, planar_share=0),
    )
    print_header("Without", *suites)
    variants = [(name, patch, {}) for name, patch in ABLATIONS.items()]
    variants += [
        ("guided sampling", contextlib.nullcontext, {"sampler": "uniform"}),
        ("SPRT", contextlib.nullcontext, {"preemption": "none"}),
    ]
    for name, patch, options in variants:
        with patch():
            print_row(
                name,
                *(
                    cell(*np.mean([ours(*suite, seed=seed, **options) for seed in SEEDS], 0))
                    for suite in suites.values()
                ),
            )


def _against_rivals(problem: str, pairs: list[FrozenPair], noise: float, names: tuple[str, ...]) -> list[str]:
    """Each rival is told the noise, and gets the better of two thresholds."""
    thresholds = noise * np.array((3.5, 6) if problem == "homography" else (1.5, 3))
    results = [ours(problem, pairs), ours(problem, pairs, affine=False)]
    results += [
        max(rival(name, problem, pairs, float(threshold)) for threshold in thresholds) for name in names
    ]
    return [cell(*result) for result in results]


def generated() -> None:
    """AUC / ms on 24 scenes for each noise level."""
    print_header("", "noise, px", "affgeom", "affgeom-points", *RIVALS)
    for problem in PROBLEMS:
        for noise in (0.2, 1, 3):
            print_row(
                problem,
                noise,
                *_against_rivals(problem, generated_pairs(problem, 24, noise=noise), noise, RIVALS),
            )


def inliers() -> None:
    """AUC / ms on 12 scenes for each inlier ratio, all methods within 10,000 iterations."""
    print_header("", "inliers", "affgeom", "affgeom-points", "opencv-magsac", "poselib")
    for problem in PROBLEMS:
        for ratio in (0.5, 0.2, 0.1, 0.05):
            pairs = generated_pairs(problem, 12, noise=0.5, inlier_ratio=ratio, planar_share=0)
            print_row(
                problem, f"{ratio:.0%}", *_against_rivals(problem, pairs, 0.5, ("opencv-magsac", "poselib"))
            )


def scaling() -> None:
    """Milliseconds for 5,000 and for 50,000 matches, half of them inliers."""
    print_header("", "5,000", "50,000", "growth", "opencv-prosac, 5,000", "50,000")
    for problem in PROBLEMS:
        sets = [generated_pairs(problem, 12, count, noise=0.5, inlier_ratio=0.5) for count in (5_000, 50_000)]
        few, many = (min(ours(problem, pairs)[1] for _ in range(3)) for pairs in sets)
        theirs = (f"{rival('opencv-prosac', problem, pairs, 2.0)[1]:.1f}" for pairs in sets)
        print_row(problem, f"{few:.1f}", f"{many:.1f}", f"{many / few:.1f}", *theirs)


def batch() -> None:
    """The gain of two threads over one, each at its best of seven turns."""
    print_header("", "ratio 0.8", "ratio 0.9")
    for problem in PROBLEMS:
        gains = []
        for ratio in (0.8, 0.9):
            pairs = real_pairs(problem, ratio) * (10 if problem == "homography" else 1)
            arguments = [
                (pair.matches, pair.K1, pair.K2) if problem == "essential" else pair.matches for pair in pairs
            ]
            seconds = np.zeros((7, 2))
            for turn, threads in np.ndindex(seconds.shape):
                start = time.perf_counter()
                affgeom.estimate_batch(
                    getattr(affgeom, f"estimate_{problem}"), arguments, threads=threads + 1
                )
                seconds[turn, threads] = time.perf_counter() - start
            gains.append(f"{seconds[:, 0].min() / seconds[:, 1].min():.2f}")
        print_row(problem, *gains)


def startup() -> None:
    """Seconds for a new process to import affgeom and estimate E, the problem with the most to compile."""
    scene = make_scene(0, noise=0.5, planar_share=0.7)
    call = f"affgeom.estimate_essential(affgeom.Matches.load('m.npz'), {scene.K.tolist()})"
    code = f"import affgeom; assert {call}.success"
    print_header("cache", "seconds")
    with tempfile.TemporaryDirectory() as folder:
        scene.matches.save(f"{folder}/m.npz")
        for state in ("cold", "warm"):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code],
                cwd=folder,
                env=os.environ | {"NUMBA_CACHE_DIR": folder},
                check=True,
            )
            print_row(state, f"{time.perf_counter() - start:.2f}")


def main() -> None:
    measurements = {
        run.__name__: run for run in (seeds, ablation, generated, inliers, scaling, batch, startup)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measurement", choices=measurements, nargs="+")
    cv2.setNumThreads(1)
    for problem in PROBLEMS:  # loads the kernels
        ours(problem, generated_pairs(problem, 3, noise=0.5))
    for name in parser.parse_args().measurement:
        print(f"\n{measurements[name].__doc__}\n")
        measurements[name]()


if __name__ == "__main__":
    main()
