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


def essentials_of_plane(H: np.ndarray) -> list[np.ndarray]:
    """The two E = [t]x R for which a calibrated homography is R + t n'; none if it is a rotation.

    H keeps the length of every vector in the plane, which leaves two choices of that plane.
    """
    _, singular_values, Vt = np.linalg.svd(H)
    H = H / singular_values[1] * np.sign(np.linalg.det(H))
    largest, _, least = (singular_values / singular_values[1]) ** 2
    if largest - least < 1e-12:
        return []
    essentials = []
    for sign in (1, -1):
        kept = (np.sqrt(1 - least) * Vt[0] + sign * np.sqrt(largest - 1) * Vt[2]) / np.sqrt(largest - least)
        normal = cross_product_matrix(Vt[1]) @ kept
        t = H @ normal - cross_product_matrix(H @ Vt[1]) @ H @ kept
        essentials.append(cross_product_matrix(t / np.linalg.norm(t)) @ H)
    return essentials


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
