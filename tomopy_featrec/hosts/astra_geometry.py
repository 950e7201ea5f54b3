"""ASTRA's geometries as this package's beams, whose unit is the voxel."""

from dataclasses import replace
from typing import Any, NamedTuple

import astra
import numpy as np

from ..beams import Beam
from ..preprocess.sinogram.binning import binned

_KINDS = "parallel", "fanflat", "parallel3d", "cone"


class AstraScan(NamedTuple):
    """``views`` are ``(rows, views, columns)``, and the volume's slices are those of some rows."""

    views: np.ndarray
    mask: np.ndarray
    beam: Beam
    slices: slice

    @property
    def theta(self) -> np.ndarray:
        return self.beam.rays(np.zeros(0)).theta


def window_of(volume: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of a voxel and the volume's middle, along x, y and z."""
    window = volume.get("options") or volume["option"]
    counts = [volume[f"Grid{name}Count"] for name in ("Col", "Row")] + [
        volume.get("GridSliceCount", 1)
    ]
    low, high = (
        np.array([window.get(f"Window{end}{axis}", default) for axis in "XYZ"], float)
        for end, default in (("Min", -0.5), ("Max", 0.5))
    )
    return (high - low) / counts, (high + low) / 2


def is_plain(detector: dict[str, Any], volume: dict[str, Any]) -> bool:
    """Tell whether a geometry is that of TomoPy, but for its unit of length."""
    voxel, middle = window_of(volume)
    kind, axes = detector["type"], 3 if "GridSliceCount" in volume else 2
    if kind == "parallel3d" and detector["DetectorRowCount"] == volume["GridSliceCount"]:
        pixel = [detector[f"DetectorSpacing{axis}"] for axis in "XY"]
    elif kind == "parallel":
        pixel = [detector.get("DetectorWidth", 1.0)]
    else:
        return False
    is_centred = np.allclose(middle / voxel, 0, atol=1e-3)
    return bool(is_centred and np.allclose([*pixel, *voxel[:axes]], voxel[0], rtol=1e-4, atol=0))


def scan_of(
    views: np.ndarray, mask: np.ndarray, detector: dict[str, Any], volume: dict[str, Any]
) -> AstraScan:
    """Return the scan with about a pixel for each voxel, and with a row for each slice at least."""
    beam, slices = _beam_of(detector, volume), volume.get("GridSliceCount", 1)
    rays = beam.rays(np.zeros(0))
    rays.check(0)
    middle, steps = rays.middle, [rays.right, rays.up]
    factors = np.maximum(1, np.floor(1.01 / rays.pixel_sizes())).astype(int)
    for k, axis in enumerate((2, 0)):
        size = views.shape[axis]
        factor = min(factors[k], size)
        views, mask = (
            binned(own.swapaxes(axis, 2), factor).swapaxes(axis, 2) for own in (views, mask)
        )
        middle, steps[k] = middle - size % factor / 2 * steps[k], factor * steps[k]
    added, spare = max(0, slices - len(views)), max(0, len(views) - slices)
    views, mask = (
        np.pad(own, ((added // 2, added - added // 2), (0, 0), (0, 0)))
        for own in (views, mask == 1)
    )
    lowered = np.array([0, 0, spare % 2 / 2])  # so that slices and rows have the same heights
    source = rays.source - lowered * rays.diverges
    vectors = np.hstack([source, middle + added % 2 / 2 * steps[1] - lowered, *steps])
    beam = replace(beam, vectors=tuple(map(tuple, vectors.tolist())))
    return AstraScan(views, mask, beam, slice(spare // 2, spare // 2 + slices))


def _beam_of(detector: dict[str, Any], volume: dict[str, Any]) -> Beam:
    if (kind := detector["type"].removesuffix("_vec")) not in _KINDS:
        raise ValueError(
            f"FEATREC cannot serve the geometry {detector['type']!r}. Use one of "
            f"{', '.join(_KINDS)}, or its _vec form."
        )
    vectors, (voxel, middle) = np.array(astra.geom_2vec(detector)["Vectors"]), window_of(volume)
    is_flat, is_cone = vectors.shape[1] == 6, kind in ("fanflat", "cone")
    vectors = vectors.reshape(len(vectors), -1, 3 - is_flat)
    if is_flat:
        vectors = np.pad(vectors, ((0, 0), (0, 1), (0, 1)))
        vectors[:, 3, 2] = 1
    vectors[:, 1 - is_cone : 2] -= middle
    return Beam(
        vectors=tuple(map(tuple, (vectors / voxel).reshape(-1, 12).tolist())),
        is_cone=is_cone,
        is_flat=is_flat,
        voxel=(1.0, float(voxel[1] / voxel[0]), float(voxel[2] / voxel[0])),
    )
