"""Meshes as VTK's PolyData, from which ParaView takes the values at the vertices too.

VTK's own writer would need the whole mesh in memory. Each array stands in the XML as base64, after
its length in bytes. Appended raw bytes would be smaller, but ParaView 5.11 with a recent Expat
cannot parse those.
"""

from base64 import b64decode, b64encode
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

import numpy as np

from ...features.measure.surfaces import Mesh

_KINDS = {  # of the arrays, in their order below
    "Points": "<f4",
    "strength": "<f4",
    "visibility": "<f4",
    "connectivity": "<i8",
    "offsets": "<i8",
}
_FRAME = """<?xml version="1.0"?>
<!-- {comments} -->
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData>{time}
<Piece NumberOfPoints="{vertices}" NumberOfPolys="{faces}">
<Points>
<DataArray Name="Points" type="Float32" NumberOfComponents="3" format="binary">@</DataArray>
</Points>
<PointData Scalars="strength">
<DataArray Name="strength" type="Float32" format="binary">@</DataArray>
<DataArray Name="visibility" type="Float32" format="binary">@</DataArray>
</PointData>
<Polys>
<DataArray Name="connectivity" type="Int64" format="binary">@</DataArray>
<DataArray Name="offsets" type="Int64" format="binary">@</DataArray>
</Polys>
</Piece>
</PolyData>
</VTKFile>
"""
_TIME = """
<FieldData>
<DataArray Name="TimeValue" type="Float64" NumberOfTuples="1" format="ascii">{}</DataArray>
</FieldData>"""
_LENGTH_BYTES = 8
_PIECE_BYTES = 3 * 2**18  # base64 pads a piece that is no multiple of three, which ends the array


def sections(part: Mesh, faces_before: int) -> list[np.ndarray]:
    """Return what a part of the mesh adds to each section of the file."""
    ends = 3 * (faces_before + 1 + np.arange(len(part.faces)))
    arrays = part.vertices, part.strength, part.visibility, part.faces, ends
    return [np.asarray(array, kind) for array, kind in zip(arrays, _KINDS.values(), strict=True)]


def frame(vertices: int, faces: int, comments: list[str], seconds: float | None) -> list[bytes]:
    """Return what comes before each section, and after the last."""
    time = "" if seconds is None else _TIME.format(seconds)
    text = _FRAME.format(comments="; ".join(comments), time=time, vertices=vertices, faces=faces)
    return text.encode().split(b"@")


def copy_section(section: IO[bytes], size: int, file: IO[bytes]) -> None:
    piece = size.to_bytes(_LENGTH_BYTES, "little") + section.read(_PIECE_BYTES - _LENGTH_BYTES)
    while piece:
        file.write(b64encode(piece))
        piece = section.read(_PIECE_BYTES)


def read(path: Path) -> Mesh:
    """Read a file that was written here. VTK allows many other layouts."""
    texts = {own.get("Name"): own.text for own in ElementTree.parse(path).iter("DataArray")}
    points, strength, visibility, corners, _ = (
        np.frombuffer(b64decode(texts.get(name) or ""), kind, offset=_LENGTH_BYTES)
        for name, kind in _KINDS.items()
    )
    return Mesh(points.reshape(-1, 3), corners.reshape(-1, 3), strength, visibility)
