"""The kernels as plain Python calls, for the few steps that follow the loop."""

from typing import NamedTuple

import numpy as np

from affgeom.ransac.data import Data, subset
from affgeom.ransac.frames import to_manifold
from affgeom.ransac.loop import Workspace
from affgeom.ransac.noise import Noise, NoiseBounds, measure_noise
from affgeom.ransac.optimization.reweighting import EVERY_MATCH, reweight
from affgeom.ransac.scoring import Loss, inlier_rows, score_model
from affgeom.ransac.verdicts.chance import model_beats_chance
from affgeom.solvers.manifolds import focal_length
from affgeom.solvers.problems import SAMPLE_POINTS


class Workbench(NamedTuple):
    """Matches, and the memory to fit them."""

    data: Data
    space: Workspace
    bounds: NoiseBounds
    offset: np.ndarray  # of a pixel in image 2 from the same pixel in image 1, in normalised coordinates

    def with_data(self, data: Data) -> "Workbench":
        return Workbench(data, *self[1:])

    def as_problem(self, problem: int, frames: np.ndarray | None = None) -> "Workbench":
        data = Data(problem, *self.data[1:])
        return self.with_data(data if frames is None else data._replace(frames=frames))

    def only(self, rows: np.ndarray) -> "Workbench":
        return self.with_data(subset(self.data, rows, self.space.state))

    def inliers(self, model: np.ndarray, threshold: float) -> np.ndarray:
        """Their rows."""
        return inlier_rows(self.data, model, threshold)

    def score(self, model: np.ndarray, loss: Loss) -> float:
        return score_model(self.data.problem, model, self.data.blocks, loss)[0]

    def fit(
        self, model: np.ndarray, loss: Loss, steps: int, widening: float = 1.0, most: int = EVERY_MATCH
    ) -> np.ndarray:
        """At most `steps` of reweighting, from a cutoff that is at first `widening` times the loss's."""
        fitted = model.copy()
        reweight(self.data, fitted, loss, steps, float(widening), most, self.space.chosen)
        return fitted

    def nearest_model(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix moved onto the problem's manifold."""
        model = matrix.copy()
        to_manifold(self.data.problem, self.data.frames, model, focal_length(self.data.problem, model))
        return model

    def noise(self, model: np.ndarray, guess: float) -> Noise:
        return measure_noise(self.data.problem, model, self.data.blocks, self.bounds, guess)

    def beats_chance(self, model: np.ndarray, threshold: float, free: int | None = None) -> bool:
        """`free` matches fit in any case: by default, a minimal sample."""
        return model_beats_chance(
            self.data, model, threshold, SAMPLE_POINTS[self.data.problem] if free is None else free
        )
