"""The frozen matches in `../shared/matches`, with their images and their truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from affgeom import Matches
from affgeom.benchmark.datasets import View

SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass(frozen=True)
class FrozenPair:
    """Matches, best first, and the truth: `H` for a planar pair, else `K1`, `K2`, `R`, `t` and `F`."""

    name: str
    matches: Matches
    paths: tuple[Path, Path]
    size1: tuple[int, int]
    size2: tuple[int, int]
    H: np.ndarray | None = None
    K1: np.ndarray | None = None
    K2: np.ndarray | None = None
    R: np.ndarray | None = None
    t: np.ndarray | None = None
    F: np.ndarray | None = None

    @property
    def scene(self) -> str:
        return self.name.rsplit("-", 2)[0]

    @property
    def has_images(self) -> bool:
        return all(path.is_file() for path in self.paths)

    def images(self) -> tuple[np.ndarray, np.ndarray]:
        """Both images in grey, at the size at which they were matched."""
        return View(self.paths[0], self.size1).read(), View(self.paths[1], self.size2).read()


def load_pairs(kind: str, ratio: float = 0.8, shared: Path = SHARED) -> list[FrozenPair]:
    """The "homography" or the "epipolar" pairs, with the matches that pass the ratio test."""
    folder = shared / "matches" / kind
    files = sorted(folder.glob("*.npz"))
    if not files:
        raise FileNotFoundError(f"there are no frozen matches in {folder}")
    return [_load_pair(file, ratio, shared / "data") for file in files]


def _load_pair(file: Path, ratio: float, image_folder: Path) -> FrozenPair:
    with np.load(file) as stored:
        matches = Matches(stored["points1"], stored["points2"], stored["affinities"], 1 - stored["ratios"])
        return FrozenPair(
            file.stem,
            matches[stored["ratios"] < ratio],
            (image_folder / str(stored["image1"]), image_folder / str(stored["image2"])),
            tuple(stored["size1"].tolist()),
            tuple(stored["size2"].tolist()),
            **{key: stored[key] for key in ("H", "K1", "K2", "R", "t", "F") if key in stored},
        )
