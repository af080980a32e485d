"""Algorithm 1 of the paper, for every problem and every choice of its steps."""

import math

import numpy as np

from affgeom._jit import kernel, stack_zeros
from affgeom.ransac.classic_optimization import optimize_classically
from affgeom.ransac.data import Data, gather_sample, to_scored
from affgeom.ransac.graph_cut import Graph
from affgeom.ransac.noise import measure_noise
from affgeom.ransac.randomness import random_below
from affgeom.ransac.reweighting import reweight
from affgeom.ransac.sampling import draw_sample, samples_needed
from affgeom.ransac.scoring import Loss, ranked_errors, score_model
from affgeom.ransac.screening import model_is_sound, sample_is_sound
from affgeom.ransac.settings import (
    ADAPTIVE,
    COUNT,
    GUIDED,
    NO_OPTIMIZATION,
    REWEIGHTED,
    Settings,
    Uncertainty,
)
from affgeom.ransac.sprt import INITIAL_BAD_SHARE, INITIAL_GOOD_SHARE, Test, design_test, verify
from affgeom.solvers.dispatch import solve_minimal
from affgeom.solvers.linalg import copy
from affgeom.solvers.problems import MAX_MODELS, MAX_SAMPLE, sample_size
from affgeom.uncertainty.prior import acceptance_probability
from affgeom.uncertainty.propagation import covariance_trace


@kernel
def search(
    data: Data,
    settings: Settings,
    uncertainty: Uncertainty,
    graph: Graph,
    errors: np.ndarray,
    chosen: np.ndarray,
    state: np.ndarray,
    best: np.ndarray,
) -> tuple[int, float, int]:
    problem, count, T = data.problem, len(data.points), settings.tune
    picks, sample, models = (
        stack_zeros(MAX_SAMPLE, np.int64),
        stack_zeros((MAX_SAMPLE, 8)),
        stack_zeros((MAX_MODELS, 9)),
    )
    variances = stack_zeros((MAX_SAMPLE, 8))
    adaptive = settings.scoring == ADAPTIVE
    loss = Loss(settings.cutoff, T[0] if adaptive else 0.0)
    rough = loss
    best_score = best_rough = 0.0
    good_share, bad_share, bad_inliers, bad_seen = INITIAL_GOOD_SHARE, INITIAL_BAD_SHARE, 1, 100
    if adaptive:
        good_share = 0.0
    test = design_test(problem, good_share, bad_share) if settings.sprt else Test(0.0, 0.0, math.inf)
    needed, iteration, pool, optimized = math.inf, 0, 0, 0
    while iteration < settings.max_iterations and (iteration < settings.min_iterations or iteration < needed):
        affine = len(data.affinities) > 0
        if affine and settings.sampler == GUIDED and count >= sample_size(problem, False):
            affine = random_below(state, 100) < T[1]
        size = sample_size(problem, affine)
        pool = draw_sample(settings, count, size, iteration, pool, state, picks)
        iteration += 1
        gather_sample(data, picks, size, affine, sample)
        if not sample_is_sound(problem, affine, settings.cheirality, sample, size):
            continue
        for solution in range(solve_minimal(problem, affine, settings.overdetermined, sample, models)):
            model = models[solution]
            if settings.scoring != COUNT and not model_is_sound(problem, model, sample, size):
                continue
            log_odds = 0.0
            if len(uncertainty.variances):
                for k in range(size):
                    for column in range(8):
                        variances[k, column] = uncertainty.variances[picks[k], column]
                trace = covariance_trace(problem, affine, sample, model, variances)
                prior = uncertainty.affine_prior if affine else uncertainty.point_prior
                log_odds = -math.log(acceptance_probability(prior, trace))
                if not settings.sprt and log_odds > 3.0:
                    continue
            to_scored(problem, data.frames, model)
            score, inliers, seen = verify(
                data, model, rough, test, log_odds, random_below(state, len(data.blocks))
            )
            if settings.scoring == COUNT and score >= 0:
                score = float(inliers)
            if score <= (T[2] * best_rough if adaptive else best_score):
                bad_inliers, bad_seen = bad_inliers + inliers, bad_seen + seen
                if settings.sprt and abs(bad_inliers / bad_seen - bad_share) > 0.05 * bad_share:
                    bad_share = bad_inliers / bad_seen
                    if adaptive:
                        bad_share = min(bad_share, good_share * T[3]) + 1e-9
                        bad_inliers, bad_seen = int(bad_share * 1e4) + 1, 10000
                    test = design_test(problem, good_share, bad_share)
                continue
            if adaptive and score > best_rough:
                best_rough, good_share = score, T[4] * inliers / count
                bad_share = min(bad_share, good_share * T[3]) + 1e-9
            if not adaptive:
                best_score, good_share = score, inliers / count
                copy(model, best)
            optimized += 1
            if settings.optimization == REWEIGHTED:
                reweight(
                    problem,
                    data,
                    model,
                    max(T[5] * settings.cutoff, loss.cutoff),
                    loss,
                    int(T[6]),
                    int(T[7]),
                    chosen,
                )
            elif settings.optimization != NO_OPTIMIZATION:
                optimize_classically(settings.optimization, data, graph, loss, model, errors, chosen, state)
            score, inliers = score_model(problem, model, data.blocks, loss)
            if settings.scoring == COUNT:
                score = float(inliers)
            if score > best_score and model_is_sound(problem, model, sample, 0):
                copy(model, best)
                best_score = score
                if adaptive:
                    exact = sample_size(problem, False)
                    median, _, support = measure_noise(
                        problem, model, data.blocks, float(exact), loss.cutoff / T[8]
                    )
                    floor = settings.cutoff * math.exp(-(support - exact) / 10)
                    cutoff = min(max(T[8] * median, floor, settings.min_cutoff), settings.max_cutoff)
                    loss = Loss(cutoff, loss.peak)
                    best_score = score_model(problem, model, data.blocks, loss)[0]
                else:
                    good_share = inliers / count
            if settings.sprt:
                test = design_test(problem, good_share, bad_share)
            ranked_errors(problem, best, data.blocks, data.ranks, errors)
            survival = 1 - math.exp(-test.bound)
            if adaptive:
                size_needed = min(sample_size(problem, False), count)
                needed = samples_needed(settings, errors, loss.cutoff, size_needed, survival * T[9])
            else:
                needed = samples_needed(settings, errors, loss.cutoff, size, survival)
    return iteration, loss.cutoff, optimized
