"""A run of the loop under given options; and the presets "paper" and "vanilla", which add a final fit."""

import functools

import numpy as np

from affgeom.matches import Matches
from affgeom.options import CHOICES, Options
from affgeom.ransac.frames import LEFT, RIGHT
from affgeom.ransac.loop import PaperSteps, Workspace, search
from affgeom.ransac.noise import NoiseBounds
from affgeom.ransac.optimization.final import final_fit
from affgeom.ransac.optimization.graph_cut import connect_neighbours, empty_graph
from affgeom.ransac.outcome import Outcome
from affgeom.ransac.preemption import Uncertainty
from affgeom.ransac.preparation import Normalized
from affgeom.ransac.scoring import Loss
from affgeom.ransac.settings import Settings
from affgeom.ransac.workbench import Workbench
from affgeom.result import Status
from affgeom.solvers.problems import ESSENTIAL, sample_size
from affgeom.uncertainty.inputs import default_variances, mostly_refined
from affgeom.uncertainty.prior import prior_parameters

_NO_GRAPH = empty_graph(0)
_NO_UNCERTAINTY = Uncertainty(np.zeros((0, 8)), np.zeros((2, 3)))

_FEWEST_ITERATIONS = 20  # as in the authors' code
_FEWEST_BY_DEFAULT = (10, 100, 100, 100)  # for each problem; the first good F or E may fit only a plane


@functools.lru_cache
def loop_settings(problem: int, options: Options, max_iterations: int) -> Settings:
    return Settings(
        sampler=CHOICES["sampler"].index(options.sampler),
        optimization=CHOICES["local_optimization"].index(options.local_optimization),
        cheirality=bool(options.cheirality),
        model_tests=options.preset != "vanilla",
        eager=options.preset == "default",
        sprt=options.preemption in ("sprt", "combined"),
        overdetermined=options.essential_solver == "overdetermined",
        confidence=float(options.confidence),
        min_iterations=_FEWEST_BY_DEFAULT[problem] if options.preset == "default" else _FEWEST_ITERATIONS,
        max_iterations=int(max_iterations),
    )


def solver_variances(normalized: Normalized, matches: Matches) -> np.ndarray:
    """The variances of `normalized.data`, in the solver's coordinates."""
    factors = np.array([normalized.scale**-2] * 4 + [1.0] * 4)
    if normalized.data.problem == ESSENTIAL:
        first, second = (normalized.data.frames[frame, 0] ** 2 for frame in (RIGHT, LEFT))
        factors *= np.repeat([first, second, second / first], [2, 2, 4])
    return default_variances(matches).take(normalized.rows, 0) * factors


def make_workbench(normalized: Normalized, bounds: NoiseBounds, state: np.ndarray) -> Workbench:
    count = len(normalized.rows)
    space = Workspace(np.empty(count, np.float32), np.empty((5, count + 1)), state)
    return Workbench(
        normalized.data, space, bounds, (normalized.centre[:2] - normalized.centre[2:]) / normalized.scale
    )


def run_loop(
    bench: Workbench,
    normalized: Normalized,
    matches: Matches,
    options: Options,
    loss: Loss,
    max_iterations: int,
) -> tuple[np.ndarray | None, int, bool]:
    """The best model, the samples drawn, and whether they were enough."""
    data, uncertainty, graph, model = bench.data, _NO_UNCERTAINTY, _NO_GRAPH, np.zeros(9)
    if options.preemption in ("uncertainty", "combined"):
        refined = mostly_refined(matches)
        priors = [prior_parameters(data.problem, affine, options.prior, refined) for affine in (False, True)]
        uncertainty = Uncertainty(solver_variances(normalized, matches), np.array(priors))
    if options.local_optimization == "gc":
        graph = empty_graph(len(data.points))
        connect_neighbours(data.points, graph)
    settings = loop_settings(data.problem, options, max_iterations)
    classic = uncertainty is not _NO_UNCERTAINTY or options.local_optimization not in ("none", "irls")
    paper = PaperSteps(uncertainty, graph) if classic else None
    iterations, confident = search(data, settings, loss, paper, bench.space, model)
    return model if np.count_nonzero(model) else None, iterations, confident


def estimate_with_fixed_threshold(
    normalized: Normalized, matches: Matches, options: Options, state: np.ndarray
) -> tuple[Outcome, int]:
    """The outcome, and the samples drawn."""
    assert options.threshold is not None
    loss = Loss(options.threshold / normalized.scale, -1.0 if options.preset == "vanilla" else 0.0)
    bench = make_workbench(normalized, NoiseBounds(0.0, 0.0, 0.0), state)
    model, iterations, _ = run_loop(bench, normalized, matches, options, loss, options.max_iterations)
    if model is None:
        return Outcome(Status.NO_MODEL), iterations
    problem = bench.data.problem
    model = final_fit(bench, options.final_fit, model, loss)
    if problem == ESSENTIAL:
        model = bench.nearest_model(model)
    # A model from affinities need not pass through its own sample.
    if len(bench.inliers(model, loss.cutoff)) < sample_size(problem, matches.affinities is not None):
        return Outcome(Status.NO_MODEL), iterations
    return Outcome(Status.SUCCESS, loss.cutoff, model, Loss(loss.cutoff, 0.0)), iterations
