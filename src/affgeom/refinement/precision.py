"""How precise a converged match is: the covariance of the unknowns, carried over to A and the point."""

import numpy as np

from affgeom._jit import kernel, stack_zeros
from affgeom.refinement.affine import apply, invert
from affgeom.refinement.equations import (
    COLUMNS,
    UNKNOWNS,
    Workspace,
    factorise,
    mean_and_contrast,
    normal_equations,
    pixel_spacing,
    solve,
)
from affgeom.refinement.pyramid import Pyramid, level_for
from affgeom.refinement.window import Windows

# Along an edge or on a blank wall, all gradient is noise, which the two images do not share.
_MAX_NOISE_INFLATION = 8.0
# They do share the pixel staircase of a clean edge; this bounds the structure tensor's eigenvalue ratio.
_MAX_ANISOTROPY = 70.0


@kernel
def step_covariance(
    pyramids: tuple[Pyramid, Pyramid], windows: Windows, work: Workspace, normal: np.ndarray, out: np.ndarray
) -> bool:
    """out (6, 6) = the covariance of the geometric unknowns at unit variance factor. False without texture.

    The signal's gradients hold noise, so the inverse of the normal matrix N promises too much. The
    residuals show how much of N is noise. With S the remainder, the covariance is inv(S) N inv(S).
    """
    shared, lower = stack_zeros((COLUMNS, COLUMNS)), stack_zeros((UNKNOWNS, UNKNOWNS))
    share_of_g = _noise_of_signal(work)
    normal_equations(work, work.signal, shared)
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            shared[i, j] = normal[i, j] - (shared[i, j] if max(i, j) < 6 else 0.0)
    xx, xy, yy = shared[4, 4], shared[4, 5], shared[5, 5]
    if not (factorise(shared, lower) and (xx + yy) ** 2 < _MAX_ANISOTROPY * (xx * yy - xy * xy)):
        return False
    inflation, column = stack_zeros((UNKNOWNS, UNKNOWNS)), stack_zeros(UNKNOWNS)
    for i in range(UNKNOWNS):
        solve(lower, normal[i], column)
        for j in range(UNKNOWNS):
            inflation[j, i] = column[j]
    overlap = share_of_g * _samples_per_observation(pyramids[0], pixel_spacing(work.grid, windows.first))
    overlap += (1 - share_of_g) * _samples_per_observation(
        pyramids[1], pixel_spacing(work.grid, windows.second)
    )
    excess = 0.0
    for i in range(6):
        excess += inflation[i, i] - 1
        solve(lower, inflation[i], column)
        for j in range(6):
            out[i, j] = overlap * column[j]
    return excess < _MAX_NOISE_INFLATION


@kernel(fastmath=True)
def _noise_of_signal(work: Workspace) -> float:
    """Overwrite the signal with a likeness of its own noise. Returns g's mean share of the variance."""
    g, h = work.g, work.h
    ratio = (
        mean_and_contrast(g.values, work.grid.inside)[1] / mean_and_contrast(h.values, work.grid.inside)[1]
    ) ** 2
    total = np.float32(0)
    for k in range(len(work.signal)):
        share = g.variances[k] / (g.variances[k] + ratio * h.variances[k])
        work.signal[k] = work.residuals[k] * np.sqrt(share * (np.float32(1) - share))
        total += share
    return float(total) / len(work.signal)


@kernel
def _samples_per_observation(pyramid: Pyramid, spacing: float) -> float:
    """Interpolation and blur correlate the samples, so that this many count as one."""
    return max(1 / (spacing**2 * pyramid.noise_gains[level_for(pyramid, spacing)]), 1.0)


@kernel
def propagate(
    windows: Windows, point1: np.ndarray, covariance: np.ndarray, factor: float, out: np.ndarray
) -> None:
    """out = `factor` times the covariance of (a11, a12, a21, a22, x2, y2), from that of the unknowns.

    The match's map is second * B^2 * inverse(first). At B = I, the paper's Jacobian of B^2 is twice the
    identity, and the unknowns hold that two already.
    """
    back, second = invert(windows.first), windows.second
    x, y = apply(back, point1[0], point1[1])
    jacobian = stack_zeros((6, 6))
    for i in range(2):
        for m in range(2):
            outer = second[2 * i + m]
            jacobian[4 + i, 2 * m], jacobian[4 + i, 2 * m + 1], jacobian[4 + i, 4 + m] = (
                outer * x,
                outer * y,
                outer,
            )
            for j in range(2):
                jacobian[2 * i + j, 2 * m], jacobian[2 * i + j, 2 * m + 1] = (
                    outer * back[j],
                    outer * back[2 + j],
                )
    for i in range(6):
        for j in range(i + 1):
            total = 0.0
            for m in range(6):
                for n in range(6):
                    total += jacobian[i, m] * covariance[m, n] * jacobian[j, n]
            out[i, j] = out[j, i] = factor * total
