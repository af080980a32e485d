"""The loop's options as numbers. `affgeom.options` checks the keywords."""

from typing import NamedTuple

# In the order of `options.CHOICES`.
UNIFORM, PROSAC, GUIDED = 0, 1, 2
NO_OPTIMIZATION, LO, LO_PRIME, GRAPH_CUT, REWEIGHTED = 0, 1, 2, 3, 4


class Settings(NamedTuple):
    sampler: int
    optimization: int
    cheirality: bool
    model_tests: bool
    eager: bool  # optimise each best minimal model, though it scores below the best optimised one
    sprt: bool
    overdetermined: bool
    confidence: float
    min_iterations: int
    max_iterations: int
