"""Generated two-view scenes with exact geometry, for tests and benchmarks."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from affgeom.matches import Matches

IMAGE_SIZE = (1024, 768)


@dataclass(frozen=True)
class Scene:
    """Matches and their truth. `H` is that of the scene's main plane; both views share `K`."""

    matches: Matches
    inliers: np.ndarray
    K: np.ndarray
    R: np.ndarray
    t: np.ndarray
    H: np.ndarray

    @property
    def E(self) -> np.ndarray:
        return np.cross(np.eye(3), self.t) @ self.R

    @property
    def F(self) -> np.ndarray:
        inverse = np.linalg.inv(self.K)
        return inverse.T @ self.E @ inverse


def transfer(homographies: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's image under its own homography, and the Jacobian there."""
    image = np.einsum("nij,nj->ni", homographies[:, :, :2], points) + homographies[:, :, 2]
    mapped = image[:, :2] / image[:, 2:]
    jacobians = homographies[:, :2, :2] - mapped[:, :, None] * homographies[:, 2:, :2]
    return mapped, jacobians / image[:, 2, None, None]


def _turn(angle: float | np.ndarray) -> np.ndarray:
    """The 2x2 rotation by each angle."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos, -sin, sin, cos], axis=-1).reshape(*np.shape(angle), 2, 2)


def _looking_along(direction: np.ndarray, roll: float) -> np.ndarray:
    """A camera's rotation. Importing scipy's rotations would add a fifth to the start of a workflow's job."""
    axis = np.cross(direction, [0, 0, 1])
    sine = np.linalg.norm(axis)
    facing = cv2.Rodrigues(axis / sine * np.arctan2(sine, direction[2]))[0]
    return cv2.Rodrigues(np.array([0, 0, roll]))[0] @ facing


def make_scene(
    seed: int,
    count: int = 300,
    *,
    inlier_ratio: float = 1.0,
    noise: float = 0.0,
    affine_noise: float = 0.0,
    planar_share: float = 0.0,
    baseline: float = 0.3,
    focal_length: float = 900.0,
    depth_spread: float = 0.4,
) -> Scene:
    """Surface patches at a depth of about one, seen by two cameras. Rows are in random order.

    noise: standard deviation of all four pixel coordinates.
    affine_noise: root mean square of the affinities' relative Frobenius error.
    planar_share: the share of inliers on the plane of `H`; use 1 for a homography problem.
    """
    rng = np.random.default_rng(seed)
    size = np.array(IMAGE_SIZE)
    K = np.array([[focal_length, 0, (size[0] - 1) / 2], [0, focal_length, (size[1] - 1) / 2], [0, 0, 1]])
    inverse = np.linalg.inv(K)

    direction = rng.normal(size=3) * (1, 1, 0.5)
    centre = baseline * direction / np.linalg.norm(direction)
    target = np.array([*rng.normal(0, 100 / focal_length, 2), 1])
    R = _looking_along(target - centre, roll=rng.normal(0, 0.2))
    t = -R @ centre

    points1 = rng.uniform(0, size - 1, (count, 2))
    rays = np.column_stack([points1, np.ones(count)]) @ inverse.T
    depths = 1 + depth_spread * rng.uniform(-1, 1, count)
    normals = np.column_stack([rng.uniform(-0.5, 0.5, (count, 2)), np.ones(count)])
    planes = normals / (depths * np.sum(normals * rays, axis=1))[:, None]
    main_plane = np.array([*rng.uniform(-0.4, 0.4, 2), 1])
    planes[rng.permutation(count) < planar_share * count] = main_plane
    points2, affinities = transfer(K @ (R + t[:, None] * planes[:, None, :]) @ inverse, points1)

    inliers = rng.permutation(count) < round(inlier_ratio * count)
    wrong = np.count_nonzero(~inliers)
    points2[~inliers] = rng.uniform(0, size - 1, (wrong, 2))
    turns = _turn(rng.uniform(-np.pi, np.pi, count))
    affinities[~inliers] = turns[~inliers] * np.exp(rng.normal(0, 0.3, (wrong, 1, 2)))

    magnitudes = np.linalg.norm(affinities, axis=(1, 2), keepdims=True)
    matches = Matches(
        points1 + rng.normal(0, noise, (count, 2)),
        points2 + rng.normal(0, noise, (count, 2)),
        affinities + magnitudes * rng.normal(0, affine_noise / 2, (count, 2, 2)),
    )
    return Scene(matches, inliers, K, R, t, K @ (R + np.outer(t, main_plane)) @ inverse)


def make_affine_scene(seed: int, count: int = 300, *, kind: str = "affine", **settings: float) -> Scene:
    """A planar `make_scene` whose `H` is of the named model, an affine one. Its cameras mean nothing."""
    settings = {**settings, "planar_share": 1.0}
    scene, exact = make_scene(seed, count, **settings), make_scene(seed, count, planar_share=1.0).matches
    rng, centre = np.random.default_rng([seed, 1]), np.array(IMAGE_SIZE) / 2
    turn = _turn(rng.uniform(-np.pi, np.pi))
    A = {"translation": np.eye(2), "rigid": turn}.get(kind, turn * np.exp(rng.normal(0, 0.2)))
    if kind == "affine":
        A = A @ (np.eye(2) + rng.normal(0, 0.15, (2, 2)))
    H = np.vstack([np.column_stack([A, centre + rng.normal(0, 50, 2) - A @ centre]), [0, 0, 1]])
    # The inliers keep their noise, on top of the new map in place of the homography.
    true, matches = scene.inliers, scene.matches[:]
    assert matches.affinities is not None and exact.affinities is not None
    matches.points2[true] += (exact.points1 @ A.T + H[:2, 2] - exact.points2)[true]
    matches.affinities[true] = A @ np.linalg.solve(exact.affinities[true], matches.affinities[true])
    return replace(scene, matches=matches, H=H)
