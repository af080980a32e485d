"""The trace of a minimal solution's covariance B^-1 A S A' B^-T, quick enough for every model of the loop."""

import math

import numpy as np

from affgeom._jit import kernel, stack_zeros
from affgeom.solvers.problems import degrees_of_freedom
from affgeom.uncertainty.jacobians import (
    MAX_CONSTRAINTS,
    constraint_count,
    constraint_jacobians,
    rows_per_match,
)
from affgeom.uncertainty.manifold import manifold_normals

_WIDTH = 9 + MAX_CONSTRAINTS
# For rows scaled to a largest entry of one; a smaller pivot is rounding error.
_SMALLEST_PIVOT = 1e-13


@kernel(fastmath=True)
def _normal_equations(by_model: np.ndarray, model: np.ndarray, system: np.ndarray) -> None:
    """[B'B + m m' | B'] for the least-squares null vector m of twelve rows, B acting only across m."""
    for row in range(MAX_CONSTRAINTS):
        residual = 0.0
        for i in range(9):
            residual += by_model[row, i] * model[i]
        for i in range(9):
            system[i, 9 + row] = by_model[row, i] - residual * model[i]
    for i in range(9):
        for j in range(i + 1):
            total = model[i] * model[j]
            for column in range(9, _WIDTH):
                total += system[i, column] * system[j, column]
            system[i, j] = system[j, i] = total


@kernel(fastmath=True)
def _solve(system: np.ndarray, solution: np.ndarray) -> bool:
    """Gaussian elimination of [B | C] with scaled partial pivoting. False if B is singular."""
    for i in range(9):
        largest = 0.0
        for j in range(9):
            if abs(system[i, j]) > largest:
                largest = abs(system[i, j])
        for j in range(_WIDTH):
            system[i, j] /= largest
    pivot_row = stack_zeros(_WIDTH)
    for k in range(9):
        pivot = k
        for i in range(k + 1, 9):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        divisor = system[pivot, k]
        if not abs(divisor) > _SMALLEST_PIVOT:
            return False
        for j in range(_WIDTH):
            pivot_row[j] = system[pivot, j] / divisor
            system[pivot, j] = system[k, j]
            system[k, j] = pivot_row[j]
        for i in range(k + 1, 9):
            factor = system[i, k]
            for j in range(_WIDTH):
                system[i, j] -= factor * pivot_row[j]
    for k in range(8, -1, -1):
        for j in range(MAX_CONSTRAINTS):
            total = system[k, 9 + j]
            for i in range(k + 1, 9):
                total -= system[k, i] * solution[j, i]
            solution[j, k] = total
    return True


@kernel(fastmath=True)
def covariance_trace(
    problem: int, affine: bool, sample: np.ndarray, model: np.ndarray, variances: np.ndarray
) -> float:
    """The trace of the covariance of `model`, a unit 9-vector; infinity for a singular configuration.

    sample, variances: (at least the sample size, 8) correspondences and the variances of their entries.
    """
    count = constraint_count(problem, affine)
    by_model, by_match = stack_zeros((MAX_CONSTRAINTS, 9)), stack_zeros((MAX_CONSTRAINTS, 8))
    constraint_jacobians(problem, affine, sample, model, by_model, by_match)

    system = stack_zeros((9, _WIDTH))
    if count > degrees_of_freedom(problem):
        _normal_equations(by_model, model, system)
    else:
        manifold_normals(problem, model, system)
        for row in range(count):
            system[8 - row, 9 + row] = 1.0
            for i in range(9):
                system[8 - row, i] = by_model[row, i]
    response = stack_zeros((MAX_CONSTRAINTS, 9))  # the model's move for a unit change of each constraint
    if not _solve(system, response):
        return math.inf

    # Only the constraints of one match are correlated, so A S A' is block diagonal.
    step, trace = rows_per_match(problem, affine), 0.0
    for row in range(count):
        match = row // step
        for other in range(match * step, row + 1):
            covariance = overlap = 0.0
            for i in range(8 if affine else 4):
                covariance += by_match[row, i] * variances[match, i] * by_match[other, i]
            for i in range(9):
                overlap += response[row, i] * response[other, i]
            trace += covariance * overlap * (1.0 if other == row else 2.0)
    return trace if trace >= 0 else math.inf
