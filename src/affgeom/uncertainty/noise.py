"""The noise level behind residuals that were cut off at a threshold."""

import numpy as np

# Residuals that fill the threshold evenly say nothing more about the noise than that it is large.
_LARGEST_SIGMA_OVER_THRESHOLD = 1.0


def effective_variance(residuals: np.ndarray, limits: np.ndarray, parameters: int) -> float:
    """The variance that, through the least-squares formula, gives the scatter of the robust fit.

    residuals: (N, m), Gaussian but for being kept only where their norm is below `limits`, (N,).
    """
    from scipy.optimize import brentq
    from scipy.special import gammainc

    half = residuals.shape[1] / 2
    observed = float(np.sum(residuals**2)) / (residuals.size - parameters)
    limits = np.quantile(limits, (np.arange(16) + 0.5) / 16)

    def kept_share_of_variance(variance: float) -> float:
        cut = limits**2 / (2 * variance)
        return float(np.mean(gammainc(half + 1, cut) / gammainc(half, cut)))

    def excess(variance: float) -> float:
        return variance * kept_share_of_variance(variance) - observed

    largest = (_LARGEST_SIGMA_OVER_THRESHOLD * np.median(limits)) ** 2
    if observed == 0 or observed >= largest or excess(observed) >= 0:
        return observed
    variance = largest if excess(largest) <= 0 else brentq(excess, observed, largest, rtol=1e-6, xtol=1e-300)
    return variance / kept_share_of_variance(variance)
