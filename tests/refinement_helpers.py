"""Image pairs computed from a formula, so that their truth owes nothing to any interpolation."""

import numpy as np

from affgeom import Matches


def rotation(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, -s], [s, c]])


def render_waves(size, to_surface, seed=0, shortest=8.0):
    """A sum of plane waves seen through the linear map `to_surface` about the image's centre."""
    rng = np.random.default_rng(seed)
    frequencies = 2 * np.pi / (shortest * 5 ** rng.random(40))
    directions, phases = rng.uniform(0, 2 * np.pi, (2, 40))
    along_x, along_y = to_surface.T @ (frequencies * np.array([np.cos(directions), np.sin(directions)]))
    ticks = np.arange(size) - (size - 1) / 2
    waves = np.exp(1j * (np.outer(ticks, along_y) + phases)) @ np.exp(1j * np.outer(along_x, ticks))
    return 0.5 + 0.022 * waves.real


def make_pair(affinity, size=128, seed=0, shortest=8.0):
    """Two noiseless images related by `affinity` about their centres, with waves that both resolve."""
    shortest /= min(np.linalg.svd(affinity, compute_uv=False)[-1], 1)
    return tuple(render_waves(size, m, seed, shortest) for m in (np.eye(2), np.linalg.inv(affinity)))


def true_matches(affinity, size=128, count=12, spread=20.0, seed=0):
    """Exact matches that lie within about `spread` pixels of the centre in both images."""
    reach = spread / max(np.linalg.norm(affinity, 2), 1)
    offsets = np.random.default_rng(seed).uniform(-reach, reach, (count, 2))
    centre = (size - 1) / 2
    return Matches(centre + offsets, centre + offsets @ affinity.T, np.tile(affinity, (count, 1, 1)))


def disturb(matches, affinity_noise=0.08, point_noise=0.7, seed=1):
    """The matches as a detector would give them."""
    rng = np.random.default_rng(seed)
    errors = np.eye(2) + rng.normal(0, affinity_noise, matches.affinities.shape)
    points2 = matches.points2 + rng.normal(0, point_noise, matches.points2.shape)
    return Matches(matches.points1, points2, matches.affinities @ errors)


def add_noise(images, deviation, seed=0):
    """`deviation` is a number or a function of the intensity."""
    rng = np.random.default_rng(seed)
    return [
        image + (deviation(image) if callable(deviation) else deviation) * rng.standard_normal(image.shape)
        for image in images
    ]


def affinity_errors(matches, truth):
    norms = np.linalg.norm(truth.affinities, axis=(1, 2))
    return np.linalg.norm(matches.affinities - truth.affinities, axis=(1, 2)) / norms


def point_errors(matches, truth):
    return np.linalg.norm(matches.points2 - truth.points2, axis=1)


def parameters(matches):
    """In the order of the covariances."""
    return np.hstack([matches.affinities.reshape(-1, 4), matches.points2])
