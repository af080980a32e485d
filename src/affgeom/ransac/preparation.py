"""From pixels to the loop's `Data`, and from its models back to pixels."""

from dataclasses import dataclass, replace

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.data import COLUMNS, SHARE, WEIGHT, Data, lay_out
from affgeom.ransac.normalization import find_normalization
from affgeom.ransac.repeats import discount_repeats
from affgeom.ransac.trust import neighbour_trust
from affgeom.solvers.problems import ESSENTIAL, ESSENTIAL_FOCAL, HOMOGRAPHY

NO_FRAMES = np.zeros((4, 9))


@dataclass(frozen=True)
class Normalized:
    """The loop's data, and how they came from the caller's."""

    data: Data
    rows: np.ndarray  # the caller's row behind each of `data.points`
    centre: np.ndarray  # (x1, y1, x2, y2) in pixels
    scale: float  # pixels to a unit
    whole_pixels: bool  # the coordinates were rounded

    def to_pixels(self, problem: int, model: np.ndarray) -> np.ndarray:
        """A scored model as H or F in pixels."""
        x1, y1, x2, y2 = self.centre.tolist()
        s = self.scale
        left = (
            [[s, 0, x2], [0, s, y2], [0, 0, 1]]
            if problem == HOMOGRAPHY
            else [[1, 0, 0], [0, 1, 0], [-x2, -y2, s]]
        )
        return np.dot(left, model.reshape(3, 3)).dot([[1, 0, -x1], [0, 1, -y1], [0, 0, s]])


@kernel
def _normalize_points(coordinates: np.ndarray, centre: np.ndarray, scale: float, points: np.ndarray) -> bool:
    """Returns whether all coordinates are whole numbers."""
    for i in range(len(points)):
        for column in range(4):
            points[i, column] = (coordinates[i, column] - centre[column]) * (1 / scale)
        points[i, WEIGHT] = points[i, SHARE] = 1.0
    whole = 0
    while whole < coordinates.size and coordinates[whole // 4, whole % 4] % 1 == 0:
        whole += 1
    return whole == coordinates.size


def calibration_frames(centre: np.ndarray, scale: float, K1: np.ndarray, K2: np.ndarray) -> np.ndarray:
    """`Data.frames` for two cameras."""
    inner = np.array([K2, K1])
    inner[:, :2, 2] -= centre.reshape(2, 2)[::-1]
    inner[:, :2] /= scale
    inner[0] = inner[0].T.copy()
    return np.concatenate([np.linalg.inv(inner), inner]).reshape(4, 9)


def _take(rows: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array.take(rows, 0) if len(array) else array for array in arrays]


def normalize_matches(
    problem: int,
    coordinates: np.ndarray,
    affinities: np.ndarray,
    scores: np.ndarray | None,
    cameras: tuple[np.ndarray, ...],
    discount: bool,
    state: np.ndarray,
) -> Normalized:
    """`coordinates` and `affinities` are (N, 4). For E+f, `cameras` give the principal points."""
    rows = np.arange(len(coordinates))
    if scores is not None:
        rows, coordinates, affinities = _take(
            np.argsort(-scores, kind="stable"), rows, coordinates, affinities
        )

    centre, frames = np.zeros(4), NO_FRAMES
    if problem == ESSENTIAL_FOCAL:
        centre = np.concatenate([K[:2, 2] for K in cameras])
    scale = find_normalization(coordinates, centre, problem == ESSENTIAL_FOCAL)
    if problem == ESSENTIAL:
        frames = calibration_frames(centre, scale, *cameras)
    points = np.empty((len(coordinates), COLUMNS))
    whole_pixels = _normalize_points(coordinates, centre, scale, points)

    if discount:
        distinct = discount_repeats(points)
        rows, points, affinities = _take(distinct, rows, points, affinities)
    return Normalized(lay_out(problem, points, affinities, frames, state), rows, centre, scale, whole_pixels)


def weigh_by_neighbours(normalized: Normalized, state: np.ndarray) -> Normalized:
    """The matches weighted by their neighbours' trust, and ranked by it before their earlier order."""
    data = normalized.data
    points = data.points.copy()
    points[:, WEIGHT], grades = neighbour_trust(points, data.affinities)
    rows, points, affinities = _take(
        np.argsort(grades, kind="stable"), normalized.rows, points, data.affinities
    )
    return replace(normalized, data=lay_out(data.problem, points, affinities, data.frames, state), rows=rows)
