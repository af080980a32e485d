"""The demo's walls and rooms, and where cameras stand in them. The y axis points down."""

from collections.abc import Sequence

import numpy as np

from affgeom.benchmark.datasets.demo_rendering import Camera, Panel, aim_camera
from affgeom.benchmark.datasets.pairs import Size

X, Y, Z = np.eye(3)

_BOX_SLOTS = [(x, z) for z in (-0.6, 0.7) for x in (-1.5, -0.5, 0.5, 1.5)]
_TEXELS_PER_UNIT = 170


def _crop(photograph: np.ndarray, width: float, height: float, rng: np.random.Generator) -> np.ndarray:
    """A random piece, as sharp as the cameras can resolve if the photograph is large enough."""
    scale = min(_TEXELS_PER_UNIT, photograph.shape[1] / width, photograph.shape[0] / height)
    columns, rows = int(scale * width), int(scale * height)
    top, left = rng.integers(0, np.subtract(photograph.shape, (rows, columns)) + 1)
    return np.ascontiguousarray(photograph[top : top + rows, left : left + columns])


def _panel(
    photograph: np.ndarray, corner: np.ndarray, across: np.ndarray, down: np.ndarray, rng: np.random.Generator
) -> Panel:
    texture = _crop(photograph, float(np.linalg.norm(across)), float(np.linalg.norm(down)), rng)
    return Panel(texture, corner, across, down)


def make_wall(photograph: np.ndarray) -> Panel:
    """The whole photograph, on the plane z = 0 and about 4 by 3 units."""
    height, width = np.array(photograph.shape) * np.sqrt(12 / photograph.size)
    return Panel(photograph, -(width * X + height * Y) / 2, width * X, height * Y)


def make_clutter(photograph: np.ndarray, count: int, rng: np.random.Generator) -> list[Panel]:
    """Scraps of the wall's photograph in front of it. Drawn anew for each view, they cause wrong matches."""
    scraps = []
    for angle in rng.uniform(-np.pi, np.pi, count):
        across, down = 0.5 * np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]])
        scraps.append(_panel(photograph, rng.uniform((-2, -1.5, -0.2), (2, 1.5, -0.05)), across, down, rng))
    return scraps


def _box(photographs: Sequence[np.ndarray], x: float, z: float, rng: np.random.Generator) -> list[Panel]:
    """The top and four sides of a box on the floor. Those at the back are taller."""
    width, depth = rng.uniform(0.55, 0.8, 2)
    height, angle = rng.uniform(0.5, 1.0) + 0.9 * (z > 0), rng.uniform(-0.8, 0.8)
    along = width * (np.cos(angle) * X + np.sin(angle) * Z)
    back = depth * (np.cos(angle) * Z - np.sin(angle) * X)
    corner = np.array([x, 1 - height, z + rng.uniform(-0.3, 0.3)]) - (along + back) / 2
    faces = [(corner + back, along, -back)]
    for edge in (along, back, -along, -back):
        faces.append((corner, edge, height * Y))
        corner = corner + edge
    return [_panel(photographs[int(rng.integers(len(photographs)))], *face, rng) for face in faces]


def make_room(photographs: Sequence[np.ndarray], rng: np.random.Generator) -> list[Panel]:
    """Boxes before a folding screen. Pieces of a photograph may recur, as windows do on a house."""
    order = [photographs[index] for index in rng.permutation(len(photographs))]
    hinges = [
        np.array([x, -2.2, z + rng.uniform(-0.3, 0.3)])
        for x, z in ((-4, 0.6), (-1.5, 2.4), (1.5, 2.4), (4, 0.6))
    ]
    panels = [_panel(order[i], hinges[i], hinges[i + 1] - hinges[i], 3.2 * Y, rng) for i in range(3)]
    panels.append(_panel(order[-1], np.array([-4, 1, 3]), 8 * X, -6 * Z, rng))
    return panels + [face for x, z in _BOX_SLOTS for face in _box(photographs, x, z, rng)]


def wall_camera(tilt: float, size: Size, rng: np.random.Generator) -> Camera:
    """It sees the wall `tilt` radians off its normal. Zoom and roll grow with that."""
    bearing = rng.uniform(-np.pi, np.pi)
    direction = np.sin(tilt) * (np.cos(bearing) * X + np.sin(bearing) * Y) - np.cos(tilt) * Z
    target = rng.uniform(-0.3, 0.3, 3) * (1, 1, 0)
    distance = 4.2 * np.exp(tilt * rng.uniform(-0.2, 0.4))
    return aim_camera(target + distance * direction, target, tilt * rng.uniform(-1, 1), 1.1, size)


def room_camera(bearing: float, size: Size, rng: np.random.Generator) -> Camera:
    """It looks into the room from this bearing. Distance and aim vary, or the focal length would be lost."""
    centre = rng.uniform(3.6, 4.8) * (np.sin(bearing) * X - np.cos(bearing) * Z) - rng.uniform(0.5, 1.5) * Y
    return aim_camera(centre, rng.uniform(-0.45, 0.45, 3), rng.normal(0, 0.12), 0.9, size)
