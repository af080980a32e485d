"""HPatches sequences: `<scene>/{1..6}.ppm` and `H_1_2` to `H_1_6`."""

from pathlib import Path

from affgeom.benchmark.datasets.layout import Geometry, Layout, read_planar_sequence
from affgeom.benchmark.datasets.pairs import Pair


def identify(folder: Path) -> tuple[str, Geometry] | None:
    return ("hpatches", "homography") if (folder / "H_1_2").is_file() else None


def read(folder: Path) -> list[Pair]:
    return read_planar_sequence("hpatches", folder, "{}", "H_1_{}")


LAYOUT = Layout(identify, read)
