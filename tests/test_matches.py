import numpy as np
import pytest

import affgeom as ag
from affgeom.benchmark.synthetic import make_scene


@pytest.fixture
def matches():
    plain = make_scene(0, 6).matches
    refined = np.arange(6) % 2 == 0
    covariances = np.where(refined[:, None, None], np.eye(6), np.nan)
    return ag.Matches(
        plain.points1, plain.points2, plain.affinities, np.arange(6), refined=refined, covariances=covariances
    )


def test_a_subset_keeps_every_column(matches):
    for rows in (slice(0, 6, 2), matches.refined, [0, 2, 4]):
        assert matches[rows].scores.tolist() == [0, 2, 4] and np.isfinite(matches[rows].covariances).all()
    assert len(matches[3]) == 1 and len(matches[:0]) == 0 and len(matches[[]]) == 0


def test_a_file_holds_all(matches, tmp_path):
    matches.save(tmp_path / "ü.npz")
    loaded = ag.Matches.load(tmp_path / "ü.npz")
    for name, array in vars(matches).items():
        np.testing.assert_array_equal(getattr(loaded, name), array, strict=True)
    assert [path.name for path in tmp_path.iterdir()] == ["ü.npz"]


def test_format_one_opens(tmp_path):
    np.savez(
        tmp_path / "m.npz",
        kind="matches",
        format_version=1,
        points1=[[1.0, 2]],
        points2=[[3.0, 4]],
        scores=[5.0],
    )
    loaded = ag.Matches.load(tmp_path / "m.npz")
    assert (loaded.points1.tolist(), loaded.points2.tolist(), loaded.scores.tolist()) == (
        [[1, 2]],
        [[3, 4]],
        [5],
    )


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"kind": "matches", "format_version": 2}, "format version 2; upgrade"),
        ({"kind": "features", "format_version": 1}, "not an affgeom matches file"),
        ({"kind": "matches", "format_version": 1}, "damaged"),
        ({"kind": np.array([{}])}, "not a readable"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, arrays, message):
    np.savez(tmp_path / "m.npz", **arrays)
    with pytest.raises(ValueError, match=f"m.npz.*{message}"):
        ag.Matches.load(tmp_path / "m.npz")
