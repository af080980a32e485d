"""Camera motion from a matrix and the rays that support it. Rays are (N, 3), in calibrated coordinates."""

import numpy as np

_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


def cross_product_matrix(t: np.ndarray) -> np.ndarray:
    return np.array([[0, -t[2], t[1]], [t[2], 0, -t[0]], [-t[1], t[0], 0]])


def pose_from_essential(
    E: np.ndarray, rays1: np.ndarray, rays2: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Of E's four poses, the one with the most points in front of both cameras, and their number."""
    U, _, Vt = np.linalg.svd(E)
    t = U[:, 2]
    poses = []
    for turn in (_QUARTER_TURN, _QUARTER_TURN.T):
        R = U @ turn @ Vt
        R *= np.sign(np.linalg.det(R))
        turned = rays1 @ R.T
        # The signs of the depths that best solve depth2 * ray2 = depth1 * turned + t.
        between, along1, along2 = np.einsum("ni,ni->n", turned, rays2), turned @ t, rays2 @ t
        depth1 = between * along2 - np.einsum("ni,ni->n", rays2, rays2) * along1
        depth2 = np.einsum("ni,ni->n", turned, turned) * along2 - between * along1
        poses.append((R, t, int(np.count_nonzero((depth1 > 0) & (depth2 > 0)))))
        poses.append((R, -t, int(np.count_nonzero((depth1 < 0) & (depth2 < 0)))))
    return max(poses, key=lambda pose: pose[2])


def rotation_between(rays1: np.ndarray, rays2: np.ndarray) -> np.ndarray:
    """The rotation that best turns the first rays onto the second."""
    lengths = np.linalg.norm(rays1, axis=1, keepdims=True) * np.linalg.norm(rays2, axis=1, keepdims=True)
    U, _, Vt = np.linalg.svd(rays2.T @ (rays1 / lengths))
    return U @ np.diag([1, 1, np.linalg.det(U @ Vt)]) @ Vt
