"""The default local optimisation: reweighted least squares under a loss that narrows to the noise."""

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.data import Data
from affgeom.ransac.fitting import fit_step, select_near
from affgeom.ransac.scoring import Loss
from affgeom.solvers.problems import sample_size


@kernel(inline=True)
def reweight(
    problem: int,
    data: Data,
    model: np.ndarray,
    widest: float,
    loss: Loss,
    steps: int,
    most: int,
    chosen: np.ndarray,
) -> None:
    """In place, on about `most` matches, while the cutoff falls from `widest` to the loss's own."""
    count = 0
    for step in range(steps):
        cutoff = widest * (loss.cutoff / widest) ** (step / max(steps - 1, 1))
        if step % 2 == 0:
            count = select_near(problem, data, model, cutoff, most, chosen)
        if count <= sample_size(problem, False):
            return
        fit_step(problem, data.frames, model, chosen, count, Loss(cutoff, loss.peak), 1.0)
