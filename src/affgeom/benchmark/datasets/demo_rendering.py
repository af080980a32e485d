"""Views of textured rectangles with exact geometry, as a simple camera would record them."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from affgeom.benchmark.datasets.pairs import Size, resizing

_OVERSAMPLING = 2
_BACKGROUND = 0.45
_READ_NOISE, _SHOT_NOISE = 1.0, 0.02  # variance in grey levels squared: a constant, and a share of the signal


@dataclass(frozen=True, eq=False)
class Panel:
    """A grey texture stretched from its top left `corner` along `across` and `down`."""

    texture: np.ndarray
    corner: np.ndarray
    across: np.ndarray
    down: np.ndarray


@dataclass(frozen=True, eq=False)
class Camera:
    """X_camera = R X_world + t."""

    K: np.ndarray
    R: np.ndarray
    t: np.ndarray
    size: Size

    def homography(self, panel: Panel) -> np.ndarray:
        """From the panel's unit square to pixels. The third coordinate is the depth."""
        return self.K @ np.column_stack(
            [self.R @ panel.across, self.R @ panel.down, self.R @ panel.corner + self.t]
        )


def aim_camera(centre: np.ndarray, target: np.ndarray, roll: float, focal: float, size: Size) -> Camera:
    """A camera in a world whose y axis points down. `focal` is in image widths, `roll` in radians."""
    forward = (target - centre) / np.linalg.norm(target - centre)
    right = np.cross([np.sin(roll), np.cos(roll), 0], forward)
    right /= np.linalg.norm(right)
    R = np.array([right, np.cross(forward, right), forward])
    K = np.array(
        [[focal * size[0], 0, (size[0] - 1) / 2], [0, focal * size[0], (size[1] - 1) / 2], [0, 0, 1]]
    )
    return Camera(K, R, -R @ centre, size)


def _bounds(to_pixels: np.ndarray, size: Size) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that a panel may cover: all of them if it reaches behind the camera."""
    corners = np.array([[0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]]) @ to_pixels.T
    if (corners[:, 2] <= 0).any():
        return np.zeros(2, int), np.array(size)
    points = corners[:, :2] / corners[:, 2:]
    return points.min(axis=0).clip(0, size).astype(int), (points.max(axis=0) + 2).clip(0, size).astype(int)


def _draw(panel: Panel, to_pixels: np.ndarray, image: np.ndarray, nearness: np.ndarray) -> None:
    """Paint the panel where its inverse depth exceeds `nearness`."""
    (left, top), (right, bottom) = _bounds(to_pixels, (image.shape[1], image.shape[0]))
    if left >= right or top >= bottom:
        return
    x, y = np.arange(left, right, dtype=np.float32), np.arange(top, bottom, dtype=np.float32)[:, None]
    u, v, w = (a * x + (b * y + c) for a, b, c in np.linalg.inv(to_pixels).astype(np.float32))
    region = np.s_[top:bottom, left:right]
    seen = (w > nearness[region]) & (u >= 0) & (u <= w) & (v >= 0) & (v <= w)
    np.copyto(w, 1, where=~seen)
    height, width = panel.texture.shape
    colours = cv2.remap(
        panel.texture,
        u / w * width - 0.5,
        v / w * height - 0.5,
        cv2.INTER_LINEAR,
        borderMode=cv2.BORDER_REPLICATE,
    )
    np.copyto(image[region], colours, where=seen)
    np.copyto(nearness[region], w, where=seen)


def render(
    panels: Sequence[Panel], camera: Camera, rng: np.random.Generator, hardship: float = 0.0
) -> np.ndarray:
    """An 8-bit image. `hardship`, from 0 to 1, brings more blur, more noise and another exposure."""
    fine = (_OVERSAMPLING * camera.size[0], _OVERSAMPLING * camera.size[1])
    image, nearness = np.full(fine[::-1], _BACKGROUND, np.float32), np.zeros(fine[::-1], np.float32)
    for panel in panels:
        _draw(panel, resizing(camera.size, fine) @ camera.homography(panel), image, nearness)
    image = cv2.GaussianBlur(image, (0, 0), _OVERSAMPLING * (0.35 + 0.35 * hardship))
    image = cv2.resize(image, camera.size, interpolation=cv2.INTER_AREA)
    signal = 255 * (1 - 0.4 * hardship * rng.random()) * image ** np.exp(hardship * rng.uniform(-0.3, 0.3))
    deviation = (1 + hardship) * np.sqrt(_READ_NOISE + _SHOT_NOISE * signal)
    return np.round(signal + deviation * rng.standard_normal(signal.shape)).clip(0, 255).astype(np.uint8)
