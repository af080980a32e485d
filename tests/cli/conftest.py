import json
from dataclasses import dataclass

import cv2
import pytest
from interop_helpers import warped_pair

from affgeom.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def affgeom(capsys, tmp_path, monkeypatch):
    """Runs the command line inside the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def true_H(tmp_path):
    """Writes a.png and b.png, which this homography relates."""
    image1, image2, H = warped_pair()
    cv2.imwrite(str(tmp_path / "a.png"), image1)
    cv2.imwrite(str(tmp_path / "b.png"), image2)
    return H
