"""The reader for napari, without napari. test_stored_formats.py checks the values that it gives."""

import configparser
import tracemalloc
from fnmatch import fnmatch
from importlib.resources import files
from pathlib import Path

import h5py
import numpy as np
import pytest
import trimesh
from made_scans import SCAN, measure, save_exchange, save_tiffs

from tomopy_featrec.features.measure.surfaces import Mesh
from tomopy_featrec.hosts.napari_reader import reader_for
from tomopy_featrec.io.volumes import pyramid
from tomopy_featrec.io.volumes.formats import FORMATS, format_of
from tomopy_featrec.io.volumes.layout import Layout
from tomopy_featrec.io.volumes.mesh_files import write_mesh


def layers_of(path):
    return reader_for(str(path))(str(path))


@pytest.mark.slow
def test_the_entry_point_leads_to_the_reader():
    npe2 = pytest.importorskip("npe2")
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[2] / "setup.cfg")
    package, file = setup["options.entry_points"]["napari.manifest"].split()[-1].split(":")
    manifest = npe2.PluginManifest.from_file(files(package) / file)
    assert manifest.name == setup["metadata"]["name"]
    [command], [reader] = manifest.contributions.commands, manifest.contributions.readers
    assert command.python_name == f"{reader_for.__module__}:{reader_for.__name__}"
    assert reader.command == command.id
    for suffix in (*FORMATS, ".ply", ".vtp"):
        assert any(fnmatch(f"a{suffix}", pattern) for pattern in reader.filename_patterns)


def test_what_others_wrote_is_declined(tmp_path, written_by):
    save_exchange(tmp_path / "scan.h5", SCAN)
    save_tiffs(tmp_path / "tiffs", SCAN)
    trimesh.creation.box().export(tmp_path / "box.ply")
    (tmp_path / "other.zarr").mkdir()
    for name in ("text.h5", "text.vtp", "a.tif", "other.zarr/.zattrs", "tiffs/settings.json"):
        (tmp_path / name).write_text("[1]")
    for name, settings in (("group.h5", "process/settings/a"), ("number.h5", "process/settings")):
        with h5py.File(tmp_path / name, "w") as file:
            file[settings] = 1
    for path in (*tmp_path.iterdir(), tmp_path / "absent.h5", tmp_path / "absent.ply"):
        assert reader_for(str(path)) is None, path
    ours = str(written_by("0.2.0") / "mesh.ply")
    assert reader_for([ours])
    assert reader_for([ours, str(tmp_path / "box.ply")]) is None


def test_what_is_ours_but_cannot_be_shown_says_why(tmp_path, written_by):
    with h5py.File(tmp_path / "later.h5", "w") as file:
        file["process/settings"] = '{"featrec_format": 4}'
    with pytest.raises(ValueError, match="update tomopy_featrec"):
        layers_of(tmp_path / "later.h5")
    empty = Mesh(np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros(0), np.zeros(0))
    write_mesh(tmp_path / "empty.vtp", [empty], None, None)
    with pytest.raises(ValueError, match="no triangles"):
        layers_of(tmp_path / "empty.vtp")
    (written_by("0.2.0") / "result/log/log_00002.tif").unlink()
    with pytest.raises(FileNotFoundError, match="slices are missing"):
        layers_of(tmp_path / "result")


def test_a_file_that_was_compressed_since_opens(tmp_path, written_by):
    with h5py.File(written_by("0.2.0") / "result.h5", "a") as file:
        gradient = file["exchange_1"].pop("data")[()]
        file["exchange_1"].create_dataset("data", data=gradient, compression="gzip")
    layers = {look["name"]: data for data, look, _ in layers_of(tmp_path / "result.h5")}
    np.testing.assert_array_equal(layers["gradient (row)"], gradient[1])


@pytest.mark.slow
def test_edges_lie_over_the_first_feature_and_a_pyramid_stays_one(featrec, monkeypatch):
    monkeypatch.setattr(pyramid, "_COARSEST", 24)
    save_exchange("a.h5", measure(rows=2))
    featrec("recon a.h5 --rotation-axis 25 --method fbp --feature log,canny,gaussian -o a.zarr")
    layers = layers_of("a.zarr")
    shown = [(look["name"], look["visible"]) for _, look, _ in layers]
    assert shown == [("log", True), ("gaussian", False), ("canny", True)]
    levels, look, _ = layers[0]
    assert look["multiscale"]
    assert [level.shape for level in levels] == [(2, 48, 48), (2, 24, 24)]
    assert -look["contrast_limits"][0] == look["contrast_limits"][1] <= abs(levels[0][:]).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.h5", "a.zarr", "a"])
def test_opening_and_showing_read_only_a_few_slices(tmp_path, name):
    path, values = tmp_path / name, np.ones((160, 256, 256), "f4")
    own = {"feature": "log", "is_vector": False, "threshold": None}
    layout, writer = (
        Layout({"log": values.shape}, range(160), {"features": {"log": own}}),
        format_of(path),
    )
    writer.create(path, layout)
    writer.write(path, layout, 0, 0, {"log": values})
    writer.seal(path, layout)
    layers_of(path)  # which imports what it needs
    tracemalloc.start()
    [(data, _, _)] = layers_of(path)
    shown = np.asarray(data[:, 8:, 8:][80])  # in this order, as napari does when it zooms in
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.shape == values.shape
    np.testing.assert_array_equal(shown, values[80, 8:, 8:])
    assert held < values.nbytes / 3
