"""Shared by the tests of the converters, `affgeom.cv` and the command line."""

import cv2
import numpy as np

SIZE = (320, 240)


def texture(seed=0, size=SIZE):
    """Blobs of several sizes, as a uint8 image."""
    noise = np.random.default_rng(seed).normal(size=(3, size[1], size[0]))
    layers = sum(
        sigma * cv2.GaussianBlur(layer, (0, 0), sigma) for layer, sigma in zip(noise, (2, 4, 8), strict=True)
    )
    return cv2.normalize(layers, None, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)


def warped_pair(degrees=35, zoom=1.25, shear=0.0):
    """Two images, and the affine 3x3 map between them."""
    H = np.vstack([cv2.getRotationMatrix2D((160, 120), degrees, zoom), (0, 0, 1)])
    H = H @ [[1, shear, -120 * shear], [0, 1, 0], [0, 0, 1]]
    image = texture()
    return image, cv2.warpPerspective(image, H, SIZE, flags=cv2.INTER_CUBIC), H


def transfer(H, points):
    return cv2.perspectiveTransform(np.asarray(points, float)[:, None], H)[:, 0]


def sampson(F, points1, points2):
    x1, x2 = (np.column_stack([points, np.ones(len(points))]) for points in (points1, points2))
    gradients = np.hstack([(x1 @ F.T)[:, :2], (x2 @ F)[:, :2]])
    return np.abs(np.sum(x2 * (x1 @ F.T), axis=1)) / np.linalg.norm(gradients, axis=1)


def degrees_between(R1, R2):
    return np.degrees(np.linalg.norm(cv2.Rodrigues(np.asarray(R1) @ np.asarray(R2).T)[0]))
