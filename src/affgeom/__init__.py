"""Two-view geometry from point and affine correspondences."""

from affgeom.matches import Matches

__version__ = "0.1.0"

__all__ = [
    "Matches",
]
