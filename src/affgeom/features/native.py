"""The compiled backend."""

import numpy as np

from affgeom.features.frames import MAX_ORIENTATIONS, find_frames
from affgeom.features.keypoints import DETECTORS, find_keypoints
from affgeom.features.liop import describe_liop
from affgeom.features.scale_space import build_scale_space
from affgeom.features.sift import describe_sift
from affgeom.features.threads import Workers

_DESCRIBERS = {"sift": describe_sift, "liop": describe_liop}
_FEATURES_PER_PIECE = 256
_ORDINARY_DEVIATION = 0.22  # of a well-exposed photograph's grey values


class NativeExtractor:
    def __init__(self, grey: np.ndarray, detector: str, workers: Workers) -> None:
        self._workers = workers
        self._space = build_scale_space(_with_ordinary_contrast(grey), workers)
        self.keypoints = find_keypoints(self._space, DETECTORS[detector], 1.0, workers)[:, :3]

    def find_frames(self, keypoints: np.ndarray, affine_shape: bool) -> tuple[np.ndarray, np.ndarray]:
        order = _nearby_together(keypoints[:, 1], keypoints[:, 2])
        counts = np.empty(len(keypoints), np.int64)
        frames = np.empty((len(keypoints), MAX_ORIENTATIONS, 4))

        def work(start: int, stop: int) -> None:
            rows = order[start:stop]
            counts[rows], frames[rows] = find_frames(self._space.pyramid, keypoints[rows], affine_shape)

        self._workers.split(work, len(keypoints), _FEATURES_PER_PIECE)
        owners, ranks = np.nonzero(np.arange(MAX_ORIENTATIONS) < counts[:, None])
        return owners, frames[owners, ranks].reshape(-1, 2, 2)

    def describe(self, descriptor: str, keypoints: np.ndarray, frames: np.ndarray) -> np.ndarray:
        order = _nearby_together(keypoints[:, 1], keypoints[:, 2])

        def work(start: int, stop: int) -> np.ndarray:
            rows = order[start:stop]
            return _DESCRIBERS[descriptor](self._space.pyramid, keypoints[rows, :2], frames[rows])

        return np.concatenate(self._workers.split(work, len(order), _FEATURES_PER_PIECE))[np.argsort(order)]

    def close(self) -> None:
        del self._space


def _with_ordinary_contrast(grey: np.ndarray) -> np.ndarray:
    """So that a dark or flat copy of an image has the same features, and sums stay in float32's range."""
    stretched = grey - np.float32(grey.mean())
    stretched /= max(stretched.max(), -stretched.min())
    squares = np.einsum("ij,ij->i", stretched, stretched).sum(dtype=np.float64)
    stretched *= np.float32(_ORDINARY_DEVIATION / np.sqrt(squares / grey.size))
    return stretched


def _nearby_together(rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """An order in which consecutive features read the same parts of the scale space."""
    return np.argsort(np.floor(np.log2(scales)) * 1e9 + rows)
