"""affgeom with its defaults, and every rival at every threshold of one grid, on the same raw matches."""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

from affgeom.benchmark.batches import Batch
from affgeom.benchmark.experiments import names_of
from affgeom.benchmark.experiments.trials import errors, poses
from affgeom.benchmark.provenance import processor
from affgeom.benchmark.rivals import METHODS, Contender, Task

COLUMNS = [
    "problem",
    "method",
    "threshold",
    "matches",
    "status",
    "error",
    "pose_error",
    "seconds",
    "processor",
]


def run(
    batch: Batch,
    *,
    methods: list[str],
    thresholds: dict[str, list[float]],
    max_pairs: int | None,
    patience: float,
) -> Iterator[dict[str, Any]]:
    with contextlib.ExitStack() as stack:
        contenders = {name: stack.enter_context(Contender(name, patience)) for name in methods}
        for pair in batch.pairs(max_pairs):
            matches = pair.undistort(batch.matches(pair, "raw"))
            trials = [
                (problem, name, threshold)
                for problem, grid in thresholds.items()
                if poses(pair, problem) and (problem == "homography" or pair.R is not None)
                for name in methods
                for threshold in (grid if METHODS[name].needs_threshold else [None])
            ]
            for problem, name, threshold in random.Random(pair.name).sample(trials, len(trials)):
                task = Task(problem, matches, pair.view1.size, pair.view2.size, pair.K1, pair.K2)
                outcome = contenders[name].estimate(task, threshold)
                yield {
                    **names_of(pair),
                    "problem": problem,
                    "method": name,
                    "threshold": threshold,
                    "matches": len(matches),
                    "status": outcome.status,
                    "seconds": outcome.seconds,
                    "processor": processor(),
                    **errors(pair, problem, outcome.matrix),
                }
