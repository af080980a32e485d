"""Rivals to the loop's epipolar geometry, refined and compared at the scale of the noise.

Where one plane dominates, the loop's model is often right about the plane and wrong about the epipole.
A few false matches with a large parallax hold it there, and reweighting cannot move it.
"""

from collections.abc import Iterator

import numpy as np

from affgeom.ransac.data import WEIGHT
from affgeom.ransac.flat_scenes import essentials_through
from affgeom.ransac.noise import Noise
from affgeom.ransac.plane import find_epipole, find_plane
from affgeom.ransac.scoring import Loss
from affgeom.ransac.workbench import Workbench
from affgeom.solvers.problems import ESSENTIAL, HOMOGRAPHY

# Lengths, in medians of the noise.
_CUTOFF = 10.0
_EXPLAINED = 5.0
_SHALLOW_RELIEF = 200.0

_SHARP_PEAK = 200.0  # rivals differ most in the matches that they fit best
_BLUNT_PEAK = 3.0
_TRUSTED, _FAIRLY_TRUSTED = 0.7, 0.5
_DOMINANT_SHARE = 0.3
_PLANE_TRIALS, _PLANE_MATCHES = 40, 300
_EPIPOLE_SEARCHES, _EPIPOLE_TRIALS, _EPIPOLE_MATCHES = 2, (30, 1500), 256
_FINALISTS = 3


def dominant_plane(bench: Workbench, model: np.ndarray, noise: Noise) -> np.ndarray | None:
    """A homography that explains many of the model's inliers."""
    plane, cutoff = np.zeros(9), _CUTOFF * noise.median
    inliers = bench.inliers(model, noise.threshold)
    if not find_plane(
        bench.data, inliers, Loss(2 * cutoff, _BLUNT_PEAK), _PLANE_TRIALS, bench.space.state, plane
    ):
        return None
    flat = bench.as_problem(HOMOGRAPHY)
    plane = flat.fit(plane, Loss(cutoff, _BLUNT_PEAK), steps=4, widening=2, most=_PLANE_MATCHES)
    share = flat.score(plane, Loss(2 * cutoff, 0.0)) / (bench.score(model, Loss(cutoff, 0.0)) + 1e-9)
    return plane if share > _DOMINANT_SHARE else None


def _refit_without_doubtful(
    bench: Workbench, model: np.ndarray, parallax: np.ndarray | None, median: float
) -> Iterator[np.ndarray]:
    """The model, freed of the matches that may hold it: the less trusted, and those far off the plane."""
    weights = bench.data.points[:, WEIGHT]
    cores = [weights > _TRUSTED]
    if parallax is not None:
        cores.append((weights > _FAIRLY_TRUSTED) & (parallax < (_SHALLOW_RELIEF * median) ** 2))
    for core in cores:
        yield bench.only(core.nonzero()[0]).fit(
            model, Loss(_CUTOFF * median, _SHARP_PEAK), steps=12, widening=4
        )


def _other_epipoles(
    bench: Workbench, model: np.ndarray, plane: np.ndarray, parallax: np.ndarray, median: float
) -> Iterator[np.ndarray]:
    """Plane and parallax, each time among the matches that no model so far explains."""
    weights, cutoff = bench.data.points[:, WEIGHT], _CUTOFF * median
    loss = Loss(cutoff, _SHARP_PEAK)
    if bench.data.problem == ESSENTIAL:
        for twin in essentials_through(bench, plane):
            yield bench.fit(twin, loss, steps=4, widening=4, most=_PLANE_MATCHES)

    unexplained, to_beat = parallax > cutoff**2, 0.0
    for _ in range(_EPIPOLE_SEARCHES):
        explained = bench.errors(model) < (_EXPLAINED * median) ** 2
        to_beat = max(to_beat, float(weights @ (unexplained & explained)))
        unexplained &= ~explained
        rows = unexplained.nonzero()[0][:_EPIPOLE_MATCHES]
        # Enough to draw five pairs from a group as heavy as the best epipole's.
        trials = 5 * (weights[rows].sum() / (to_beat + 1e-9)) ** 2
        trials = int(min(max(trials, _EPIPOLE_TRIALS[0]), _EPIPOLE_TRIALS[1]))
        F = np.zeros(9)
        if not find_epipole(
            bench.only(rows).data, plane, Loss(cutoff, _BLUNT_PEAK), trials, bench.space.state, F
        ):
            return
        model = bench.fit(bench.nearest_model(F, like=model), loss, steps=4, widening=2)
        yield model


def challenge(bench: Workbench, model: np.ndarray, plane: np.ndarray | None, noise: Noise) -> np.ndarray:
    """The best of the model and its rivals."""
    parallax = None if plane is None else bench.as_problem(HOMOGRAPHY).errors(plane)
    candidates = [model, *_refit_without_doubtful(bench, model, parallax, noise.median)]
    if plane is not None and parallax is not None:
        candidates += _other_epipoles(bench, model, plane, parallax, noise.median)
    loss = Loss(_CUTOFF * noise.median, _SHARP_PEAK)
    candidates.sort(key=lambda candidate: -bench.score(candidate, loss))
    finalists = [bench.fit(candidate, loss, steps=6) for candidate in candidates[:_FINALISTS]]
    return max(finalists, key=lambda finalist: bench.score(finalist, loss))
