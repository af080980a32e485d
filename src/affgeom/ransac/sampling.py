"""Drawing minimal samples, and knowing when enough have been drawn."""

import math

import numpy as np

from affgeom._jit import kernel
from affgeom.ransac.randomness import draw_distinct
from affgeom.ransac.settings import GUIDED, PROSAC, Settings

_SMALLEST_POOL = 24


@kernel(inline=True)
def _levels(count: int) -> int:
    """Guided sampling takes turns among all matches, their best half, their best quarter, and so on."""
    levels = 1
    while count >> levels >= _SMALLEST_POOL and levels < 7:
        levels += 1
    return levels


@kernel
def _prosac_draws(pool: int, count: int, size: int, horizon: int) -> float:
    """How many samples PROSAC takes from the best `pool` matches (Chum and Matas, CVPR 2005).

    That is their share of `horizon` uniform samples, and one more for each match that has joined.
    """
    draws = float(horizon)
    for k in range(size):
        draws *= (pool - k) / (count - k)
    return draws + pool - size


@kernel(inline=True)
def draw_sample(
    settings: Settings, count: int, size: int, iteration: int, pool: int, state: np.ndarray, picks: np.ndarray
) -> int:
    """Fill `picks[:size]`. Takes PROSAC's pool so far, and returns it."""
    if settings.sampler == GUIDED:
        draw_distinct(state, count >> (_levels(count) - 1 - iteration % _levels(count)), size, picks)
        return pool
    if settings.sampler == PROSAC:
        pool = max(pool, size)
        while pool < count and _prosac_draws(pool, count, size, settings.max_iterations) < iteration:
            pool += 1
        if pool < count:
            draw_distinct(state, pool - 1, size - 1, picks)
            picks[size - 1] = pool - 1
            return pool
    draw_distinct(state, count, size, picks)
    return pool


@kernel
def _all_inlier_chance(inliers: int, pool: int, size: int) -> float:
    chance = 1.0
    for k in range(size):
        chance *= max(inliers - k, 0) / (pool - k)
    return chance


@kernel
def samples_needed(
    settings: Settings, errors: np.ndarray, cutoff: float, size: int, survival: float
) -> float:
    """To be confident of a sample of inliers whose model gets through, as it does with chance `survival`."""
    levels = _levels(len(errors)) if settings.sampler == GUIDED else 1
    chance, inliers, counted = 0.0, 0, 0
    for level in range(levels - 1, -1, -1):
        pool = len(errors) >> level
        for i in range(counted, pool):
            inliers += errors[i] < cutoff * cutoff
        counted = pool
        chance += _all_inlier_chance(inliers, pool, size) / levels
    if chance * survival < 1e-15:
        return math.inf
    return math.log(1 - settings.confidence) / math.log1p(-min(chance * survival, 1 - 1e-12))
