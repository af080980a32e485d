"""The loss and the weights of the last fit, from the measured noise."""

import numpy as np

from affgeom._internal.jit import kernel, stack_zeros
from affgeom._internal.signatures import SingleVector, Table, direct
from affgeom.models.interface import SHARE, WEIGHT
from affgeom.ransac.data import Data
from affgeom.ransac.problem import Problem
from affgeom.ransac.scoring import Loss
from affgeom.robust.noise import Noise, mean_consistency
from affgeom.robust.parameters import TUNED

_SIDE = 16  # cells of the grid in which crowds are counted


def fitting_loss(noise: Noise) -> Loss:
    """Nearly least squares for Gaussian noise, and the more peaked the heavier its tails are shown to be."""
    cutoff, peak = TUNED.gaussian_loss
    return Loss(noise.between(cutoff, TUNED.cutoff) * noise.median, noise.between(peak, TUNED.sharp_peak))


@kernel(inline=True)
def _cell(coordinate: float) -> int:
    return int(min(max(coordinate * TUNED.cells_to_a_unit + _SIDE / 2, 0.0), _SIDE - 1.0))


@kernel(fastmath=True)
def _level_weights(points: Table, squared: SingleVector, threshold: float, exponent: float) -> None:
    crowds, full = stack_zeros((_SIDE, _SIDE)), mean_consistency(points, squared, threshold) / 2
    for i in range(len(points)):
        if squared[i] < threshold * threshold:
            crowds[_cell(points[i, 1]), _cell(points[i, 0])] += points[i, SHARE]
    for row in range(_SIDE):
        for column in range(_SIDE):
            crowds[row, column] = (1 + crowds[row, column] / 2) ** -exponent if crowds[row, column] else 1.0
    for i in range(len(points)):
        weight = min(points[i, SHARE], points[i, WEIGHT] / full)
        points[i, WEIGHT] = weight * crowds[_cell(points[i, 1]), _cell(points[i, 0])]


def with_fitting_weights(problem: Problem, matrix: np.ndarray, noise: Noise) -> Problem:
    """The problem with the weights of the last fit.

    Consistency tells true matches from false ones, not precise ones from others, so only matches below half
    the inliers' mean stay low. Under heavy tails, matches in one place share errors, so crowds count less.
    """
    points, squared = problem.data.points.copy(), problem.squared_residuals(matrix)
    direct(_level_weights)(points, squared, noise.threshold, TUNED.crowding * noise.heaviness)
    return problem.with_data(Data(points, *problem.data[1:]))
