"""Choosing a data set's pairs: from its own list, or from posed images by FM-Bench's protocol."""

import functools
import itertools
import logging
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from affgeom.benchmark.datasets.layout import Dataset, PosedScene, Shot, pair_name
from affgeom.benchmark.datasets.pairs import Pair, View, relative_pose
from affgeom.benchmark.datasets.screening import SiftMatcher

MAX_INTERVAL = 1.05  # "one second", with room for the jitter of frames that are nominally that far apart
MIN_INLIERS = 21
MAX_FAILURES = 1000  # in a row; a scene with wrong poses would otherwise be searched for hours


def _keys(names: Sequence[str], seed: int) -> np.ndarray:
    return np.array([zlib.crc32(f"{seed}/{name}".encode(errors="replace")) for name in names], np.uint64)


def _scramble(keys: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def _candidates(scene: PosedScene, max_interval: float) -> tuple[np.ndarray, np.ndarray]:
    count = len(scene.shots)
    if scene.times is None:
        return np.triu_indices(count, 1)
    partners = np.searchsorted(scene.times, scene.times + max_interval, "right") - np.arange(count) - 1
    first = np.repeat(np.arange(count), partners)
    return first, first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)


def shuffled_candidates(
    scenes: Sequence[PosedScene], seed: int, max_interval: float = MAX_INTERVAL
) -> Iterator[tuple[str, Shot, Shot]]:
    """All candidates of all scenes in a random order.

    A candidate's place comes from a hash of its names, so it does not depend on which other images are on
    disk. A download can therefore fetch the first candidates' images alone, and still give the same pairs.
    """
    shots = [(scene.name, shot) for scene in scenes for shot in scene.shots]
    keys = _keys([f"{scene}/{shot.name}" for scene, shot in shots], seed)
    offsets = np.cumsum([0, *(len(scene.shots) for scene in scenes)])
    indices = [
        np.add(_candidates(scene, max_interval), offset)
        for scene, offset in zip(scenes, offsets, strict=False)
    ]
    first, second = np.concatenate([np.empty((2, 0), int), *indices], axis=1)
    for row in np.argsort(_scramble(keys[first] << np.uint64(32) | keys[second]), kind="stable"):
        yield *shots[first[row]], shots[second[row]][1]


def posed_pair(
    dataset: str, scene: str, first: Shot, second: Shot, view: Callable[[Shot], View]
) -> Pair | None:
    """None if the camera has not moved, since there is then no epipolar geometry."""
    R, t = relative_pose(first.R, first.t, second.R, second.t)
    if np.linalg.norm(t) <= 1e-12 * np.linalg.norm(first.t):
        return None
    name = pair_name(scene, first.name, second.name)
    return Pair(dataset, scene, name, view(first), view(second), R=R, t=t, protocol="rebuilt")


def _read_scenes(dataset: Dataset) -> tuple[list[Pair], list[PosedScene]]:
    listed: list[Pair] = []
    posed: list[PosedScene] = []
    origins: dict[str, object] = {}
    for folder, layout in dataset.scenes.items():
        content = layout.read(folder)
        if isinstance(content, PosedScene):
            posed.append(content)
            names = {content.name}
        else:
            listed += content
            names = {pair.scene for pair in content}
        for name in names:
            if origins.setdefault(name, folder) != folder:
                raise ValueError(
                    f"{origins[name]} and {folder} both hold the scene {name}; move or rename one"
                )
    return listed, posed


def _overlapping(candidates: Iterable[Pair], min_inliers: int) -> Iterator[Pair]:
    matcher, failures = SiftMatcher(), Counter[str]()
    for pair in candidates:
        if failures[pair.scene] >= MAX_FAILURES:
            continue
        if matcher.count_inliers(pair) >= min_inliers:
            failures[pair.scene] = 0
            yield pair
            continue
        failures[pair.scene] += 1
        if failures[pair.scene] == MAX_FAILURES:
            message = "%s: giving up on %s, where %d pairs in a row disobey the poses; are those right?"
            logging.getLogger("affgeom").warning(message, pair.dataset, pair.scene, MAX_FAILURES)


def build_pairs(
    dataset: Dataset,
    count: int | None = 1000,
    seed: int = 0,
    *,
    max_per_scene: int | None = None,
    max_per_image: float | None = None,
    max_interval: float = MAX_INTERVAL,
    min_inliers: int = MIN_INLIERS,
    min_baseline: float = 0.0,
) -> list[Pair]:
    """Up to `count` pairs, drawn at random and then sorted by name. A larger count only adds pairs.

    A data set with its own list gives pairs of that list. Otherwise candidates are any two photographs, or a
    video's frames up to `max_interval` seconds apart. They need camera centres `min_baseline` apart, in the
    data set's unit, and `min_inliers` SIFT matches that obey the truth (0 skips this test). Such a scene
    gives at most `max_per_image` times as many pairs as it has images.
    """
    listed, posed = _read_scenes(dataset)
    taken: Counter[str] = Counter()
    quotas = {scene.name: max_per_image * len(scene.shots) for scene in posed if max_per_image is not None}

    def has_room(scene: str) -> bool:
        return taken[scene] < min(
            quotas.get(scene, np.inf), np.inf if max_per_scene is None else max_per_scene
        )

    def candidates() -> Iterator[Pair]:
        view = functools.cache(Shot.view)
        for scene, first, second in shuffled_candidates(posed, seed, max_interval):
            pair = posed_pair(dataset.name, scene, first, second, view) if has_room(scene) else None
            if pair and pair.t is not None and np.linalg.norm(pair.t) >= min_baseline:
                yield pair

    order = np.argsort(_scramble(_keys([pair.name for pair in listed], seed)), kind="stable")
    acceptable = itertools.chain(
        (listed[row] for row in order if has_room(listed[row].scene)),
        _overlapping(candidates(), min_inliers) if min_inliers > 0 else candidates(),
    )
    pairs = []
    for pair in itertools.islice(acceptable, count):
        taken[pair.scene] += 1
        pairs.append(pair)
    if not pairs:
        raise ValueError(
            f"{dataset.name} gives no pair: in {next(iter(dataset.scenes))}, no two images have a pose, "
            f"lie close enough, and share {min_inliers} matches that obey it"
        )
    return sorted(pairs, key=lambda pair: pair.name)
