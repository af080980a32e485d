"""What each preemption and prior does to the preset "paper", on the frozen matches.

Scenes that the shipped priors were fitted on are left out. A cell holds the AUC in percent (up to 10 px for
H, 5 degrees for F and E), the mean iterations and the mean milliseconds, on one thread.
"""

import argparse
import time
from collections import defaultdict

import cv2
import numpy as np
from frozen import FrozenPair, load_pairs
from refinement_effect import CUTOFFS, error_of

import affgeom as ag
from affgeom.uncertainty.prior import PARAMETER_NAMES, shipped_priors

ESTIMATORS = {"H": ag.estimate_homography, "F": ag.estimate_fundamental, "E": ag.estimate_essential}
VARIANTS = {preemption: {"preemption": preemption} for preemption in ("none", "sprt")} | {
    f"{preemption}, {prior}": {"preemption": preemption, "prior": prior}
    for preemption in ("uncertainty", "combined")
    for prior in PARAMETER_NAMES
}


def held_out_pairs(kind: str, ratio: float) -> list[FrozenPair]:
    training = tuple(scene.replace("/", "-") for scene in shipped_priors(False)["scenes"])
    return [
        pair for pair in load_pairs(kind, ratio) if pair.has_images and not pair.name.startswith(training)
    ]


def estimate(problem: str, pair: FrozenPair, matches: ag.Matches, variant: str, seed: int) -> list[float]:
    """One run's share of the AUC, its iterations and its milliseconds."""
    cameras = (pair.K1, pair.K2) if problem == "E" else ()
    start = time.process_time()
    result = ESTIMATORS[problem](matches, *cameras, preset="paper", seed=seed, **VARIANTS[variant])
    milliseconds = 1e3 * (time.process_time() - start)
    accuracy = 100 * max(1 - error_of(problem, pair, result.matrix) / CUTOFFS[problem], 0)
    return [accuracy, result.iterations, milliseconds]


def print_table(problem: str, runs: dict[str, dict[str, list]]) -> None:
    print(f"\n| {problem} |", " | ".join(runs), "|\n|" + "---|" * (1 + len(runs)))
    for variant in VARIANTS:
        means = (np.mean(column[variant], axis=(0, 1)) for column in runs.values())
        print(f"| {variant} |", " | ".join("{:.1f} / {:.0f} / {:.2f}".format(*mean) for mean in means), "|")
    errors = []
    for column in runs.values():
        by_pair = np.mean(list(column.values()), axis=2)[..., 0]
        errors.append(np.std(by_pair[1:] - by_pair[0], axis=1).max() / np.sqrt(by_pair.shape[1]))
    print("| standard error of an AUC difference, at most |", " | ".join(f"{e:.1f}" for e in errors), "|")


def compare(pairs: list[FrozenPair], problems: str, seeds: int) -> None:
    runs = {problem: defaultdict(lambda: defaultdict(list)) for problem in problems}
    for pair in pairs:
        detected = pair.matches
        inputs = {
            "points": ag.Matches(detected.points1, detected.points2, scores=detected.scores),
            "ACs": detected,
            "refined ACs": ag.refine_matches(*pair.images(), detected, threads=1),
        }
        for problem in problems:
            for label, matches in inputs.items():
                estimate(problem, pair, matches[:20], "combined, normal", 0)  # warms up
                for variant in VARIANTS:
                    outcomes = [estimate(problem, pair, matches, variant, seed) for seed in range(seeds)]
                    runs[problem][label][variant].append(outcomes)
    print(f"\n{len(pairs)} pairs with a mean of {np.mean([len(pair.matches) for pair in pairs]):.0f} matches")
    for problem in problems:
        print_table(problem, runs[problem])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ratio", type=float, default=0.8, help="of the ratio test; at most 0.9")
    parser.add_argument("--seeds", type=int, default=3, help="runs on each pair; ten times as many for H")
    parser.add_argument("--every", type=int, default=1, help="take only every n-th pair")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    for kind, problems, repeats in (("homography", "H", 10), ("epipolar", "FE", 1)):
        compare(
            held_out_pairs(kind, arguments.ratio)[:: arguments.every], problems, repeats * arguments.seeds
        )


if __name__ == "__main__":
    main()
