"""Dominant planes. Matches on one plane fit every F = [e]x H, so only those off it can place the epipole."""

import math
from typing import NamedTuple

import numpy as np

from affgeom._internal.jit import kernel, stack_zeros
from affgeom._internal.signatures import RandomState, Vector, direct
from affgeom.models.interface import WEIGHT, Kernels
from affgeom.options import Options
from affgeom.ransac.data import Data
from affgeom.ransac.problem import Problem
from affgeom.ransac.randomness import draw_distinct
from affgeom.ransac.sampling import guided_levels
from affgeom.ransac.scoring import Loss, score_matrix
from affgeom.robust.noise import Noise
from affgeom.robust.parameters import TUNED
from affgeom.robust.significance import is_enough, parallax_evidence
from affgeom.solvers.linalg import copy
from affgeom.solvers.plane_parallax import fundamental_from_parallax

PLAIN_SAMPLES = Options(sampler="uniform", preemption="none", local_optimization="none")
_ENOUGH = 256  # matches on which to compare planes or epipoles
_CONFIDENT = -math.log(0.01)  # the expected number of good samples at which none is a 1 % event


class Plane(NamedTuple):
    matrix: np.ndarray
    parallax: np.ndarray  # each match's squared transfer error


def dominant_plane(problem: Problem, matrix: np.ndarray, noise: Noise) -> Plane | None:
    """The homography that explains most of the matrix's inliers, if a plane can mislead the model."""
    if problem.model.plane is None:
        return None
    flat, inliers = problem.with_model(problem.model.plane), problem.inliers(matrix, noise.threshold)
    if len(inliers) < flat.model.point_sample:
        return None
    loss = Loss(2 * TUNED.cutoff * noise.median, TUNED.blunt_peak)  # a transfer has both images' noise
    few = flat.subset(inliers[:: len(inliers) // _ENOUGH + 1])
    if (plane := few.search(PLAIN_SAMPLES, loss, fewest=1, most=TUNED.plane_trials)[0]) is None:
        return None
    plane = flat.improve(plane, loss)
    return Plane(plane, flat.squared_residuals(plane))


@kernel
def _best_epipole(
    model: Kernels, data: Data, plane: Vector, loss: Loss, trials: int, state: RandomState, best: Vector
) -> bool:
    """Write the best matrix through the plane and two of the matches, which lie off it."""
    picks, matrix, highest = stack_zeros(2, np.int64), stack_zeros(9), 0.0
    for trial in range(trials):
        draw_distinct(state, len(data.points) >> trial % guided_levels(len(data.points)), 2, picks)
        if fundamental_from_parallax(plane, data.points[picks[0]], data.points[picks[1]], matrix):
            score = score_matrix(model, data, matrix, loss)[0]
            if score > highest:
                highest = score
                copy(matrix, best)
    return highest > 0


def _other_epipole(problem: Problem, matrix: np.ndarray, plane: Plane, loss: Loss) -> np.ndarray | None:
    """The best matrix through the plane and the matches off it that `matrix` misses."""
    off_plane = plane.parallax > loss.cutoff**2
    missed = problem.squared_residuals(matrix) > (loss.cutoff / 2) ** 2
    rows, weights = (off_plane & missed).nonzero()[0][:_ENOUGH], problem.data.points[:, WEIGHT]
    if len(rows) < 2:
        return None
    # Enough samples to draw a pair, with confidence, from a group as heavy as the matrix's own.
    odds = weights[rows].sum() / (weights @ (off_plane & ~missed) + 1e-9)
    trials = int(min(TUNED.plane_trials + _CONFIDENT * odds**2, TUNED.most_epipole_trials))
    kernels, rest, other = problem.model.kernels, problem.subset(rows).data, np.zeros(9)
    found = direct(_best_epipole)(kernels, rest, plane.matrix, loss, trials, problem.state, other)
    return problem.nearest_matrix(other, like=matrix) if found else None


def shows_epipole(
    problem: Problem, matrix: np.ndarray, plane: Plane, threshold: float, least: float, free: int = 2
) -> bool:
    """Whether more inliers with a parallax over `least` point at it than `free` and chance explain."""
    points, squared = problem.data.points, problem.squared_residuals(matrix)
    return is_enough(direct(parallax_evidence)(points, squared, plane.parallax, threshold, least, free))


def prefer_deep_relief(problem: Problem, matrix: np.ndarray, plane: Plane, loss: Loss) -> np.ndarray:
    """A false epipole can follow a lens's distortion of the plane, or its noise, and then fits it best.

    So an epipole that only shallow parallax supports gives way to one with deep parallax and more inliers.
    """
    counting, threshold, least = Loss(loss.cutoff, -1.0), loss.cutoff / 2, TUNED.deep_parallax * loss.cutoff
    is_deep = shows_epipole(problem, matrix, plane, threshold, least)
    if is_deep or (other := _other_epipole(problem, matrix, plane, loss)) is None:
        return matrix
    other = problem.improve(other, loss)
    has_more = problem.score(other, counting) > problem.score(matrix, counting)
    missed = Plane(plane.matrix, plane.parallax * (problem.squared_residuals(matrix) > threshold**2))
    return other if has_more and shows_epipole(problem, other, missed, threshold, least) else matrix


KERNELS = (_best_epipole, parallax_evidence)
