"""From pixels to the loop's `Data`, and from its models back to pixels."""

from dataclasses import dataclass

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.data import BLOCK, WEIGHT, Data, shuffle_into_blocks, to_solved
from affgeom.ransac.normalization import find_normalization
from affgeom.ransac.ranking import rank_by_evidence
from affgeom.solvers.problems import ESSENTIAL, ESSENTIAL_FOCAL, HOMOGRAPHY

NO_AFFINITIES = np.zeros((0, 4))
NO_FRAMES = np.zeros((4, 9))


@dataclass(frozen=True)
class Normalized:
    """The loop's data, and how they came from the caller's."""

    data: Data
    rows: np.ndarray  # the caller's row behind each of `data.points`
    centre: np.ndarray  # (x1, y1, x2, y2) in pixels
    scale: float  # pixels to a unit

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

    def to_solver(self, model: np.ndarray) -> np.ndarray:
        """A scored model in its solver's coordinates."""
        solved = model.copy()
        to_solved(self.data.problem, self.data.frames, solved)
        return solved


@kernel
def _normalize_points(coordinates: np.ndarray, centre: np.ndarray, scale: float, points: np.ndarray) -> None:
    for i in range(len(points)):
        for column in range(4):
            points[i, column] = (coordinates[i, column] - centre[column]) * (1 / scale)
        points[i, WEIGHT] = 1.0


def calibration_frames(centre: np.ndarray, scale: float, K1: np.ndarray, K2: np.ndarray) -> np.ndarray:
    """`Data.frames` for two cameras."""
    inner = np.array([K2, K1])
    inner[:, :2, 2] -= centre.reshape(2, 2)[::-1]
    inner[:, :2] /= scale
    inner[0] = inner[0].T.copy()
    return np.concatenate([np.linalg.inv(inner), inner]).reshape(4, 9)


def lay_out(
    problem: int, points: np.ndarray, affinities: np.ndarray, frames: np.ndarray, state: np.ndarray
) -> Data:
    ranks = np.zeros(len(points), np.int32)
    blocks = np.empty((-(-len(points) // BLOCK), 5, BLOCK), np.float32)
    shuffle_into_blocks(points, state, ranks, blocks)
    return Data(problem, points, affinities, blocks, ranks, frames)


def normalize_matches(
    problem: int,
    coordinates: np.ndarray,
    affinities: np.ndarray,
    scores: np.ndarray | None,
    cameras: tuple[np.ndarray, ...],
    weigh_evidence: bool,
    state: np.ndarray,
) -> Normalized:
    """`coordinates` and `affinities` are (N, 4). For E+f, `cameras` give the principal points."""
    rows = np.arange(len(coordinates))
    if scores is not None:
        rows = np.argsort(-scores, kind="stable")
        coordinates, affinities = coordinates[rows], affinities[rows] if len(affinities) else affinities

    centre, frames = np.zeros(4), NO_FRAMES
    if problem == ESSENTIAL_FOCAL:
        centre = np.concatenate([K[:2, 2] for K in cameras])
    scale = find_normalization(coordinates, centre, problem == ESSENTIAL_FOCAL)
    if problem == ESSENTIAL:
        frames = calibration_frames(centre, scale, *cameras)
    points = np.empty((len(coordinates), 5))
    _normalize_points(coordinates, centre, scale, points)

    if weigh_evidence:
        order = rank_by_evidence(points, affinities)
        rows, points = rows[order], points.take(order, 0)
        affinities = affinities.take(order, 0) if len(affinities) else affinities
    return Normalized(lay_out(problem, points, affinities, frames, state), rows, centre, scale)
