"""The default preset: search under a loose loss, measure the noise, refine at its scale, and judge."""

import functools

import numpy as np

from affgeom.matches import Matches
from affgeom.options import Options
from affgeom.ransac.data import subset
from affgeom.ransac.noise import Noise, NoiseBounds
from affgeom.ransac.optimization.challenge import challenge, dominant_plane
from affgeom.ransac.optimization.final import final_fit, loss_for_noise
from affgeom.ransac.optimization.ordinary import prefer_ordinary_cameras
from affgeom.ransac.outcome import Outcome
from affgeom.ransac.pipeline import make_workbench, run_loop
from affgeom.ransac.preparation import Normalized, normalize_matches, weigh_by_neighbours
from affgeom.ransac.randomness import random_state
from affgeom.ransac.scoring import Loss
from affgeom.ransac.verdicts.ambiguity import (
    fixes_focal_length,
    is_narrow_view,
    settle_depth_reversal,
    with_focal_length,
)
from affgeom.ransac.verdicts.collinearity import rests_on_a_line
from affgeom.ransac.verdicts.flat_scenes import explaining_rotation, hides_relief, visible_essential
from affgeom.ransac.verdicts.parallax import has_parallax
from affgeom.ransac.verdicts.support import lacks_support
from affgeom.ransac.workbench import Workbench
from affgeom.result import Status
from affgeom.solvers.manifolds import ORDINARY_FOCAL_LENGTH
from affgeom.solvers.problems import ESSENTIAL, ESSENTIAL_FOCAL, FUNDAMENTAL, HOMOGRAPHY, SAMPLE_POINTS

_HOMOGRAPHY_SEARCH, _EPIPOLAR_SEARCH = Loss(18.0, 20.0), Loss(4.0, 10.0)  # in units of the usual noise
_QUICK_ITERATIONS = 200


def _noise_bounds(normalized: Normalized, threshold: float | None) -> NoiseBounds:
    """In proportion to the matches' spread, unless that is so small that a pixel counts for more."""
    pixel = 1 / normalized.scale if normalized.scale > 10 else 0.0  # a smaller spread is not in pixels
    return NoiseBounds(
        least=max(2e-5, 0.2 * pixel * normalized.whole_pixels),  # float32, or rounding
        usual=max(0.002, 0.5 * pixel),
        most=threshold or max(0.03, 2 * pixel),
    )


@functools.cache
def _load_rare_steps() -> None:
    """With the first homography, so that a later and harder one does not stall on loading or compiling."""
    state = random_state(0)
    normalized = normalize_matches(HOMOGRAPHY, Matches([[0, 0]], [[0, 0]]), (), True, state)
    subset(weigh_by_neighbours(normalized, state).data, np.arange(1), state)


class _Run:
    def __init__(self, normalized: Normalized, matches: Matches, options: Options, state: np.ndarray) -> None:
        self.normalized, self.matches, self.options = normalized, matches, options
        self.threshold = options.threshold and options.threshold / normalized.scale
        self.bench = make_workbench(normalized, _noise_bounds(normalized, self.threshold), state)
        self.iterations = 0

    def search_loss(self, problem: int) -> Loss:
        cutoff, peak = _HOMOGRAPHY_SEARCH if problem == HOMOGRAPHY else _EPIPOLAR_SEARCH
        cutoff *= self.bench.bounds.usual
        if self.threshold:
            cutoff = min(max(cutoff, self.threshold), 4 * self.threshold)
        return Loss(cutoff, peak)

    def loop(self, bench: Workbench, max_iterations: int) -> tuple[np.ndarray | None, int, bool]:
        loss = self.search_loss(bench.data.problem)
        return run_loop(bench, self.normalized, self.matches, self.options, loss, max_iterations)

    def search(self) -> np.ndarray | None:
        """Weighing the matches takes longer than finding an easy homography, so that is tried without."""
        budget, quick = self.options.max_iterations, None
        if self.bench.data.problem == HOMOGRAPHY:
            _load_rare_steps()
            as_costly = max(_QUICK_ITERATIONS, len(self.normalized.rows) // 4)
            quick, self.iterations, confident = self.loop(self.bench, min(as_costly, budget // 2))
            if confident:
                return quick
        self.normalized = weigh_by_neighbours(self.normalized, self.bench.space.state)
        self.bench = self.bench.with_data(self.normalized.data)
        model, iterations, _ = self.loop(self.bench, budget - self.iterations)
        self.iterations += iterations
        if model is None or quick is None:
            return quick if model is None else model
        return max(model, quick, key=lambda H: self.bench.score(H, self.search_loss(HOMOGRAPHY)))

    def finish(self, bench: Workbench, model: np.ndarray, guess: float) -> tuple[np.ndarray, Noise, Loss]:
        """Measure the noise and make the final fit; again, if the search's loss was too narrow for it."""
        widest = self.search_loss(bench.data.problem).cutoff
        for _ in range(3):
            levelled, noise, loss = loss_for_noise(bench.data, model, bench.bounds, guess)
            model = final_fit(bench.with_data(levelled), self.options.final_fit, model, loss)
            if noise.median < widest / 4:
                break
            guess, widest = noise.median, loss.cutoff
        return model, noise, loss

    def flat_scene(self, plane: np.ndarray, epipolar: Noise | None = None) -> Outcome | None:
        """The verdict on matches that one homography explains, if it does so as well as `epipolar`."""
        bench, flat = self.bench, self.bench.as_problem(HOMOGRAPHY)
        plane, noise, _ = self.finish(flat, plane, 2 * bench.bounds.usual)
        threshold, calibrated = self.threshold or noise.threshold, bench.data.problem == ESSENTIAL
        if lacks_support(flat, plane, threshold) or (epipolar and hides_relief(plane, noise, epipolar)):
            return None
        R = explaining_rotation(bench, plane, noise.threshold)
        if R is not None:
            return Outcome(Status.PURE_ROTATION, threshold, plane=plane, rotation=R if calibrated else None)
        has_pose = calibrated and not is_narrow_view(flat, plane, threshold)
        model = visible_essential(bench, plane, noise.threshold) if has_pose else None
        return Outcome(Status.PLANAR_SCENE, threshold, model, Loss(threshold, 0.0), plane)

    def explain_failure(self) -> Outcome:
        """Exact data of a degenerate kind defeat the minimal solvers, so simpler models are sought too."""
        bench, problem = self.bench, self.bench.data.problem
        if rests_on_a_line(bench, None, np.arange(len(bench.data.points)), 2 * bench.bounds.usual):
            return Outcome(Status.DEGENERATE)
        if problem != HOMOGRAPHY:
            plane = self.loop(bench.as_problem(HOMOGRAPHY), _QUICK_ITERATIONS)[0]
            if plane is not None and (outcome := self.flat_scene(plane)):
                return outcome
        if problem == ESSENTIAL_FOCAL:
            held = with_focal_length(bench, ORDINARY_FOCAL_LENGTH)
            model = self.loop(held, _QUICK_ITERATIONS)[0]
            if model is not None and not lacks_support(held, model, self.search_loss(ESSENTIAL).cutoff):
                return Outcome(Status.FOCAL_UNRECOVERABLE)
        too_few = len(bench.data.points) <= SAMPLE_POINTS[problem] + 1
        return Outcome(Status.TOO_FEW_MATCHES if too_few else Status.NO_MODEL)

    def conclude(self, model: np.ndarray) -> Outcome:
        bench, problem, plane = self.bench, self.bench.data.problem, np.zeros(9)
        guess, has_plane, (_, chosen, state) = 2 * bench.bounds.usual, False, bench.space
        if problem != HOMOGRAPHY:
            noise = bench.noise(model, bench.bounds.usual / 2)
            guess, has_plane = noise.median, dominant_plane(bench.data, model, noise, chosen, state, plane)
            if self.options.local_optimization == "irls":
                challenge(bench.data, model, plane * has_plane, noise.median, chosen, state)
                if has_plane and problem == FUNDAMENTAL:
                    prefer_ordinary_cameras(bench.data, model, plane, noise.median, chosen)
        model, noise, loss = self.finish(bench, model, guess)
        threshold = self.threshold or noise.threshold

        if fault := lacks_support(bench, model, threshold):
            return Outcome(fault) if fault == Status.DEGENERATE else self.explain_failure()
        if has_plane and not has_parallax(bench.data, model, plane, noise.threshold, free=2):
            flat = self.flat_scene(plane, noise)
            # With known cameras, a plane fixes the epipole up to a choice of two; a rotation does not.
            if flat and not (
                problem == ESSENTIAL
                and flat.status == Status.PLANAR_SCENE
                and has_parallax(bench.data, model, plane, noise.threshold, free=0)
            ):
                return flat
        if problem == ESSENTIAL_FOCAL and not fixes_focal_length(bench, model, loss, noise):
            return Outcome(Status.FOCAL_UNRECOVERABLE)
        narrow = problem == ESSENTIAL and is_narrow_view(bench, model, threshold)
        settled = settle_depth_reversal(bench, model, loss, noise) if narrow else model
        if settled is None:
            return Outcome(Status.DEGENERATE)
        return Outcome(Status.SUCCESS, threshold, settled, loss)


def estimate_adaptively(
    normalized: Normalized, matches: Matches, options: Options, state: np.ndarray
) -> tuple[Outcome, int]:
    """The outcome, and the samples drawn."""
    run = _Run(normalized, matches, options, state)
    model = run.search()
    return run.explain_failure() if model is None else run.conclude(model), run.iterations
