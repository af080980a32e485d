import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import chi2
from uncertainty_helpers import (
    all_problems,
    as_matches,
    both_solvers,
    central_differences,
    minimal_problem,
    nearest_solution,
    unit,
)

from affgeom import Camera, Matches, solution_covariance
from affgeom.models import MODELS
from affgeom.solvers.essential_2ac import essential_2ac_overdetermined
from affgeom.uncertainty.inputs import default_covariances, default_variances
from affgeom.uncertainty.propagation import covariance_trace

IDENTITY = {"K1": np.eye(3), "K2": np.eye(3)}


def correlated_noise(rng, count, sigma):
    """Roots L and covariances L L' that differ between matches, with noisier affinities than points."""
    roots = sigma * np.repeat([1, 20], 4)[:, None] * rng.normal(size=(count, 8, 8))
    return roots, roots @ roots.transpose(0, 2, 1)


def propagate(problem, sample, model, covariances):
    return solution_covariance(
        problem, as_matches(sample), model.reshape(3, 3), covariances=covariances, **IDENTITY
    )


def assert_same_covariance(actual, expected, tolerance):
    variances = np.maximum(np.diag(expected), 1e-20 * np.trace(expected))  # an affine map has exact zeros
    scale = np.sqrt(np.outer(variances, variances))
    np.testing.assert_allclose(actual / scale, expected / scale, atol=tolerance)


def identity_test(covariance, deviations, rank):
    """The p-value of the deviations having this covariance in its range (Förstner and Wrobel, p. 71)."""
    values, axes = np.linalg.eigh(covariance)
    whitened = deviations @ axes[:, -rank:] / np.sqrt(values[-rank:])
    scatter = whitened.T @ whitened / len(whitened)
    statistic = len(whitened) * (np.trace(scatter) - np.linalg.slogdet(scatter)[1] - rank)
    return chi2.sf(statistic, rank * (rank + 1) // 2)


@all_problems
@both_solvers
@pytest.mark.parametrize("seed", range(3))
def test_covariance_matches_finite_differences_of_the_solver(problem, affine, seed):
    exact = minimal_problem(problem, affine, seed)
    _, covariances = correlated_noise(np.random.default_rng(seed), len(exact.sample), 1e-3)
    J = central_differences(lambda s: nearest_solution(problem, affine, s, exact.model), exact.sample)
    actual = propagate(problem, exact.sample, exact.model, covariances).covariance
    assert_same_covariance(actual, J @ block_diag(*covariances) @ J.T, 1e-3)


@all_problems
@both_solvers
def test_monte_carlo_identity_in_the_tangent_space(problem, affine):
    exact, rng = minimal_problem(problem, affine, 3), np.random.default_rng(0)
    roots, covariances = correlated_noise(rng, len(exact.sample), 1e-8)
    samples = exact.sample + np.einsum("kij,nkj->nki", roots, rng.normal(size=(3000, *exact.sample.shape)))
    deviations = np.array([nearest_solution(problem, affine, s, exact.model) for s in samples]) - exact.model
    covariance = propagate(problem, exact.sample, exact.model, covariances).covariance
    rank = MODELS[problem].degrees_of_freedom
    assert identity_test(covariance, deviations, rank) > 0.001
    assert identity_test(1.15 * covariance, deviations, rank) < 0.001


@all_problems
@both_solvers
@given(seed=st.integers(0, 10**6))
def test_kernel_gives_the_same_trace(problem, affine, seed):
    exact, rng = minimal_problem(problem, affine, seed), np.random.default_rng(seed)
    sample, model = exact.sample, exact.model
    variances = rng.uniform(0, 1e-4, sample.shape)
    expected = propagate(problem, sample, model, variances[:, :, None] * np.eye(8)).trace
    assert covariance_trace(MODELS[problem].all_kernels, affine, sample, model, variances) == pytest.approx(
        expected, 1e-3
    )


@all_problems
@both_solvers
def test_condition_numbers_follow_their_definitions(problem, affine):
    exact = minimal_problem(problem, affine, 0)
    result = solution_covariance(
        problem, exact.matches, -3 * exact.model.reshape(3, 3), K1=exact.K, K2=exact.K
    )
    rank = MODELS[problem].degrees_of_freedom
    values = np.linalg.eigvalsh(result.covariance)
    assert np.abs(values[:-rank]).max() < 1e-12 * values[-1]
    assert result.trace == pytest.approx(np.trace(result.covariance))
    assert result.condition_number == pytest.approx(values[-1] / values[-rank], 1e-4)
    assert result.approximate_condition_number == pytest.approx(
        result.trace * np.sum(1 / values[-rank:]), 1e-4
    )
    assert 1 <= result.approximate_condition_number / result.condition_number <= rank**2


@all_problems
@both_solvers
def test_pixel_noise_is_carried_through_two_different_calibrations(problem, affine):
    exact, rng = minimal_problem(problem, affine, 1), np.random.default_rng(1)
    K1 = np.array([[800, 3, 500], [0, 900, 400], [0, 0, 1]])
    K2 = np.array([[1500, 0, 2e6], [0, 1400, -3e6], [0, 0, 1]])

    def in_pixels(row):
        A = K2[:2, :2] @ row[4:].reshape(2, 2) @ np.linalg.inv(K1[:2, :2])
        return np.concatenate([K1[:2] @ [*row[:2], 1], K2[:2] @ [*row[2:4], 1], A.ravel()])

    _, covariances = correlated_noise(rng, len(exact.sample), 1e-3)
    J = central_differences(in_pixels, np.zeros(8), step=1.0)
    matches = as_matches(np.array([in_pixels(row) for row in exact.sample]))
    actual = solution_covariance(
        problem, matches, exact.model.reshape(3, 3), K1=K1, K2=K2, covariances=J @ covariances @ J.T
    )
    expected = propagate(problem, exact.sample, exact.model, covariances)
    assert_same_covariance(actual.covariance, expected.covariance, 1e-6)


@pytest.mark.parametrize(("problem", "affine"), [("homography", False), ("fundamental", True)])
def test_a_matrix_in_pixels_gets_the_covariance_of_its_own_entries(problem, affine):
    exact = minimal_problem(problem, affine, 2)
    inverse = np.linalg.inv(exact.K)

    def in_pixels(model):
        matrix = (exact.K if problem == "homography" else inverse.T) @ model.reshape(3, 3) @ inverse
        return matrix.ravel() / np.sqrt(np.sum(matrix**2))

    inner = solution_covariance(problem, exact.matches, exact.model.reshape(3, 3), K1=exact.K, K2=exact.K)
    # A complex step, since the largest entry hardly moves and real differences would round it away.
    J = np.column_stack([in_pixels(exact.model + 1e-20j * axis).imag / 1e-20 for axis in np.eye(9)])
    actual = solution_covariance(problem, exact.matches, in_pixels(exact.model).reshape(3, 3))
    assert_same_covariance(actual.covariance, J @ inner.covariance @ J.T, 1e-5)


def test_covariances_from_refinement_are_used_where_it_succeeded():
    exact = minimal_problem("essential", True, 0)
    root = np.random.default_rng(0).normal(0, 0.01, (6, 6))
    refined = root @ root.T
    matches = Matches(
        exact.matches.points1,
        exact.matches.points2,
        exact.matches.affinities,
        refined=[True, False],
        covariances=[refined, np.full((6, 6), np.nan)],
    )
    expected = np.zeros((2, 8, 8))
    expected[0, 4:, 4:], expected[0, 2:4, 2:4] = refined[:4, :4], refined[4:, 4:]
    expected[0, 4:, 2:4], expected[0, 2:4, 4:] = refined[:4, 4:], refined[4:, :4]
    expected[1] = np.diag([0.25] * 4 + [(0.15 * np.linalg.norm(matches.affinities[1])) ** 2 / 4] * 4)
    np.testing.assert_allclose(default_covariances(matches), expected)
    np.testing.assert_allclose(default_variances(matches), np.einsum("nii->ni", expected))

    E, calibrations = exact.model.reshape(3, 3), {"K1": exact.K, "K2": exact.K}
    explicit = solution_covariance("essential", exact.matches, E, covariances=expected, **calibrations)
    assert solution_covariance("essential", matches, E, **calibrations).trace == pytest.approx(explicit.trace)


@pytest.mark.parametrize(
    ("problem", "affine"),
    [(name, affine) for name in MODELS for affine in (False, True) if MODELS[name].sample_size(affine) > 1],
)
def test_a_repeated_match_makes_everything_infinite(problem, affine):
    exact = minimal_problem(problem, affine, 0)
    exact.sample[1] = exact.sample[0]
    result = propagate(problem, exact.sample, exact.model, np.eye(8))
    assert result.trace == result.condition_number == result.approximate_condition_number == np.inf
    variances = np.ones_like(exact.sample)
    assert (
        covariance_trace(MODELS[problem].all_kernels, affine, exact.sample, exact.model, variances) == np.inf
    )


def test_uncertainty_grows_as_three_points_become_collinear():
    def with_offset(offset):
        points = [[0, 0], [100, 0], [50, offset], [30, 90]]
        return solution_covariance("homography", Matches(points, points), np.eye(3), covariances=np.eye(4))

    wide, narrow, flat = with_offset(-0.01), with_offset(-0.0001), with_offset(0)
    assert narrow.trace / wide.trace == pytest.approx(1e4, rel=0.1)
    assert narrow.condition_number > 1000 * wide.condition_number
    assert flat.trace == np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": "trifocal"}, "problem must be one of"),
        ({"matches": Matches(np.eye(2), np.eye(2))}, "5 points or 2 matches with affinities"),
        ({"matches": Matches(np.full((5, 2), np.nan), np.ones((5, 2)))}, "points1 holds NaN"),
        ({"matrix": np.zeros((3, 3))}, "all zeros"),
        ({"matrix": np.ones(9)}, "shape"),
        ({"matrix": np.eye(3)}, "not essential"),
        ({"matrix": np.cross(np.eye(3), [0, 0, 1])}, "no solution for these matches"),
        ({"K1": None, "K2": None}, "K1 and K2"),
        ({"K2": Camera(np.diag([500.0, 500, 1]), [0.1, 0, 0, 0])}, "K2 has lens distortion"),
        ({"covariances": np.ones((3, 4, 4))}, "must have shape"),
        ({"covariances": -np.eye(4)}, "positive semi-definite"),
        ({"covariances": np.triu(np.ones((4, 4)))}, "symmetric"),
        ({"covariances": np.full((4, 4), np.inf)}, "covariances holds NaN or infinity"),
    ],
)
def test_bad_input_is_named(change, message):
    exact = minimal_problem("essential", False, 0)
    arguments = {"matches": exact.matches, "matrix": exact.model.reshape(3, 3), "K1": exact.K, "K2": exact.K}
    with pytest.raises(ValueError, match=message):
        solution_covariance(**{"problem": "essential", **arguments, **change})


def test_a_camera_stands_for_its_k():
    exact = minimal_problem("essential", False, 0)
    by_matrix, by_camera = (
        solution_covariance("essential", exact.matches, exact.model.reshape(3, 3), K1=K, K2=K)
        for K in (exact.K, Camera(exact.K))
    )
    assert by_camera.trace == by_matrix.trace < np.inf


def test_the_overdetermined_essential_solver_scatters_more_than_five_of_six():
    def trace_ratio(seed):
        exact, models = minimal_problem("essential", True, seed), np.zeros((1, 9))

        def solve_and_project(sample):
            essential_2ac_overdetermined(sample, models)
            left, _, right = np.linalg.svd(models[0].reshape(3, 3))
            return unit(left[:, :2] @ right[:2], like=exact.model)

        variances = np.repeat([(0.5 / 900) ** 2, 0.1**2], 4)
        scatter = np.sum(central_differences(solve_and_project, exact.sample) ** 2 * np.tile(variances, 2))
        return scatter / propagate("essential", exact.sample, exact.model, np.diag(variances)).trace

    median = np.median([trace_ratio(seed) for seed in range(60)])
    assert median > 10
