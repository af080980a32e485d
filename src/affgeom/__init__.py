"""Two-view geometry from point and affine correspondences."""

from affgeom.features import Features, detect_features, match_features, match_images
from affgeom.matches import Matches
from affgeom.refinement.refine import refine_matches
from affgeom.uncertainty.solution import SolutionCovariance, solution_covariance

__version__ = "0.1.0"

__all__ = [
    "Features",
    "Matches",
    "SolutionCovariance",
    "detect_features",
    "match_features",
    "match_images",
    "refine_matches",
    "solution_covariance",
]
