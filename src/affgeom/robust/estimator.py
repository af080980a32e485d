"""The default preset, step by step as docs/estimators.md describes it."""

import functools

import numpy as np

from affgeom._internal.signatures import direct, preload
from affgeom.models import MODELS
from affgeom.models.base import Model
from affgeom.options import Options
from affgeom.ransac.normalization import Normalization
from affgeom.ransac.outcome import Outcome
from affgeom.ransac.problem import Problem, preload_kernels
from affgeom.ransac.scoring import Loss
from affgeom.result import Status
from affgeom.robust import alternatives, ambiguity, plane_parallax, significance
from affgeom.robust.collinearity import rests_on_a_line
from affgeom.robust.consistency import weigh_by_consistency
from affgeom.robust.final_fit import fitting_loss, with_fitting_weights
from affgeom.robust.flat_scenes import explaining_rotation, hides_relief
from affgeom.robust.noise import Noise, measure_noise
from affgeom.robust.parameters import TUNED
from affgeom.robust.plane_parallax import Plane, shows_epipole
from affgeom.robust.repeats import discount_repeats


def fewest_matches(model: Model, affine: bool) -> int:
    """Where a minimal sample has several solutions, one more match must choose among them."""
    return model.sample_size(affine) if model.single_solution else model.point_sample + 1


@functools.cache
def _preload(name: str) -> None:
    """Load all that a model may need at its first use, so that a later and harder pair does not stall."""
    preload_kernels()
    preload(weigh_by_consistency, *(plane_parallax.KERNELS if MODELS[name].plane else ()))
    MODELS[name].preload()


def estimate(problem: Problem, normalization: Normalization, options: Options) -> tuple[Outcome, int]:
    """The outcome, and the samples drawn."""
    _preload(problem.model.name)
    distinct = direct(discount_repeats)(problem.data.points)
    if len(distinct) < fewest_matches(problem.model, len(problem.data.affinities) > 0):
        return Outcome(Status.DEGENERATE), 0
    problem.model.discount_fixed_matches(problem.data.points, TUNED.line_width * TUNED.usual_noise)
    run = _Estimation(problem.arranged(distinct), normalization, options)
    if not (found := run.search()):
        return run.explain_failure(), run.iterations
    matrix, noise, plane = run.best_optimum(*found)
    matrix, noise, loss = run.final_fit(run.problem, matrix, noise)
    return run.judge(matrix, noise, loss, plane), run.iterations


class _Estimation:
    def __init__(self, problem: Problem, normalization: Normalization, options: Options) -> None:
        self.problem, self.normalization, self.options, self.iterations = problem, normalization, options, 0
        self.threshold = options.threshold and options.threshold / normalization.scale
        self.least_noise = max(TUNED.least_noise, TUNED.rounding_noise * normalization.rounding)
        self.expected_noise = max(TUNED.usual_noise, self.least_noise)
        self.lead = 0.0  # of the chosen pose over the other one of its plane

    def search(self) -> list[np.ndarray]:
        """Optima, the best first. An easy transfer is found sooner than the matches are weighed."""
        problem, budget, first, confident = self.problem, self.options.max_iterations, None, False
        loss, quick = self._search_loss(problem), TUNED.quick_iterations
        if problem.model.plane is None:
            first, self.iterations, confident = self._loop(problem, min(quick, budget // 2))
        found = [first]
        if not confident:
            problem = self.problem = problem.arranged(direct(weigh_by_consistency)(problem.data))
            matrix, iterations, _ = self._loop(problem, budget - self.iterations)
            self.iterations, found = self.iterations + iterations, [matrix, first]
            # Where inliers are a minority, the best ranked matches may all belong to a false cluster.
            is_hard = matrix is not None and 2 * len(problem.inliers(matrix, loss.cutoff)) < len(problem)
            for _ in range(TUNED.restarts if is_hard and problem.model.plane else 0):
                found.append(problem.search(self.options, loss, fewest=quick // 2, most=quick // 2)[0])
        optima = [matrix for matrix in found if matrix is not None]
        if len(optima) > 1:
            optima.sort(key=lambda matrix: -problem.score(matrix, loss))
        is_few = problem.model.point_sample < len(problem) <= TUNED.few_matches
        return self._precise_or_rough(optima) if is_few and not self.threshold else optima

    def _precise_or_rough(self, precise: list[np.ndarray]) -> list[np.ndarray]:
        """Of a few clicked points, some agree closely by chance. So a rough fit competes, by its evidence."""
        problem, loss = self.problem, Loss(TUNED.cutoff * TUNED.most_noise, 0.0)
        rough = problem.search(self.options, loss, fewest=len(problem), most=TUNED.quick_iterations)[0]
        evidence = functools.partial(significance.support_evidence, problem, cutoff=loss.cutoff)
        if rough is None or (precise and evidence(precise[0]) >= evidence(rough)):
            return precise
        self.expected_noise = TUNED.most_noise / 2
        return [rough]

    def best_optimum(self, matrix: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, Noise, Plane | None]:
        """The best of the matrix and its alternatives, its noise, and the dominant plane if there is one."""
        problem, model = self.problem, self.problem.model
        # From a narrow guess the noise can settle on a few lucky matches, and from a wide one on near misses.
        noise = self._noise(problem, matrix, TUNED.far_start * self.expected_noise)
        is_supported = 2 * noise.support > len(problem) if model.plane else noise.support > 0
        if not is_supported:
            noise = self._noise(problem, matrix, self.expected_noise)
        fits_well = noise.median < TUNED.unusual_noise * TUNED.usual_noise or 2 * noise.support > len(problem)
        if model.plane is None and fits_well:
            return matrix, noise, None
        loss = Loss(TUNED.cutoff * noise.median, TUNED.sharp_peak)
        plane, ordinary = plane_parallax.dominant_plane(problem, matrix, noise), None
        starts = [matrix, *alternatives.alternatives(problem, matrix, plane, loss), *others]
        optima = alternatives.finalists(problem, starts, loss)
        if plane and (guess := alternatives.of_ordinary_cameras(problem, plane, loss)) is not None:
            ordinary = guess if shows_epipole(problem, guess, plane, noise.threshold, loss.cutoff) else None
        matrix = alternatives.choose(problem, optima, loss, favoured=ordinary)
        if plane and matrix is not ordinary:
            for scale in (Loss(loss.cutoff, TUNED.blunt_peak), self._search_loss(problem)):
                matrix = plane_parallax.prefer_deep_relief(problem, matrix, plane, scale)
            matrix, self.lead = alternatives.likelier_pose(problem, matrix, plane, loss)
        # A fit under the sharp loss shrinks the median, which would pass for heavy tails.
        final = self._noise(problem, matrix, noise.median)
        return matrix, final._replace(heaviness=min(final.heaviness, noise.heaviness)), plane

    def final_fit(self, problem: Problem, matrix: np.ndarray, noise: Noise) -> tuple[np.ndarray, Noise, Loss]:
        """Fit at the scale of the noise; and again, while the loss before was too narrow to show it."""
        former_cutoff = self._search_loss(problem).cutoff
        while True:
            loss = fitting_loss(noise)
            weighted = with_fitting_weights(problem, matrix, noise)
            if noise.heaviness and not problem.model.plane:  # a wider loss passes over the sharp one's optima
                matrix = weighted.improve(matrix, loss)
            matrix = weighted.final_fit(self.options.final_fit, matrix, loss)
            if loss.cutoff < 3 * former_cutoff:
                return matrix, noise, loss
            noise, former_cutoff = self._noise(problem, matrix, noise.median), loss.cutoff

    def judge(self, matrix: np.ndarray, noise: Noise, loss: Loss, plane: Plane | None) -> Outcome:
        """A matrix must beat chance, beat the simpler model, and be precise enough to use."""
        problem, model, flat = self.problem, self.problem.model, None
        if fault := self._lacks_support(problem, matrix, noise):
            return Outcome(fault) if fault == Status.DEGENERATE else self.explain_failure()
        if plane and not self._shows_epipole(matrix, plane, noise):
            flat = self._flat_scene(plane.matrix, noise)
            if flat and not (model.calibrated and flat.status == Status.PLANAR_SCENE):
                return flat
            # For known cameras a plane leaves two poses, which relief or the points' depths may tell apart.
            if flat and self._shows_epipole(matrix, plane, noise, free=int(len(problem) > TUNED.few_matches)):
                flat = None
            elif flat and self.lead < noise.between(*TUNED.clear_lead):
                return flat
        if ambiguity.leaves_parameter_open(problem, matrix, loss, noise):
            return Outcome(Status.FOCAL_UNRECOVERABLE)
        settled = ambiguity.settle(problem, matrix, loss, noise, flat is not None)
        if settled is None:
            return flat or Outcome(Status.DEGENERATE)
        status, homography = (flat.status, flat.plane) if flat else (Status.SUCCESS, None)
        return Outcome(status, self.threshold or noise.threshold, settled, loss, problem, homography)

    def explain_failure(self) -> Outcome:
        """Exact data of a degenerate kind defeat the minimal solvers, so simpler models are sought too."""
        problem, model = self.problem, self.problem.model
        if rests_on_a_line(problem, None, 0.0, 2 * TUNED.line_width * TUNED.usual_noise):
            return Outcome(Status.DEGENERATE)
        if model.plane:
            plane = self._loop(problem.with_model(model.plane), TUNED.quick_iterations)[0]
            if plane is not None and (outcome := self._flat_scene(plane)):
                return outcome
        if held_model := model.with_parameter_held():
            held = problem.with_model(held_model)
            matrix, cutoff = self._loop(held, TUNED.quick_iterations)[0], self._search_loss(held).cutoff
            if matrix is not None and significance.is_significant(held, matrix, cutoff):
                return Outcome(Status.FOCAL_UNRECOVERABLE)
        return Outcome(Status.TOO_FEW_MATCHES if len(problem) <= model.point_sample + 1 else Status.NO_MODEL)

    def _search_loss(self, problem: Problem) -> Loss:
        cutoff = TUNED.search_cutoff[problem.model.codimension - 1] * self.expected_noise
        if self.threshold:
            cutoff = min(max(cutoff, self.threshold), TUNED.widest_search * self.threshold)
        return Loss(cutoff, TUNED.sharp_peak)

    def _loop(self, problem: Problem, most: int) -> tuple[np.ndarray | None, int, bool]:
        fewest = TUNED.fewest_iterations[problem.model.codimension - 1]
        return problem.search(self.options, self._search_loss(problem), fewest=fewest, most=most)

    def _noise(self, problem: Problem, matrix: np.ndarray, guess: float) -> Noise:
        return measure_noise(problem, matrix, guess, self.least_noise, self.threshold or TUNED.most_noise)

    def _shows_epipole(self, matrix: np.ndarray, plane: Plane, noise: Noise, free: int = 2) -> bool:
        # The threshold of a few matches is wide even if they are exact, so the measured noise scales it.
        least = TUNED.deep_parallax * noise.threshold * max(noise.measured, self.least_noise) / noise.median
        return shows_epipole(self.problem, matrix, plane, noise.threshold, least, free)

    def _lacks_support(self, problem: Problem, matrix: np.ndarray, noise: Noise) -> Status | None:
        threshold = self.threshold or noise.threshold
        # A loose fit to most matches is a scene that strays from the model. One to a minority is a cluster.
        too_rough = not self.threshold and noise.measured > TUNED.most_noise
        too_rough = too_rough and 2 * len(problem.inliers(matrix, threshold)) < len(problem)
        if too_rough or not significance.is_significant(problem, matrix, threshold):
            return Status.NO_MODEL
        width = max(TUNED.line_width * min(noise.measured, TUNED.most_noise / 3), TUNED.usual_noise)
        return Status.DEGENERATE if rests_on_a_line(problem, matrix, threshold, width) else None

    def _flat_scene(self, plane: np.ndarray, epipolar: Noise | None = None) -> Outcome | None:
        """The outcome for matches that one homography explains, if it does so as well as `epipolar`."""
        model = self.problem.model
        assert model.plane
        flat = self.problem.with_model(model.plane)
        plane, noise, _ = self.final_fit(flat, plane, self._noise(flat, plane, 2 * self.expected_noise))
        threshold = self.threshold or noise.threshold
        if self._lacks_support(flat, plane, noise) or (epipolar and hides_relief(plane, noise, epipolar)):
            return None
        cameras = model.cameras_of_rotation(plane, self.normalization.first_to_second)
        if (R := explaining_rotation(flat, cameras, plane, noise.threshold)) is not None:
            rotation = R if model.calibrated else None
            return Outcome(Status.PURE_ROTATION, threshold, plane=plane, rotation=rotation)
        return Outcome(Status.PLANAR_SCENE, threshold, plane=plane)
