"""From images to affine frames, descriptors and matches."""

from affgeom.features.detection import detect_and_describe, detect_features
from affgeom.features.features import Features
from affgeom.features.matching import match_features, match_images

__all__ = ["Features", "detect_and_describe", "detect_features", "match_features", "match_images"]
