"""The last fit, on all inliers."""

import numpy as np

from affgeom._jit import kernel, stack_zeros
from affgeom.options import FinalFit
from affgeom.ransac.data import SHARE, WEIGHT
from affgeom.ransac.fitting import select_near
from affgeom.ransac.linear_fit import fit_linear
from affgeom.ransac.noise import Noise
from affgeom.ransac.scoring import Loss
from affgeom.ransac.workbench import Workbench
from affgeom.solvers.problems import HOMOGRAPHY

_HOMOGRAPHY_STEPS, _EPIPOLAR_STEPS = 4, 12
_GAUSSIAN_PEAK, _HEAVY_PEAK = 1.5, 10.0

_SIDE, _CELLS_TO_A_UNIT = 16, 3.0  # of the grid in which crowds are counted
_CROWD_POWER = 0.75


def fitting_loss(problem: int, noise: Noise) -> Loss:
    """Nearly least squares for Gaussian noise, and the more peaked the heavier its tails."""
    gaussian_ratio = 1.82 if problem == HOMOGRAPHY else 2.44
    heaviness = (noise.decile / noise.median / gaussian_ratio - 1) / 0.6
    return Loss(3 * noise.decile, min(max(_HEAVY_PEAK * heaviness, _GAUSSIAN_PEAK), _HEAVY_PEAK))


@kernel(inline=True)
def _cell(coordinate: float) -> int:
    return int(min(max(coordinate * _CELLS_TO_A_UNIT + _SIDE / 2, 0.0), _SIDE - 1.0))


@kernel(fastmath=True)
def _level_weights(points: np.ndarray, inliers: np.ndarray, crowd_power: float) -> None:
    crowds, trust = stack_zeros((_SIDE, _SIDE)), 1e-9
    for i in inliers:
        crowds[_cell(points[i, 1]), _cell(points[i, 0])] += points[i, SHARE]
        trust += points[i, WEIGHT] / points[i, SHARE] / len(inliers)
    for row in range(_SIDE):
        for column in range(_SIDE):
            crowds[row, column] = (1 + crowds[row, column] / 2) ** -crowd_power
    for i in range(len(points)):
        relief = crowds[_cell(points[i, 1]), _cell(points[i, 0])]
        points[i, WEIGHT] = relief * min(points[i, SHARE], 2 * points[i, WEIGHT] / trust)


def level_weights(bench: Workbench, inliers: np.ndarray) -> Workbench:
    """The weights for the last fit.

    Trust tells true matches from false ones, not precise ones from others, so only the least trusted stay
    low. A real lens or wall strays from H alike for all matches in one place, so crowds count for less.
    """
    points = bench.data.points.copy()
    _level_weights(points, inliers, _CROWD_POWER if bench.data.problem == HOMOGRAPHY else 0.0)
    return bench.with_data(bench.data._replace(points=points))


def final_fit(bench: Workbench, method: FinalFit, model: np.ndarray, loss: Loss) -> np.ndarray:
    data = bench.data
    if method == "nonlinear":
        fitted = bench.fit(model, loss, _HOMOGRAPHY_STEPS if data.problem == HOMOGRAPHY else _EPIPOLAR_STEPS)
        return fitted if bench.score(fitted, loss) > 0.9 * bench.score(model, loss) else model
    fitted = model.copy()
    if method == "least-squares":
        count = select_near(data.problem, data, model, loss.cutoff, len(data.points), bench.space.chosen)
        fit_linear(data.problem, data.frames, fitted, bench.space.chosen, count)
    return fitted
