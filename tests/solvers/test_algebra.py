import numpy as np
import pytest
from geometry_helpers import matrix_distance
from hypothesis import given
from hypothesis import strategies as st

from affgeom.solvers.linalg import least_eigenvector, null_space
from affgeom.solvers.polynomials import cubic_roots, real_roots
from affgeom.solvers.projections import nearest_essential, nearest_rank_two

generators = st.integers(0, 2**32).map(np.random.default_rng)


@given(generators, st.integers(5, 7))
def test_null_space_is_orthonormal_and_null(rng, count):
    rows, basis = rng.normal(size=(7, 9)), np.zeros((4, 9))
    assert null_space(rows.copy(), count, basis)
    basis = basis[: 9 - count]
    assert rows[:count] @ basis.T == pytest.approx(0, abs=1e-12)
    assert basis @ basis.T == pytest.approx(np.eye(9 - count), abs=1e-12)


@given(generators)
def test_least_eigenvector_agrees_with_lapack(rng):
    axes = np.linalg.qr(rng.normal(size=(9, 9)))[0]
    vector = np.zeros(9)
    assert least_eigenvector(axes @ np.diag([0.01, *rng.uniform(1, 9, 8)]) @ axes.T, 9, vector)
    assert matrix_distance(vector, axes[:, 0]) < 1e-5


@given(generators, st.sampled_from([3, 10, 15]))
def test_real_roots_agree_with_the_companion_matrix(rng, degree):
    coefficients, roots = rng.normal(size=degree + 1), np.zeros(degree)
    expected = np.roots(coefficients[::-1])
    count = cubic_roots(coefficients, roots) if degree == 3 else real_roots(coefficients, degree, roots)
    assert np.sort(roots[:count]) == pytest.approx(np.sort(expected[expected.imag == 0].real), rel=1e-7)


@given(generators)
def test_projections_agree_with_the_svd(rng):
    U, V = (np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(2))
    for project, singular_values in ((nearest_rank_two, [3, 1, 0]), (nearest_essential, [1, 1, 0])):
        matrix = (U @ np.diag([3, 1, 0.2]) @ V).ravel()
        assert project(matrix)
        assert matrix_distance(matrix, U @ np.diag(singular_values) @ V) < 1e-9
