"""A .vtp holds the same mesh as a .ply. VTK itself reads it where that is installed."""

from base64 import b64decode
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plyfile import PlyData

from tomopy_featrec.features.measure.surfaces import Mesh
from tomopy_featrec.io.volumes import vtp
from tomopy_featrec.io.volumes.mesh_files import read_mesh, write_mesh

VOXEL = 3, 0.5, 0.5


def parts_of(counts):
    """Return parts with so many triangles each, whose corners are numbered through all."""
    rng, parts = np.random.default_rng(0), []
    for start, count in zip(np.cumsum([0, *counts]), counts, strict=False):
        vertices, faces = rng.random((3 * count, 3)), 3 * start + rng.permutation(3 * count)
        parts.append(Mesh(vertices, faces.reshape(-1, 3), *rng.random((2, 3 * count), "f4")))
    return parts


def by_the_xml(path):
    """Read each array by its type, as VTK's description of the format says."""
    root, arrays = ElementTree.parse(path).getroot(), {}
    for array in root.iter("DataArray"):
        if array.get("format") == "ascii":
            arrays[array.get("Name")] = np.array(array.text.split(), float)
            continue
        own = b64decode(array.text, validate=True)
        [size] = np.frombuffer(own, root.get("header_type").lower(), 1)
        arrays[array.get("Name")] = np.frombuffer(own[8:], array.get("type").lower())
        assert arrays[array.get("Name")].nbytes == size
    piece = root.find("PolyData/Piece")
    assert 3 * int(piece.get("NumberOfPoints")) == arrays["Points"].size
    assert int(piece.get("NumberOfPolys")) == arrays["offsets"].size
    return arrays


def by_vtk(path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLPolyDataReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader.SetFileName(str(path))
    reader.Update()
    mesh = reader.GetOutput()
    arrays = {name: mesh.GetPointData().GetArray(name) for name in ("strength", "visibility")}
    arrays["Points"], arrays["TimeValue"] = (
        mesh.GetPoints().GetData(),
        mesh.GetFieldData().GetArray("TimeValue"),
    )
    arrays["connectivity"] = mesh.GetPolys().GetConnectivityArray()
    offsets = vtk_to_numpy(mesh.GetPolys().GetOffsetsArray())[1:]
    return {name: vtk_to_numpy(own).ravel() for name, own in arrays.items()} | {"offsets": offsets}


@pytest.mark.parametrize("read", [by_the_xml, by_vtk])
def test_a_vtp_is_the_ply_with_its_values_and_its_time(tmp_path, monkeypatch, read):
    monkeypatch.setattr(vtp, "_PIECE_BYTES", 24)
    for name in ("a.ply", "a.vtp"):
        assert write_mesh(tmp_path / name, parts_of([2, 0, 3]), VOXEL, 4.25) == 5
    ply, arrays = PlyData.read(tmp_path / "a.ply"), read(tmp_path / "a.vtp")
    expected = {name: ply["vertex"][name] for name in ("strength", "visibility")}
    expected["Points"] = np.stack([ply["vertex"][axis] for axis in "xyz"], 1).ravel()
    expected["connectivity"] = np.concatenate(ply["face"]["vertex_indices"])
    expected |= {"offsets": [3, 6, 9, 12, 15], "TimeValue": [4.25]}
    np.testing.assert_equal(arrays, expected)


@pytest.mark.parametrize("name", ["a.ply", "a.VTP"])
@given(counts=st.lists(st.integers(0, 4), min_size=1, max_size=3))
def test_a_mesh_reads_back(tmp_path_factory, name, counts):
    path, parts = tmp_path_factory.mktemp("mesh") / name, parts_of(counts)
    write_mesh(path, parts, VOXEL, None)
    mesh = read_mesh(path)
    for field, factor in (("vertices", VOXEL), ("faces", 1), ("strength", 1), ("visibility", 1)):
        whole = np.concatenate([getattr(part, field) for part in parts])
        np.testing.assert_allclose(getattr(mesh, field), whole * factor, rtol=1e-6)


@pytest.mark.parametrize("name", ["a.ply", "a.vtp"])
@pytest.mark.parametrize("lost", [40, 200, 500])
def test_a_mesh_that_is_cut_off_is_refused(tmp_path, name, lost):
    write_mesh(path := tmp_path / name, parts_of([9]), None, None)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ValueError, match="cut off"):
        read_mesh(path)
