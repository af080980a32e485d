"""The loop's options as numbers. `affgeom.options` checks and translates the keywords."""

from typing import NamedTuple

import numpy as np

UNIFORM, PROSAC, GUIDED = 0, 1, 2
NO_OPTIMIZATION, LO, LO_PRIME, GRAPH_CUT, REWEIGHTED = 0, 1, 2, 3, 4
COUNT, MSAC, ADAPTIVE = 0, 1, 2


class Settings(NamedTuple):
    sampler: int
    scoring: int
    optimization: int
    cheirality: bool
    sprt: bool
    overdetermined: bool
    confidence: float
    min_iterations: int
    max_iterations: int
    cutoff: float  # normalised; adaptive scoring starts from it
    min_cutoff: float
    max_cutoff: float
    tune: np.ndarray


class Uncertainty(NamedTuple):
    """What the test of a minimal model's covariance needs."""

    variances: np.ndarray  # (N, 8), in the solver's coordinates
    point_prior: np.ndarray
    affine_prior: np.ndarray
