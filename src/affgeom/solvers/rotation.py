"""A camera that only turned."""

import numpy as np


def rotation_between(rays1: np.ndarray, rays2: np.ndarray) -> np.ndarray:
    """The rotation that best turns the first rays onto the second; both are (N, 3)."""
    lengths = np.linalg.norm(rays1, axis=1, keepdims=True) * np.linalg.norm(rays2, axis=1, keepdims=True)
    U, _, Vt = np.linalg.svd(rays2.T @ (rays1 / lengths))
    return U @ np.diag([1, 1, np.linalg.det(U @ Vt)]) @ Vt


def calibration_of_rotation(H: np.ndarray) -> np.ndarray | None:
    """The K with square pixels that comes nearest to making K^-1 H K a rotation, if it is real."""
    H = H / np.cbrt(np.linalg.det(H))
    # H keeps the conic K^-T K^-1, which is a combination of these.
    conics = np.zeros((4, 3, 3))
    conics[0, [0, 1], [0, 1]] = conics[1, [0, 2], [2, 0]] = conics[2, [1, 2], [2, 1]] = conics[3, 2, 2] = 1
    changes = (H.T @ conics @ H - conics).reshape(4, 9).T
    x, y, constant = np.linalg.lstsq(changes[:, 1:], -changes[:, 0], rcond=None)[0]
    if not (squared := constant - x * x - y * y) > 1e-6:
        return None
    return np.array([[np.sqrt(squared), 0, -x], [0, np.sqrt(squared), -y], [0, 0, 1]])
