"""Meshes as VTK's PolyData, from which ParaView takes the values at the vertices too.

The arrays follow the XML as raw bytes, each after its length. VTK's own writer would need the
whole mesh in memory.
"""

import re
from itertools import accumulate
from pathlib import Path

import numpy as np

from ..measure.surfaces import Mesh

_KINDS = "<f4", "<f4", "<f4", "<i8", "<i8"  # of the arrays, in the order of their offsets below
_HEAD = """<?xml version="1.0"?>
<!-- {comments} -->
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData>{time}
<Piece NumberOfPoints="{vertices}" NumberOfPolys="{faces}">
<Points>
<DataArray Name="Points" type="Float32" NumberOfComponents="3" format="appended" offset="{0}"/>
</Points>
<PointData Scalars="strength">
<DataArray Name="strength" type="Float32" format="appended" offset="{1}"/>
<DataArray Name="visibility" type="Float32" format="appended" offset="{2}"/>
</PointData>
<Polys>
<DataArray Name="connectivity" type="Int64" format="appended" offset="{3}"/>
<DataArray Name="offsets" type="Int64" format="appended" offset="{4}"/>
</Polys>
</Piece>
</PolyData>
<AppendedData encoding="raw">
_"""
_TIME = """
<FieldData>
<DataArray Name="TimeValue" type="Float64" NumberOfTuples="1" format="ascii">{}</DataArray>
</FieldData>"""
_TAIL = b"\n</AppendedData>\n</VTKFile>\n"
_LENGTH_BYTES, _LONGEST_HEAD = 8, 4096


def sections(part: Mesh, faces_before: int) -> list[np.ndarray]:
    """Return what a part of the mesh adds to each section of the file."""
    ends = 3 * (faces_before + 1 + np.arange(len(part.faces)))
    arrays = part.vertices, part.strength, part.visibility, part.faces, ends
    return [np.asarray(array, kind) for array, kind in zip(arrays, _KINDS, strict=True)]


def frame(vertices: int, faces: int, comments: list[str], seconds: float | None) -> list[bytes]:
    """Return what comes before each section, and after the last."""
    counts = 3 * vertices, vertices, vertices, 3 * faces, faces
    sizes = [count * np.dtype(kind).itemsize for count, kind in zip(counts, _KINDS, strict=True)]
    head = _HEAD.format(
        *accumulate((_LENGTH_BYTES + size for size in sizes), initial=0),
        comments="; ".join(comments),
        time="" if seconds is None else _TIME.format(seconds),
        vertices=vertices,
        faces=faces,
    )
    first, *others = (size.to_bytes(_LENGTH_BYTES, "little") for size in sizes)
    return [head.encode() + first, *others, _TAIL]


def read(path: Path) -> Mesh:
    """Read a file that was written here. VTK allows many other layouts."""
    with open(path, "rb") as file:
        head = re.match(rb'.*?encoding="raw">\n_', file.read(_LONGEST_HEAD), re.DOTALL)
        if not head:
            raise ValueError("its arrays are not where featrec puts them")
        file.seek(head.end())
        arrays = []
        for kind in map(np.dtype, _KINDS[:-1]):
            count = int.from_bytes(file.read(_LENGTH_BYTES), "little") // kind.itemsize
            arrays.append(np.fromfile(file, kind, count).reshape(count))
        file.seek(int.from_bytes(file.read(_LENGTH_BYTES), "little"), 1)
        if file.read() != _TAIL:
            raise ValueError("it ends early")
    points, strength, visibility, corners = arrays
    return Mesh(points.reshape(-1, 3), corners.reshape(-1, 3), strength, visibility)
