"""Running an effort's passes: which are still needed, and which fit is the best so far."""

import numpy as np

from affgeom.matches import Matches
from affgeom.pipeline.comparisons import ByBrightness
from affgeom.pipeline.efforts import FeaturePass, Pass, SweepPass, WindowPass
from affgeom.pipeline.feature_seeds import FeatureSeeds
from affgeom.pipeline.fitting import SURE_WITNESSES, Fit
from affgeom.pipeline.search import Search
from affgeom.pipeline.structure_search import StructureSearch
from affgeom.pipeline.working_pair import WorkingPair
from affgeom.result import Result, Status

_SURE_AGREEMENT = 9.0  # standard deviations, from which a map by structure needs no more features
_SEEDED_ALLOWANCE = 0.5  # on the deviation at which to stop: given seeds make a model look certain too early
# A map may have matched what repeats, if less than these shares of the images, or of its overlap, agree.
_SMALL_SHARE, _CLEAR_SHARE = 0.1, 0.85
_VOUCHING = 14  # independent seeds, from which a map by features needs no search over turns
_BRIGHTNESS_LEAD = 1.04  # on its support: where both comparisons agree, brightness is the more precise


class Passes:
    """The searches of one pair, by brightness and by structure, and what each pass made of it."""

    def __init__(self, pair: WorkingPair, sites: int, given: list[Matches], moving: bool = False) -> None:
        """`given` holds further seeds, and `moving` leaves out all that stays in its place."""
        self._pair, self._model, self._moving = pair, pair.request.model, moving
        self._features = FeatureSeeds(pair)
        self._brightness = Search(pair, ByBrightness(pair.pyramids, pair.workers), sites, moving)
        self._structure = StructureSearch(pair, moving)
        self._allowance = self._model.deviation_allowance * (_SEEDED_ALLOWANCE if given else 1)
        self._feature_witnesses = 0  # of the latest model from features
        self._done: set[str] = set()  # the passes by structure that have run
        self._refusal: Fit | None = None  # one that no further pass can lift
        self.attempts: list[str] = []
        for matches in given:
            self._brightness.sow(self._features.given(matches))

    def run(self, passes: tuple[Pass, ...]) -> Fit:
        for step in passes:
            if self._refusal:
                break
            if isinstance(step, FeaturePass) and self._needs_features(step):
                self.attempts.append(f"{step.name}: {self._sow_features(step)}")
            elif not isinstance(step, FeaturePass) and self._needs_structure(step):
                self.attempts.append(f"{step.name}: {self._sow_structure(step)}")
        return self.fits[0]

    @property
    def fits(self) -> list[Fit]:
        """Each search's latest fit, the best first. An earlier one is void, since more is known by now."""
        if self._refusal:
            return [self._refusal]
        fits = [fit for fit in (self._brightness.latest, *self._structure.fits) if fit]
        return sorted(fits, key=self._merit, reverse=True) if len(fits) > 1 else fits

    def _merit(self, fit: Fit) -> tuple[bool, float]:
        is_by_brightness = fit is self._brightness.latest
        if self._model.maps_points and fit.agreement:
            return True, fit.agreement.support * (_BRIGHTNESS_LEAD if is_by_brightness else 1)
        return fit.has_model, 2 * fit.is_usable + is_by_brightness

    def _needs_features(self, step: FeaturePass) -> bool:
        if (latest := self._brightness.latest) is None:
            return True
        if (step.common_scale and not self._pair.has_piece) or not (step.views or latest.has_model):
            return False
        best = self.fits[0]
        if best is not latest and self._model.maps_points and best.agreement:
            return best.agreement.deviations < _SURE_AGREEMENT
        return latest.witnesses < SURE_WITNESSES or latest.deviation > self._allowance * step.needed_above

    def _needs_structure(self, step: SweepPass | WindowPass) -> bool:
        best, sweep = self.fits[0], step if isinstance(step, SweepPass) else None
        if step.name in self._done:
            return False
        if not self._model.maps_points:
            # Where many features agree, brightness is shared, and structure would only repeat its mistakes.
            has_features = best.has_model or best.witnesses >= SURE_WITNESSES
            is_settled = has_features if best is self._brightness.latest else best.is_usable
            return not is_settled and not (sweep and sweep.maps_only)
        if (known := best.agreement) is None:
            return True
        is_small = known.support < _SMALL_SHARE * self._pair.shared_pixels
        if known.share >= _CLEAR_SHARE and not is_small:
            return False
        # Features that vouch for a map may be on a small subject, or on what is symmetric in a mirror image.
        if sweep and (sweep.mirror or not sweep.zooms):
            return is_small or known.deviations < step.needed_below
        return self._feature_witnesses < _VOUCHING and known.deviations < step.needed_below

    def _sow_features(self, step: FeaturePass) -> str:
        search = self._brightness
        if step.views:
            search.sow(self._features.of_views(step))
        elif search.latest:
            if search.latest.transfer:
                search.sow_plane(search.latest.transfer, guided=True)
            search.sow(self._features.guided(search.latest, search.growth.cell, step.seeds), guided=True)
        fit = search.fit()
        self._feature_witnesses = fit.witnesses if fit.has_model else 0
        return _outcome(fit)

    def _sow_structure(self, step: SweepPass | WindowPass) -> str:
        self._done.add(step.name)
        if isinstance(step, WindowPass) and not self._model.maps_points:
            self._structure.grow_windows(step)
            return _outcome(self._structure.fits[0])
        if reason := self._structure.find_plane(step, self.fits[0]):
            return reason
        plane, fit = self._structure.plane, self._structure.fits[0]
        assert plane is not None
        follows_plane = fit.agreement is not None and 2 * fit.agreement.support > plane.agreement.support
        if isinstance(step, SweepPass) and step.mirror and not follows_plane:
            self._refusal = fit.refused(Status.NO_MODEL)
            return "one image is the other's mirror image, which this model does not allow"
        # Where the images share their brightness after all, that places the patches better.
        if self._brightness.sow_plane(plane.transfer):
            self._brightness.fit()
        deviations = plane.agreement.deviations
        return f"a map agrees by {deviations:.0f} standard deviations; {_outcome(self.fits[0])}"


def outcome(result: Result) -> str:
    if not result.inliers.any():
        return f"{result.status}, from {len(result.inliers)} matches"
    return f"{result.status}, with {np.count_nonzero(result.inliers)} of {len(result.inliers)} matches"


def _outcome(fit: Fit) -> str:
    return outcome(fit.result) + f" and {fit.witnesses} independent seeds" * bool(fit.witnesses)
