"""Different cameras that fit the matches alike: another focal length, or the relief turned inside out."""

import math
from collections.abc import Iterator

import numpy as np

from affgeom.ransac.frames import (
    LEFT,
    LEFT_INVERSE,
    RIGHT,
    RIGHT_INVERSE,
    focal_frames,
    in_solver_coordinates,
    to_scored,
)
from affgeom.ransac.noise import Noise
from affgeom.ransac.scoring import Loss
from affgeom.ransac.workbench import Workbench
from affgeom.solvers.manifolds import focal_length
from affgeom.solvers.problems import ESSENTIAL, ESSENTIAL_FOCAL
from affgeom.uncertainty.final import model_covariance

_FOCAL_CHANGE = 1.3
_NARROW_VIEW = 0.1  # the matches' spread, in radians
_SAME_POSE = 0.03  # the distance between essential matrices of unit norm


def _sure_inliers(bench: Workbench, model: np.ndarray, noise: Noise) -> Workbench:
    """The inliers, less as many of the widest parallax as may be outliers that lie on their lines by luck.

    One such would outweigh all of a shallow relief, and seem to settle what the scene leaves open.
    """
    rows = bench.inliers(model, noise.threshold)
    outliers = len(bench.data.points) - len(rows)
    expected = 1.5 * noise.threshold * outliers
    lucky = min(outliers, round(4 + expected + 2 * math.sqrt(expected)), len(rows) // 4)
    points = bench.data.points[rows]
    first = np.column_stack([points[:, :2], np.ones(len(rows))])
    parallax = np.hypot(*(first @ np.linalg.lstsq(first, points[:, 2:4], rcond=None)[0] - points[:, 2:4]).T)
    return bench.only(rows[np.argsort(parallax)[: len(rows) - lucky]])


def _score_alike(bench: Workbench, model: np.ndarray, loss: Loss, noise: Noise) -> float:
    """The lowest score that is within four standard deviations, or within what a real lens costs."""
    by_noise = 16 * (noise.median / 0.6745) ** 2 * (1 + loss.peak) / loss.cutoff**2
    return bench.score(model, loss) * (1 - max(by_noise / max(len(bench.data.points), 1), 0.01))


def with_focal_length(bench: Workbench, focal: float) -> Workbench:
    """The problem of E+f as one of E, with the focal length held."""
    return bench.as_problem(ESSENTIAL, focal_frames(focal))


def fixes_focal_length(bench: Workbench, model: np.ndarray, loss: Loss, noise: Noise) -> bool:
    """Whether the matches fit clearly worse under a shorter and under a longer focal length."""
    bench, focal = _sure_inliers(bench, model, noise), focal_length(ESSENTIAL_FOCAL, model)
    alike = _score_alike(bench, model, loss, noise)
    for change in (1 / _FOCAL_CHANGE, _FOCAL_CHANGE):
        held, moved = bench, model
        for part in (0.25, 0.5, 0.75, 1.0):  # short steps keep the inliers within the cutoff
            held = with_focal_length(bench, focal * change**part)
            moved = held.fit(held.nearest_model(moved), loss, steps=4, widening=10, most=400)
        if held.score(held.fit(moved, loss, steps=6), loss) > alike:
            return False
    return True


def is_narrow_view(bench: Workbench, model: np.ndarray, threshold: float) -> bool:
    """Of calibrated cameras. A crowd of distant matches, as down a road, does not make a wide view narrow."""
    data = bench.data
    radians = max(data.frames[LEFT, 0], data.frames[RIGHT, 0])
    if radians >= _NARROW_VIEW:
        return False
    angles = radians * np.linalg.norm(data.points[bench.inliers(model, threshold), :4], axis=1) / math.sqrt(2)
    return bool(np.count_nonzero(angles > 2 * _NARROW_VIEW) <= len(angles) / 10)


def _orbits(bench: Workbench, model: np.ndarray) -> Iterator[np.ndarray]:
    """Cameras that circle the scene either way, with the model's epipolar directions at the centre."""
    E = in_solver_coordinates(bench.data, model).reshape(3, 3)
    b, c = (part / (np.linalg.norm(part) + 1e-300) for part in (E[:2, 2], E[2, :2]))
    E[:2, 2], E[2, :2] = b, c
    for convergence in (-0.15, 0.15):
        E[:2, :2] = convergence * (np.outer([-b[1], b[0]], c) + np.outer(b, [-c[1], c[0]]))
        orbit = E.flatten()
        to_scored(ESSENTIAL, bench.data.frames, orbit)
        yield bench.nearest_model(orbit)


def settle_depth_reversal(bench: Workbench, model: np.ndarray, loss: Loss, noise: Noise) -> np.ndarray | None:
    """The best of E and its twins, or None if two fit alike or the best is vague.

    Through a long lens, a relief turning one way looks much like its hollow cast turning the other way.
    """
    bench = _sure_inliers(bench, model, noise)
    twins = [bench.fit(orbit, loss, steps=30, widening=100) for orbit in _orbits(bench, model)]
    best, *others = sorted([bench.fit(model, loss, steps=30), *twins], key=lambda E: -bench.score(E, loss))
    E, alike = in_solver_coordinates(bench.data, best), _score_alike(bench, best, loss, noise)
    for other in others:
        cosine = abs(in_solver_coordinates(bench.data, other) @ E)
        if 2 - 2 * cosine > _SAME_POSE**2 and bench.score(other, loss) > alike:
            return None
    frames, points = bench.data.frames.reshape(4, 3, 3), bench.data.points
    cameras = frames[RIGHT_INVERSE], frames[LEFT_INVERSE].T
    covariance = model_covariance(
        ESSENTIAL, E, points[:, :2], points[:, 2:4], loss.cutoff, *cameras, peak=loss.peak
    )
    return best if np.trace(covariance) < _SAME_POSE**2 else None
