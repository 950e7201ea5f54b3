"""A run's mesh, its physical scale, and what its preview marks."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import trimesh
from made_scans import load, measure, save_exchange
from matplotlib.image import imread
from plyfile import PlyData
from silx.io import nxdata
from support import ball_scan, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features.edges.detectors import Canny
from tomopy_featrec.io.volumes import pictures
from tomopy_featrec.io.volumes.draft import Draft
from tomopy_featrec.io.volumes.layout import Layout
from tomopy_featrec.io.volumes.mesh import MeshDraft
from tomopy_featrec.machine.team import Team
from tomopy_featrec.volumes import read_settings

THETA = phantoms.half_turn(48)
LINE = "recon a.npy --angles 0:180 --rotation-axis 16 --method fbp --ndim 3 --projector simd"


@pytest.fixture
def ball(featrec):
    np.save("a.npy", ball_scan([(29.4, 14.2, 17.3, 8, 1)], THETA, 42, 32))


def test_the_mesh_is_that_of_the_gradient_at_its_scale(featrec, ball):
    featrec(
        f"{LINE} --feature gradient -o a.h5 --mesh m/a.ply --pixel-size 500nm --nsino-per-chunk 9"
    )
    solid, expected = trimesh.load("m/a.ply"), tfr.surfaces(load("a.h5"), theta=THETA)
    assert solid.is_watertight
    assert solid.volume == pytest.approx(4 / 3 * np.pi * 4**3, rel=0.02)
    assert solid.center_mass == pytest.approx([17.3 / 2, 14.2 / 2, 29.4 / 2], abs=0.02)
    stored = PlyData.read("m/a.ply")["vertex"]
    np.testing.assert_array_equal(stored["strength"], expected.strength)
    assert (stored["visibility"] == 1).all()


@pytest.mark.slow
def test_a_mesh_is_resumed_and_never_replaced_unasked(featrec, ball, monkeypatch):
    line = f"{LINE} --feature log -o out --mesh out/a.ply"
    with monkeypatch.context() as patch:
        patch.setattr(Draft, "publish", lambda *_: 1 / 0)
        featrec(line, 1)
    assert "mesh" in featrec(f"{line} --high 9 --resume", 1)
    featrec(f"{line} --resume")
    assert trimesh.load("out/a.ply").is_watertight
    assert list(read_settings("out")["features"]) == ["log"]
    Path("out/log/.DS_Store").touch()
    assert "0 triangles" in featrec(f"{line} --high 9 --overwrite")
    assert PlyData.read("out/a.ply")["face"].count == 0
    Path("mine.ply").write_text("mine")
    for flags, word in (
        ("mine.ply", "--overwrite"),
        ("a.stl", ".ply"),
        ("b.h5.partial/a.ply", "beside"),
        ("b.ply --ndim 2", "--ndim 3"),
    ):
        assert word in featrec(f"{LINE} -o b.h5 --mesh {flags}", 1)
    assert Path("mine.ply").read_text() == "mine"


def test_the_stored_method_is_the_one_that_ran(featrec):
    rows = [phantoms.sinogram([phantoms.Ellipse(3, 0, r, r)], THETA, 32) for r in (10, 20)]
    np.save("a.npy", np.stack(rows, 1))
    line = "recon a.npy --angles 0:180 --rotation-axis 16 --feature gaussian --num-iter 2 -o a.h5"
    for flags, method in (("", "edge"), ("--lam 0.01 --overwrite", "tv")):
        featrec(f"{line} {flags}")
        assert read_settings("a.h5")["features"]["gaussian"]["method"] == method


def test_noise_gives_an_empty_mesh(featrec):
    np.save("a.npy", np.random.default_rng(0).normal(size=(48, 6, 32)))
    line = LINE.replace("fbp", "edge")
    assert "0 triangles" in featrec(f"{line} --input-kind line-integrals -o a.h5 --mesh a.ply")
    assert PlyData.read("a.ply")["vertex"].count == 0


@pytest.mark.slow
def test_meshing_takes_no_more_memory_for_more_slices(tmp_path):
    slab = truth_3d(np.tile(phantoms.image(phantoms.pebble(32), 32), (32, 1, 1)), "gradient")

    def peak(slices):
        draft = MeshDraft(tmp_path, Layout({"log": (slices, 32, 32)}, range(slices), {}))
        for top in range(0, slices, 32):
            draft.write(range(top, top + 32), slab)
        tracemalloc.start()
        levels = draft.levels(Canny(), Team())
        assert draft.save(tmp_path / "a.ply", Canny(), THETA, levels, Team(), 0) > 100 * slices
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    assert peak(96) * 1.2 > peak(384)


def test_the_scale_follows_binning_and_leaves_the_values(featrec):
    save_exchange("a.h5", measure(rows=6))
    line = "recon a.h5 --rotation-axis 25 --method fbp --binning 1 --feature log,gradient"
    featrec(f"{line} -o plain.h5")
    with h5py.File("a.h5", "a") as file:
        file["measurement/instrument/detector/pixel_size_x"] = 6.5e-6
        file["measurement/instrument/objective/magnification"] = "10x"
    featrec(f"{line} -o scaled.h5")
    np.testing.assert_array_equal(load("scaled.h5"), load("plain.h5"))
    assert read_settings("scaled.h5")["chosen"]["voxel_size_um"] == pytest.approx([1.3] * 3)
    assert "voxel_size_um" not in read_settings("plain.h5")["chosen"]
    with h5py.File("scaled.h5") as file:
        plot = nxdata.get_default(file)
        assert plot.signal == file["features/log"]
        assert [axis[1] for axis in plot.axes] == pytest.approx([1.3] * 3)
        assert nxdata.is_valid_nxdata(file["entry/gradient"])
    featrec(f"{line} -o tiffs --pixel-size 0.002mm")
    with tifffile.TiffFile("tiffs/log/log_00002.tif") as tiff:
        assert tiff.pages[0].get_resolution(scale=1) == pytest.approx((0.25, 0.25))
        assert tiff.imagej_metadata.items() >= {"unit": "um", "spacing": 4}.items()
    assert "3.4nm" in featrec(f"{line} -o c.h5 --pixel-size 3parsec", 1)


@pytest.mark.slow
@pytest.mark.draws
@pytest.mark.parametrize(("degrees", "ndim"), [(180, 2), (100, 2), (100, 3)])
def test_the_preview_marks_inferred_edges(featrec, degrees, ndim):
    save_exchange("a.h5", measure(rows=3, degrees=degrees))
    featrec(f"recon a.h5 --rotation-axis 25 --feature log --ndim {ndim} --projector simd -o b.h5")
    red, green, blue, _ = imread("b.h5.png").T
    assert ((green > np.maximum(red, blue) + 0.2).sum() > 200) == (degrees < 180)


@pytest.mark.parametrize(
    ("pixel", "label", "width"), [(0.65, "10 µm", 15.4), (0.003, "50 nm", 16.7)]
)
def test_the_scale_bar(monkeypatch, pixel, label, width):
    monkeypatch.setattr(pictures, "png_of", lambda figure: figure)
    sheet = pictures.contact_sheet([("log", np.eye(100))], "a", pictures.Extras(pixel))
    [bar] = sheet.axes[0].artists
    assert bar.txt_label.get_text() == label
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(width, abs=0.1)
