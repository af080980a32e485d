"""The steps around the loop: its settings before, and the final fit and the verdict after."""

import math
from typing import NamedTuple

import numpy as np

from affgeom.matches import Matches
from affgeom.options import CHOICES, Options
from affgeom.ransac.data import LEFT, RIGHT
from affgeom.ransac.final_fit import fit_linear, fit_nonlinear
from affgeom.ransac.graph_cut import connect_neighbours, empty_graph
from affgeom.ransac.loop import search
from affgeom.ransac.preparation import Normalized
from affgeom.ransac.scoring import Loss, ranked_errors
from affgeom.ransac.settings import ADAPTIVE, COUNT, MSAC, Settings, Uncertainty
from affgeom.result import Status
from affgeom.solvers.problems import ESSENTIAL
from affgeom.uncertainty.inputs import default_variances
from affgeom.uncertainty.prior import prior_parameters

_NO_GRAPH = empty_graph(0)
_NO_UNCERTAINTY = Uncertainty(np.zeros((0, 8)), np.zeros(3), np.zeros(3))
_SCORING = {"default": ADAPTIVE, "paper": MSAC, "vanilla": COUNT}


class Outcome(NamedTuple):
    """Models are in normalised coordinates, and the threshold in pixels."""

    status: Status
    iterations: int = 0
    threshold: float = math.nan
    model: np.ndarray | None = None
    plane: np.ndarray | None = None
    rotation: np.ndarray | None = None


def _settings(options: Options, scale: float) -> Settings:
    cutoff = 0.01 if options.threshold is None else options.threshold / scale
    return Settings(
        CHOICES["sampler"].index(options.sampler),
        _SCORING[options.preset],
        CHOICES["local_optimization"].index(options.local_optimization),
        bool(options.cheirality),
        options.preemption in ("sprt", "combined"),
        options.essential_solver == "overdetermined",
        float(options.confidence),
        20 if options.preset != "default" else 200,
        int(options.max_iterations),
        cutoff,
        1e-4,
        0.25,
        np.array([10, 20, 1, 0.5, 0.9, 2, 4, 1e6, 10, 0.5]),
    )


def solver_variances(normalized: Normalized, matches: Matches) -> np.ndarray:
    """The variances of `normalized.data`, in the solver's coordinates."""
    variances = default_variances(matches)[normalized.rows]
    variances[:, :4] /= normalized.scale**2
    if normalized.data.problem == ESSENTIAL:
        first, second = (normalized.data.frames[frame, 0] ** 2 for frame in (RIGHT, LEFT))
        variances *= np.repeat([first, second, second / first], [2, 2, 4])
    return variances


def run_pipeline(normalized: Normalized, matches: Matches, options: Options, state: np.ndarray) -> Outcome:
    data = normalized.data
    count = len(data.points)
    uncertainty, graph = _NO_UNCERTAINTY, _NO_GRAPH
    if options.preemption in ("uncertainty", "combined"):
        priors = (prior_parameters(data.problem, affine, options.prior) for affine in (False, True))
        uncertainty = Uncertainty(solver_variances(normalized, matches), *priors)
    if options.local_optimization == "gc":
        graph = empty_graph(count)
        connect_neighbours(data.points, graph)
    errors, chosen, model = np.empty(count, np.float32), np.empty((5, count + 1)), np.zeros(9)
    settings = _settings(options, normalized.scale)
    iterations, cutoff, _ = search(data, settings, uncertainty, graph, errors, chosen, state, model)
    if not model.any():
        return Outcome(Status.NO_MODEL, iterations)

    loss = Loss(cutoff, 10.0 if options.preset == "default" else 0.0)
    if options.final_fit == "nonlinear":
        model = fit_nonlinear(data, model, loss, chosen)
    elif options.final_fit == "least-squares":
        ranked_errors(data.problem, model, data.blocks, data.ranks, errors)
        model = fit_linear(data, model, errors < cutoff**2)
    return Outcome(Status.SUCCESS, iterations, options.threshold or cutoff * normalized.scale / 2, model)
