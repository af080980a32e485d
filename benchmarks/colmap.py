"""COLMAP's verification beside affgeom's: the same matches, the same mapper, cameras against the truth.

    python benchmarks/colmap.py DATA WORK

DATA holds `colmap/lund_door` and `strecha/fountain-P11`. WORK keeps the reduced images and the matched
databases, so a second run only verifies and maps. Everything timed runs on one thread.
"""

import argparse
import itertools
import shutil
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import pycolmap
from scipy.spatial.transform import Rotation

from affgeom.interop import verify_colmap_database

LONGER_SIDE = 1024
FEATURES = 3000

Poses = dict[str, tuple[np.ndarray, np.ndarray]]  # image name: world-to-camera rotation, camera centre


def model_poses(model: pycolmap.Reconstruction) -> Poses:
    return {
        image.name: (image.cam_from_world().rotation.matrix(), image.projection_center())
        for image in model.images.values()
        if image.has_pose
    }


def strecha_poses(folder: Path) -> Poses:
    tables = {path.stem: np.loadtxt(path, max_rows=8) for path in folder.glob("*.camera")}
    return {name: (table[4:7].T, table[7]) for name, table in tables.items()}


def build_database(images: Path, work: Path) -> Path:
    """Affine SIFT features of the reduced images, matched exhaustively and not yet verified."""
    database = work / "matched.db"
    if database.exists():
        return database
    shutil.rmtree(work, ignore_errors=True)
    (work / "images").mkdir(parents=True)
    paths = sorted(path for path in images.iterdir() if path.suffix.lower() == ".jpg")
    camera = pycolmap.infer_camera_from_image(paths[0])
    camera.rescale(LONGER_SIDE / max(camera.width, camera.height))
    for path in paths:
        pixels = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION)
        reduced = cv2.resize(pixels, (camera.width, camera.height), interpolation=cv2.INTER_AREA)
        cv2.imwrite(str(work / "images" / path.name), reduced, [cv2.IMWRITE_JPEG_QUALITY, 98])
    partial = work / "partial.db"
    pycolmap.extract_features(
        partial,
        work / "images",
        camera_mode=pycolmap.CameraMode.SINGLE,
        reader_options={"camera_params": camera.params_to_string() if camera.has_prior_focal_length else ""},
        extraction_options={
            "num_threads": 1,
            "sift": {"max_num_features": FEATURES, "estimate_affine_shape": True},
        },
    )
    pycolmap.match_exhaustive(partial, {"num_threads": 1, "skip_geometric_verification": True})
    with pycolmap.Database.open(partial) as opened:
        opened.clear_two_view_geometries()
    return partial.rename(database)


def verify_with_colmap(database: Path, seed: int) -> None:
    options = {"ransac": {"random_seed": seed}}
    pycolmap.geometric_verification(database, {"num_threads": 1}, two_view_geometry_options=options)


def verify_with_affgeom(database: Path, seed: int) -> None:
    verify_colmap_database(database, threads=1, seed=seed)


def timed_verification(verify: Callable[[Path, int], None], matched: Path, seed: int) -> tuple[Path, float]:
    database = Path(shutil.copy(matched, matched.with_name(f"{verify.__name__}.db")))
    start = time.perf_counter()
    verify(database, seed)
    return database, time.perf_counter() - start


def pose_errors(poses: Poses, truth: Poses) -> np.ndarray:
    """For every pair of registered images, the errors of relative rotation and direction, in degrees."""
    errors = []
    for a, b in itertools.combinations(sorted(poses), 2):
        turns = [cameras[b][0] @ cameras[a][0].T for cameras in (poses, truth)]
        steps = [cameras[a][0] @ (cameras[b][1] - cameras[a][1]) for cameras in (poses, truth)]
        direction = np.arctan2(np.linalg.norm(np.cross(*steps)), steps[0] @ steps[1])
        errors.append((Rotation.from_matrix(turns[0] @ turns[1].T).magnitude(), direction))
    return np.degrees(errors)


def describe_geometries(database: Path) -> str:
    with pycolmap.Database.open(database) as opened:
        counts = np.array(opened.read_two_view_geometry_num_inliers()[1])
    return f"{np.count_nonzero(counts)} | {counts.sum()}"


def describe_reconstruction(database: Path, truth: Poses) -> str:
    options = {"num_threads": 1, "random_seed": 0, "extract_colors": False}
    output = database.with_suffix("")
    output.mkdir(exist_ok=True)
    models = pycolmap.incremental_mapping(database, database.parent / "images", output, options)
    if not models:
        return f"0/{len(truth)} | | | |"
    model = max(models.values(), key=lambda model: model.num_reg_images())
    rotation, direction = pose_errors(model_poses(model), truth).mean(axis=0)
    return (
        f"{model.num_reg_images()}/{len(truth)} | {model.num_points3D()} | "
        f"{model.compute_mean_reprojection_error():.3f} | {rotation:.3f} | {direction:.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="timed runs; the median is shown")
    parser.add_argument("--no-mapping", action="store_true", help="stop after verification")
    args = parser.parse_args()
    pycolmap.logging.minloglevel = 2

    door, fountain = args.data / "colmap/lund_door", args.data / "strecha/fountain-P11"
    scenes = {
        door: model_poses(pycolmap.Reconstruction(door / "sparse")),
        fountain: strecha_poses(fountain / "gt_dense_cameras"),
    }
    print("scene | verifier | seconds | pairs | inliers | images | points | px | rotation° | direction°")
    for scene, truth in scenes.items():
        matched = build_database(scene / "images", args.work / scene.name)
        timed_verification(verify_with_affgeom, matched, 0)  # loads the compiled kernels
        for name, verify in {"COLMAP": verify_with_colmap, "affgeom": verify_with_affgeom}.items():
            runs = [timed_verification(verify, matched, seed) for seed in range(args.repeats)]
            database, seconds = runs[-1][0], statistics.median(seconds for _, seconds in runs)
            row = f"{scene.name} | {name} | {seconds:.2f} | {describe_geometries(database)}"
            print(
                row if args.no_mapping else f"{row} | {describe_reconstruction(database, truth)}", flush=True
            )


if __name__ == "__main__":
    main()
