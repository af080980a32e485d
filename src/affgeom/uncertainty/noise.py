"""How widely a robust fit scatters, read from the residuals within its cutoff."""

import numpy as np

_LIMIT_QUANTILES = (np.arange(16) + 0.5) / 16


def _kept_share_of_variance(observed: float, limits: np.ndarray, dimension: int) -> float:
    """`observed` over the variance of the Gaussian that, cut off at these norms, would leave as much."""
    from scipy.optimize import brentq
    from scipy.special import gammainc

    squared_limits = np.quantile(limits, _LIMIT_QUANTILES) ** 2 / observed

    def kept(growth: float) -> float:
        cut = squared_limits / (2 * growth)
        return float(np.mean(gammainc(dimension / 2 + 1, cut) / gammainc(dimension / 2, cut)))

    # Residuals that fill the cutoff evenly only say that the noise is large: stop at a sigma of one cutoff.
    largest = max(float(np.median(squared_limits)), 1.0)
    if largest * kept(largest) <= 1:
        return kept(largest)
    return (
        1.0 if kept(1) >= 1 else kept(brentq(lambda growth: growth * kept(growth) - 1, 1, largest, rtol=1e-6))
    )


def effective_variance(residuals: np.ndarray, limits: np.ndarray, peak: float, parameters: int) -> float:
    """The variance that, put in the least-squares formula, gives the covariance of the robust fit.

    That is Huber's E[psi^2] / E[psi']^2, for psi = r / (1 + peak |r|^2 / limit^2)^2 within the limit and zero
    beyond. residuals: (N, m). limits: (N,).
    """
    count, dimension = residuals.shape
    redundancy = residuals.size - parameters
    squares = np.sum(residuals**2, axis=1) * (residuals.size / redundancy)  # a fit shrinks its residuals
    if not squares.any():
        return 0.0
    stretch = 1 + peak * squares / limits**2
    slopes = (1 - 4 / dimension * (1 - 1 / stretch)) / stretch**2
    # The jump of psi at the cutoff takes from the mean slope, in proportion to the density there.
    kept = _kept_share_of_variance(squares.mean() / dimension, limits, dimension)
    slope = max(slopes.mean() - (1 - kept) / (1 + peak) ** 2, 0.1 * np.mean(stretch**-2))
    return float(np.sum(squares / stretch**4) / (count * dimension) / slope**2)
