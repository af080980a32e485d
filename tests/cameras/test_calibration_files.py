"""`Camera.from_file` and `Camera.from_exif`, on files from the programs' own writers where we have them."""

import json
import warnings

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from affgeom import Camera
from affgeom.cameras.formats.colmap import MODELS
from affgeom.cameras.lens import to_pixels

K = np.array([[810.5, 0, 640.25], [0, 790, 480], [0, 0, 1]])
LENS = [-0.3, 0.1, 1e-05, -0.002, 0.01]
SIZE = 1280, 960
CAMERA = Camera(K, LENS, size=SIZE)
FISHEYE = Camera(K, LENS[:4], "fisheye", SIZE)
FLAT_K = "810.5 0 640.25 0 790 480 0 0 1"

ROS = f"""\
image_width: 1280
image_height: 960
camera_name: front  # größe
camera_matrix: {{rows: 3, cols: 3, data: {K.ravel().tolist()}}}
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: {LENS}
projection_matrix: {{rows: 3, cols: 4, data: [700, 0, 630, -50, 0, 700, 470, 0, 0, 0, 1, 0]}}
"""
MESSAGE = f"""\
header: {{seq: 4, frame_id: front}}
height: 960
width: 1280
distortion_model: "plumb_bob"
D: {LENS}
K: {K.ravel().tolist()}
binning_x: 0
binning_y: 0
roi: {{x_offset: 0, y_offset: 0, height: 0, width: 0, do_rectify: False}}
---
"""
KALIBR = f"""\
cam0:
  camera_model: pinhole
  intrinsics: [810.5, 790, 640.25, 480]
  distortion_model: equidistant
  distortion_coeffs: {LENS[:4]}
  resolution: &size [1280, 960]
cam1:
  camera_model: omni
  intrinsics: [0.8, 810.5, 790, 640.25, 480]
  distortion_model: radtan
  distortion_coeffs: {LENS[:4]}
  resolution: *size
"""
EUROC = f"""\
%YAML:1.0
sensor_type: camera
T_BS:
\tcols: 4
\trows: 4
\tdata:{np.eye(4).ravel().tolist()}
resolution: [1280, 960]
camera_model: pinhole
intrinsics: [810.5, 790, 640.25, 480] #fu, fv, cu, cv
distortion_model: radial-tangential
distortion_coefficients: {LENS[:4]}
"""
KITTI_RAW = f"""\
calib_time: 09-Jan-2012 13:57:47
corner_dist: 9.950000e-02
S_00: 1.280000e+03 9.600000e+02
K_00: {FLAT_K}
D_00: {" ".join(map(str, LENS))}
S_rect_00: 1.242000e+03 3.750000e+02
P_rect_00: 810.5 0 640.25 -380 0 790 480 0 0 0 1 0
"""
NAMED = {"fx": 810.5, "fy": 790, "cx": 640.25, "cy": 480, "width": 1280, "height": 960}
COEFFICIENTS = dict(zip(["k1", "k2", "p1", "p2", "k3"], LENS, strict=True))
FIELDS = NAMED | COEFFICIENTS
FILES = {
    "ROS": (ROS, None, CAMERA),
    "ROS by name": (ROS, "front", CAMERA),
    "ROS rectified": (ROS, "rectified", Camera([[700, 0, 630], [0, 700, 470], [0, 0, 1]], size=SIZE)),
    "ROS fisheye": (ROS.replace("plumb_bob", "equidistant").replace("0.01]", "0]"), None, FISHEYE),
    "ROS messages": (MESSAGE * 2, None, CAMERA),
    "ROS region": (
        MESSAGE.replace("g_x: 0", "g_x: 2").replace(
            "0, y_offset: 0, height: 0, width: 0", "40, y_offset: 80, height: 400, width: 600"
        ),
        None,
        Camera([[405.25, 0, 299.875], [0, 790, 400], [0, 0, 1]], LENS, size=(300, 400)),
    ),
    "Kalibr": (KALIBR, "cam0", FISHEYE),
    "EuRoC": (EUROC, None, Camera(K, LENS[:4], size=SIZE)),
    "KITTI": (
        "".join(f"P{n}: 810.5 0 640.25 {n} 0 790 480 {n} 0 0 1 0\n" for n in range(4)),
        None,
        Camera(K),
    ),
    "KITTI raw": (KITTI_RAW, "K_00", CAMERA),
    "KITTI rectified": (KITTI_RAW, "P_rect_00", Camera(K, size=(1242, 375))),
    "COLMAP": (
        "# CAMERA_ID, MODEL\n7 PINHOLE 1280 960 810.5 790 640.75 480.5\n",
        7,
        Camera(K, [0] * 4, size=SIZE),
    ),
    "fields": (yaml.dump(FIELDS), None, CAMERA),
    "groups": (json.dumps({"intrinsics": NAMED, "distortion": COEFFICIENTS}), None, CAMERA),
    "a list": (yaml.dump(NAMED | {"distortion": LENS}), None, CAMERA),
    "a shared lens": (json.dumps({"rig": {"left": NAMED}, "dist": LENS}), "left", CAMERA),
    "merged": (f"base: &base {json.dumps(FIELDS)}\nown: {{<<: *base, fy: 790}}", "own", CAMERA),
    "dotted": (yaml.dump({f"Camera.{key}": value for key, value in FIELDS.items()}), None, CAMERA),
    "INI": ("[camera]\n" + "".join(f"{key} = {value}\n" for key, value in FIELDS.items()), None, CAMERA),
    "decimal commas": (yaml.dump(FIELDS).replace(".", ","), None, CAMERA),
    "table": (f"name,{','.join(FIELDS)}\nleft,{','.join(map(str, FIELDS.values()))}\n", "left", CAMERA),
    "titled matrix": ("Camera: left\n810.5 0 640.25\n0 790 480\n0 0 1\n", None, Camera(K)),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("calibration") / "camera"


@pytest.mark.parametrize("kind", FILES)
def test_each_format_in_each_encoding(path, kind):
    text, name, camera = FILES[kind]
    for encoding, newline in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]:
        path.write_text(text, encoding, newline=newline)
        assert Camera.from_file(path, name) == camera


def write_storage(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.writeComment("flags: +fix_k4")
    for key, value in values.items():
        storage.write(key, value)
    storage.release()
    return path


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
def test_opencvs_own_files(tmp_path, suffix):
    path, lens = tmp_path / f"camera{suffix}", np.array(LENS)[:, None]
    common = {"image_width": 1280, "image_height": 960, "time": "Sat 19:04", "rms": float("nan")}
    write_storage(path, **common, fisheye_model=0, camera_matrix=K, distortion_coefficients=lens)
    assert Camera.from_file(path) == CAMERA
    path.write_text(path.read_text(), "utf-16", newline="\r\n")
    assert Camera.from_file(path) == CAMERA
    write_storage(path, **common, fisheye_model=1, camera_matrix=K, distortion_coefficients=lens[:4])
    assert Camera.from_file(path) == FISHEYE
    write_storage(path, **common, cameraMatrix=K, dist_coeffs=lens.T, dist_coeffs_std_dev=lens)
    assert Camera.from_file(path) == CAMERA
    for letter in "MK":
        stereo = {f"{letter}1": K, "D1": lens / 2, f"{letter}2": K, "D2": lens, "P1": np.eye(3, 4)}
        assert Camera.from_file(write_storage(path, **common, **stereo), "2") == CAMERA
        with pytest.raises(ValueError, match="name one of 1, 2"):
            Camera.from_file(path)


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
def test_base64_is_named_as_the_cause(tmp_path, suffix):
    path = tmp_path / f"camera{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_BASE64)
    storage.write("camera_matrix", np.array(K, float))
    storage.release()
    with pytest.raises(ValueError, match="holds its numbers in Base64"):
        Camera.from_file(path)


def test_numpy_files(tmp_path):
    np.savez(tmp_path / "camera.npz", mtx=K, dist=[LENS], rvecs=np.ones((50, 3, 1)))
    assert Camera.from_file(tmp_path / "camera.npz") == Camera(K, LENS)


def test_colmaps_own_files_project_as_in_colmap(tmp_path):
    pycolmap = pytest.importorskip("pycolmap", "4.2")
    model, rays = pycolmap.Reconstruction(), np.random.default_rng(0).uniform(-0.6, 0.6, (20, 2))
    for code, known in enumerate(MODELS):
        camera = pycolmap.Camera.create_from_model_id(code + 1, pycolmap.CameraModelId(code), 800.0, *SIZE)
        assert (camera.model.name, len(camera.params)) == (known.name, known.parameters)
        camera.params = camera.params + np.arange(len(camera.params)) / 500
        model.add_camera(camera)
    model.write_text(tmp_path)
    model.write_binary(tmp_path)
    for path in (tmp_path / "cameras.txt", tmp_path / "cameras.bin"):
        for number, known in enumerate(MODELS, 1):
            if known.lens is None:
                with pytest.raises(ValueError, match=f"{known.name} is not supported; use SIMPLE_PINHOLE"):
                    Camera.from_file(path, number)
            else:
                expected = model.cameras[number].img_from_cam(np.insert(rays, 2, 1, axis=1)) - 0.5
                np.testing.assert_allclose(to_pixels(Camera.from_file(path, number), rays)[0], expected)


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
REFUSED = {
    "name one of cam0, cam1": (KALIBR, None),
    "no camera named cam2; the choices are cam0, cam1": (KALIBR, "cam2"),
    "cam1: the lens model omni is not supported; the choices are pinhole": (KALIBR, "cam1"),
    "lens model fov": (KALIBR.replace("equidistant", "fov"), "cam0"),
    "name one of K_00, P_rect_00": (KITTI_RAW, None),
    "fisheye must have 4 entries": (ROS.replace("plumb_bob", "equidistant"), None),
    "distortion_coefficents describes the lens": (ROS.replace("coefficients", "coefficents"), None),
    "RadialDistortion describes the lens": (yaml.dump(NAMED | {"RadialDistortion": [0.1, 0.2]}), None),
    "lens.k1 describes the lens": (json.dumps({"camera": NAMED, "lens": COEFFICIENTS}), None),
    "xi describes the lens": (yaml.dump(FIELDS | {"xi": 0.8}), None),
    "may be a fisheye's": (yaml.dump(NAMED | {"k1": 0.1, "k2": 0.1, "k3": 0.1, "k4": 0.1}), None),
    "may be k3 or p1": (yaml.dump(NAMED | {"dist": [0.1, 0.1, 0.1]}), None),
    "cannot have distortion beside it": (f"distortion -0.3 0.1\n{FLAT_K}\n", None),
    "holds 'abc'": (ROS.replace("810.5", "abc"), None),
    "k1 holds '.0.3.'": ("fx,cx,cy,k1\n800,640,480,(0.3)\n", None),
    "is empty": ("\n", None),
    "fx twice": (yaml.dump(FIELDS) + "fx: 3\n", None),
    "not valid YAML or JSON in line": (ROS[:-20], None),
    "not valid XML": ("<opencv_storage><K>", None),
    "entities": ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', None),
    "holds no camera": ("run: !!python/object/apply:builtins.print [text]", None),
    "limit of 500,000 values": (LAUGHS, None),
    "nested too deeply": ("a:\n" + "- " * 5000, None),
    "limit of 1 MiB": (ROS + "#" * 2**20, None),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_named(path, message):
    text, name = REFUSED[message]
    path.write_text(text, "utf-8")
    with pytest.raises(ValueError, match=f"camera.*{message}"):
        Camera.from_file(path, name)


def test_a_likely_fisheye_without_a_model_gets_a_warning(path):
    path.write_text(json.dumps({"K": K.tolist(), "D": [-0.04, 0.05, -0.06, 0.02]}))
    with pytest.warns(RuntimeWarning, match="fisheye"):
        assert Camera.from_file(path).model == "pinhole"


@given(
    st.sampled_from(list(FILES.values())),
    st.integers(0, 400),
    st.integers(0, 9),
    st.text("{}[]:,-&*0 \n", max_size=3),
)
def test_a_damaged_file_gives_a_camera_or_an_error_that_names_it(path, file, start, length, junk):
    text, name, _ = file
    path.write_text(text[:start] + junk + text[start + length :], "utf-8")
    try:
        assert isinstance(Camera.from_file(path, name), Camera)
    except ValueError as error:
        assert str(path) in str(error)


FILM, LENGTH, RESOLUTION, UNIT, WIDTH, HEIGHT = 0xA405, 0x920A, 0xA20E, 0xA210, 0xA002, 0xA003
SENSOR = {LENGTH: 24.3, RESOLUTION: 1000.0, UNIT: 3, WIDTH: 3600, HEIGHT: 2400}  # 36 mm wide


def photograph(path, tags, orientation=1):
    exif = Image.Exif()
    exif[0x0112], exif[0x8769] = orientation, tags
    Image.new("L", (360, 240)).save(path, exif=exif.tobytes())
    return path


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif"])
@pytest.mark.parametrize(
    ("tags", "focal"),
    [
        ({FILM: 24}, 240),
        (SENSOR, 243),
        ({LENGTH: 24.3, RESOLUTION: 254.0}, 243),
        (SENSOR | {FILM: 24}, 243),
        (SENSOR | {FILM: 24, WIDTH: 360, HEIGHT: 240}, 240),
    ],
)
def test_the_focal_length_from_exif(tmp_path, suffix, tags, focal):
    camera = Camera.from_exif(photograph(tmp_path / f"photo{suffix}", tags, orientation=6))
    np.testing.assert_allclose(camera.K, [[focal, 0, 119.5], [0, focal, 179.5], [0, 0, 1]])
    assert camera.size == (240, 360)


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ({LENGTH: 4.2, FILM: 0}, "FocalLengthIn35mmFilm, and also FocalPlaneXResolution"),
        ({}, "FocalLength and FocalPlaneXResolution"),
        (SENSOR | {HEIGHT: 2700}, "cropped from 3600x2700"),
    ],
)
def test_missing_exif_tags_are_named(tmp_path, tags, message):
    with pytest.raises(ValueError, match=message):
        Camera.from_exif(photograph(tmp_path / "photo.jpg", tags))


@pytest.mark.parametrize("tags", [SENSOR | {RESOLUTION: 30000.0}, {LENGTH: 4.2, FILM: 65535}])
def test_exif_that_implies_an_impossible_sensor_is_refused(tmp_path, tags):
    with pytest.raises(ValueError, match="mm, which no camera has"):
        Camera.from_exif(photograph(tmp_path / "photo.jpg", tags))


def test_exif_of_a_small_sensor_is_doubted_only_if_its_pixels_are_large(tmp_path):
    with pytest.warns(RuntimeWarning, match="sensor of only 9 mm.*resized"):
        Camera.from_exif(
            photograph(tmp_path / "copy.jpg", SENSOR | {RESOLUTION: 1600.0, WIDTH: 1440, HEIGHT: 960})
        )
    with warnings.catch_warnings(action="error"):
        camera = Camera.from_exif(photograph(tmp_path / "compact.jpg", SENSOR | {RESOLUTION: 6000.0}))
    assert camera.K[0, 0] == pytest.approx(24.3 / 6 * 360)


@pytest.mark.parametrize("brands", [b"heic\0\0\0\0mif1heic", b"mif1\0\0\0\0mif1heix"])
def test_heic_is_refused_by_its_name(path, brands):
    path.write_bytes(b"\0\0\0\x18ftyp" + brands + bytes(64))
    with pytest.raises(ValueError, match=r"camera: it is a HEIC"):
        Camera.from_exif(path)
