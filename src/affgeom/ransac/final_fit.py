"""The last fit, on all inliers."""

import numpy as np

from affgeom.ransac.data import Data, gather_sample, to_scored, to_solved
from affgeom.ransac.fitting import fit_step, select_near
from affgeom.ransac.scoring import Loss, score_model
from affgeom.solvers.manifolds import focal_length, project
from affgeom.solvers.problems import HOMOGRAPHY, sample_size

_MAX_STEPS = 20


def fit_nonlinear(data: Data, model: np.ndarray, loss: Loss, chosen: np.ndarray) -> np.ndarray:
    """Minimise the loss of the Sampson errors on the model's manifold."""
    problem, fitted = data.problem, model.copy()
    count = 0
    for step in range(_MAX_STEPS):
        if step % 4 == 0:
            count = select_near(problem, data, fitted, 1.5 * loss.cutoff, len(data.points), chosen)
        if count < sample_size(problem, False):
            break
        fall = fit_step(problem, data.frames, fitted, chosen, count, loss, 1.0)
        if not fall > 1e-4 * loss.cutoff**2 / (1 + loss.peak):
            break
    before, after = (score_model(problem, candidate, data.blocks, loss)[0] for candidate in (model, fitted))
    return fitted if after > 0.95 * before else model


def fit_linear(data: Data, model: np.ndarray, inliers: np.ndarray) -> np.ndarray:
    """The direct linear transform for H, and the eight-point algorithm followed by a projection otherwise."""
    picks = np.flatnonzero(inliers)
    if len(picks) < (4 if data.problem == HOMOGRAPHY else 8):
        return model
    rows = np.empty((len(picks), 8))
    gather_sample(data, picks, len(picks), False, rows)
    rays1, rays2 = (np.column_stack([rows[:, k : k + 2], np.ones(len(rows))]) for k in (0, 2))
    left = np.cross(np.eye(3)[:2], rays2[:, None]) if data.problem == HOMOGRAPHY else rays2[:, None]
    design = (left[..., None] * rays1[:, None, None]).reshape(-1, 9)
    fitted = np.linalg.eigh(design.T @ design)[1][:, 0].copy()

    solved = model.copy()
    to_solved(data.problem, data.frames, solved)
    if not project(data.problem, fitted, focal_length(data.problem, solved)):
        return model
    to_scored(data.problem, data.frames, fitted)
    return fitted
