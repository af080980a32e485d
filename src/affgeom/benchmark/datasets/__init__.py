"""Image pairs with ground truth.

    for name, dataset in find_datasets(folder).items():   # lists folders only
        pairs = build_pairs(dataset, count=1000, seed=0)
        save_pairs(f"{name}.json", pairs)

    pair = load_pairs("tum.json")[0].reduced(1600)        # the truth follows the image size
    matches = match_images(pair.view1.read(), pair.view2.read())
    matches = pair.undistort(matches)                     # after any refinement; these obey the truth

A new data set is one file with a `Layout`, and one entry in `discovery.LAYOUTS`.
"""

from affgeom.benchmark.datasets.discovery import find_datasets
from affgeom.benchmark.datasets.layout import Dataset
from affgeom.benchmark.datasets.pairlist import load_pairs, save_pairs
from affgeom.benchmark.datasets.pairs import Pair, View
from affgeom.benchmark.datasets.selection import build_pairs

__all__ = ["Dataset", "Pair", "View", "build_pairs", "find_datasets", "load_pairs", "save_pairs"]
