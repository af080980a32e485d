"""Reference geometry in plain numpy, independent of the kernels."""

import numpy as np


def homogeneous(points):
    return np.column_stack([points, np.ones(len(points))])


def transfer(H, points):
    mapped = homogeneous(points) @ H.T
    return mapped[:, :2] / mapped[:, 2:]


def transfer_errors(H, points1, points2):
    return np.linalg.norm(transfer(H, points1) - points2, axis=1)


def sampson_distances(F, points1, points2):
    lines2, lines1 = homogeneous(points1) @ F.T, homogeneous(points2) @ F
    algebraic = np.sum(lines2 * homogeneous(points2), axis=1)
    return np.abs(algebraic) / np.linalg.norm(np.hstack([lines1[:, :2], lines2[:, :2]]), axis=1)


def matrix_distance(a, b):
    """Between two matrices that are defined up to scale and sign."""
    a, b = np.ravel(a) / np.linalg.norm(a), np.ravel(b) / np.linalg.norm(b)
    return min(np.linalg.norm(a - b), np.linalg.norm(a + b))
