"""What each release really wrote, which every later release must open whole.

Nothing named ``written_by`` may ever be written again. Each holds its input as ``scan.npy``.

- 0.1.0 is commit 22aacc4. Its command ran with the ``FLAGS`` below on a phantom.
- 0.2.0 is commit 962b873. Its ``reconstruct_scan`` ran with ``center=6``,
  ``Preparation(pixel_size=0.5)``, ``method="fbp"``, ``ndim=3``, ``sigma=1`` and the three
  ``FEATURES``, and for HDF5 with a mesh. The scan has 12 exact views over 180 degrees of the ball
  in ``BALLS``.
- 0.3.0 ran likewise shortly before its release, with that version number and with
  ``views_per_timestep=12``. Its scan is a full turn of two steps, between which the ball moves.

The last two were given the scan's name without its folder, which a run would otherwise store.
Their previews are left out, as those are many times larger than the rest. A ``git archive`` of
either commit writes the same again, but for the scan's path and its fingerprint, which covers the
date of its file.
"""

import doctest
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from plyfile import PlyData
from scipy import ndimage

from tomopy_featrec.hosts.napari_reader import reader_for
from tomopy_featrec.volumes import read_settings

FEATURES = ["log", "gradient", "canny"]
BALLS = {"0.2.0": [(2.5, 5, 6)], "0.3.0": [(2.5, 5, 5), (2.5, 5, 7)]}  # slice, row and column
RESULTS = [
    *(
        (release, name)
        for release in ("0.1.0", "0.2.0", "0.3.0")
        for name in ("result.h5", "result")
    ),
    ("0.3.0", "result.zarr"),
]
FLAGS = "--angles 0:180 --rotation-axis 8 --method fbp --feature log,gradient,canny"


def contents(result):
    """Return every array of a result by its place in it."""
    if result.is_dir():
        return {path.relative_to(result): tifffile.imread(path) for path in result.rglob("*.tif")}
    names = (
        "exchange/data exchange_1/data exchange_2/data features/log features/gradient process/rows"
    )
    with h5py.File(result) as file:
        return {name: file[name][()] for name in names.split()}


@pytest.mark.parametrize("name", ["result.h5", "result"])
def test_version_1_opens_and_is_still_written(featrec, written_by, name):
    written_by("0.1.0")
    old, arrays = read_settings(name), contents(Path(name))
    assert (old["featrec_format"], old["version"]) == (1, "0.1.0")
    assert list(old["features"]) == ["log", "gradient", "canny"]
    assert "version (was 0.1.0" in featrec(f"recon scan.npy {FLAGS} -o {name} --resume", 1)

    high = old["features"]["canny"]["threshold"]  # its default, which left this map empty
    featrec(f"recon scan.npy {FLAGS} --high {high} -o {name} --overwrite")
    new, written = read_settings(name), contents(Path(name))
    assert (new["featrec_format"], new["chosen"]) == (1, old["chosen"])
    assert new.keys() >= old.keys()
    assert new["input"].keys() == old["input"].keys()
    assert new["features"]["log"] == old["features"]["log"]
    assert written.keys() == arrays.keys()
    for place, array in arrays.items():
        np.testing.assert_allclose(written[place], array, atol=1e-4)


def all_but_pictures():
    """Nor what lies within a Zarr array: zarr 2 writes chunks of zeros, and zarr 3 does not."""
    paths = (path for path in Path().rglob("*") if path.suffix not in (".png", ".gif"))
    return {path for path in paths if Path("result.zarr/0") not in path.parents}


def ply_header():
    ply = PlyData.read("mesh.ply", mmap=False)
    return ply.comments, [element.dtype() for element in ply]


def layers_of(folder, *names):
    paths = [str(folder / name) for name in names]
    return reader_for(paths)(paths)


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_the_settings_of_every_release_open(written_by, release, name, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    settings = read_settings(written_by(release) / name)
    assert (settings["version"], settings["featrec_format"]) == (release, int(release[2]))
    assert list(settings["features"]) == FEATURES
    assert settings["chosen"].get("voxel_size_um") == (None if release == "0.1.0" else [0.5] * 3)


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_napari_gets_every_voxel_of_every_release(written_by, release, name):
    folder = written_by(release)
    with h5py.File(folder / "result.h5") as file:
        log, gradient, edges = (file[f"exchange{k}/data"][()] for k in ("", "_1", "_2"))
    axes = ["row", "col"] if release == "0.1.0" else ["slice", "row", "col"]
    labels = [f"gradient ({axis})" for axis in axes]
    expected = dict(zip(labels, np.moveaxis(gradient, -4, 0), strict=True), log=log, canny=edges)
    layers = layers_of(folder, name)
    np.testing.assert_equal({look["name"]: np.asarray(data) for data, look, _ in layers}, expected)
    scale = {"0.1.0": [1] * 3, "0.2.0": [0.5] * 3, "0.3.0": [1, 0.5, 0.5, 0.5]}[release]
    assert [look["scale"] for _, look, _ in layers] == [scale] * len(expected)


@pytest.mark.parametrize(
    ("release", "names"), [("0.2.0", ["mesh.ply"]), ("0.3.0", ["mesh_0001.vtp", "mesh_0000.vtp"])]
)
def test_a_stored_mesh_lies_on_the_ball_and_on_its_volume(written_by, release, names):
    folder = written_by(release)
    [((vertices, faces, strength), look, kind)] = layers_of(folder, *names)
    assert (kind, look["units"][-1]) == ("surface", "um")
    steps = vertices[:, 0].astype(int) if len(names) > 1 else np.zeros(len(vertices), int)
    assert set(steps) == set(range(len(names)))
    assert np.array_equal(np.unique(faces), range(len(vertices)))
    radii = np.linalg.norm(vertices[:, -3:] / 0.5 - np.array(BALLS[release])[steps], axis=1)
    assert np.median(radii) == pytest.approx(2.2, abs=0.3)
    parts = [layer for layer in layers_of(folder, "result.h5") if "gradient" in layer[1]["name"]]
    length = np.linalg.norm([data for data, *_ in parts], axis=0)
    under = ndimage.map_coordinates(length, (vertices / parts[0][1]["scale"]).T, mode="nearest")
    assert np.median(abs(under / strength - 1)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), RESULTS[2:])
def test_later_formats_are_still_written_and_can_be_replaced(featrec, written_by, release, name):
    folder = written_by(release)
    before = [np.array(data) for data, *_ in layers_of(folder, name)]
    old_mesh = ply_header() if release == "0.2.0" else None
    line = "recon scan.npy --rotation-axis 6 --pixel-size 0.5 --method fbp --ndim 3 --sigma 1"
    line += " --angles 0:180" if release == "0.2.0" else " --angles 0:360 --views-per-timestep 12"
    line += " --mesh mesh.ply" * ((release, name) == ("0.2.0", "result.h5"))
    files, old = all_but_pictures(), read_settings(name)
    featrec(f"{line} --feature {','.join(FEATURES)} -o {name} --overwrite")
    assert all_but_pictures() == files
    assert read_settings(name).keys() >= old.keys()
    assert read_settings(name)["featrec_format"] == old["featrec_format"]
    after = [np.array(data) for data, *_ in layers_of(folder, name)]
    # The edge map comes last. It is left out, as its default threshold may improve.
    np.testing.assert_allclose(after[:-1], before[:-1], atol=1e-3)
    if "--mesh" in line:
        assert ply_header() == old_mesh


def test_the_manual_opens_a_result(written_by, monkeypatch):
    pytest.importorskip("zarr")
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text("utf-8")
    monkeypatch.chdir(written_by("0.3.0"))
    session = doctest.DocTestParser().get_doctest(page, {}, "results.md", None, 0)
    assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
    np.testing.assert_array_equal(session.globs["from_zarr"], session.globs["from_hdf5"])
