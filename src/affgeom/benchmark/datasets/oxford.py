"""The Oxford affine-region sequences: `<scene>/img{1..6}.ppm` and `H1to2p` to `H1to6p`."""

from pathlib import Path

from affgeom.benchmark.datasets.layout import Geometry, Layout, read_planar_sequence
from affgeom.benchmark.datasets.pairs import Pair


def identify(folder: Path) -> tuple[str, Geometry] | None:
    return ("oxford", "homography") if (folder / "H1to2p").is_file() else None


def read(folder: Path) -> list[Pair]:
    return read_planar_sequence("oxford", folder, "img{}", "H1to{}p")


LAYOUT = Layout(identify, read)
