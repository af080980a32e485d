"""Carrying points, models and their covariances between pixels and well-conditioned coordinates."""

import numpy as np

from affgeom.solvers.problems import HOMOGRAPHY


def centring(points: np.ndarray) -> np.ndarray:
    """The similarity that moves the points' mean to the origin and their mean distance from it to one."""
    centre = points.mean(axis=0)
    scale = np.linalg.norm(points - centre, axis=1).mean() or 1.0
    return np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, scale]]) / scale


def transform(T: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points under the affine 3x3 matrix T."""
    return points @ T[:2, :2].T + T[:2, 2]


def model_map(problem: int, T1: np.ndarray, T2: np.ndarray) -> np.ndarray:
    """(9, 9): what becomes of a row-major H or F when the images' points are mapped by T1 and T2."""
    return np.kron(T2 if problem == HOMOGRAPHY else np.linalg.inv(T2).T, np.linalg.inv(T1).T)


def unit_norm_factor(mapping: np.ndarray, model: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Given L, with L L' the covariance of `model`, the same for `mapping @ model` scaled to unit norm."""
    mapped = mapping @ model
    norm = np.linalg.norm(mapped)
    unit, moved = mapped / norm, mapping @ factor / norm
    return moved - np.outer(unit, unit @ moved)


def match_map(T1: np.ndarray, T2: np.ndarray) -> np.ndarray:
    """(8, 8): the Jacobian of a correspondence when the images' points are mapped by T1 and T2."""
    mapping = np.zeros((8, 8))
    mapping[:2, :2], mapping[2:4, 2:4] = T1[:2, :2], T2[:2, :2]
    mapping[4:, 4:] = np.kron(T2[:2, :2], np.linalg.inv(T1[:2, :2]).T)
    return mapping
