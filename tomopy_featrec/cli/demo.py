"""Compare FBP-then-filter with featrec on a simulated volume of few views."""

import argparse
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage

from .. import phantoms, reconstruct
from ..io.volumes.draft import check_free
from ..io.volumes.pictures import comparison
from . import flags

_COLUMNS, _ROWS = 160, 64  # the detector's size, which the rod below is laid out for
_VIEWS = 20  # far too few for FBP at this width
_SIGMA = 1.3  # pixels, as by default
_NOISE = 0.01  # of the largest line integral


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(
        parser, "a folder for demo.png and the scan, demo-scan.h5", required=True
    )


def run(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.output)
    picture, scan = folder / "demo.png", folder / "demo-scan.h5"
    check_free([picture, scan], [], overwrite=arguments.overwrite)
    folder.mkdir(parents=True, exist_ok=True)

    slices, theta = _layered_rod(), phantoms.half_turn(_VIEWS)
    exact = np.stack([phantoms.sinogram(shapes, theta, _COLUMNS) for shapes in slices], 1)
    tomo = exact + _NOISE * exact.max() * np.random.default_rng(0).standard_normal(exact.shape)
    volume = np.stack([phantoms.image(shapes, _COLUMNS) for shapes in slices])
    truth = ndimage.gaussian_laplace(volume, _SIGMA, mode="nearest")
    # Filtering commutes with FBP, so method="fbp" gives the same as FBP followed by the filter.
    results = {
        name: reconstruct(
            tomo, theta, _COLUMNS / 2, feature="log", sigma=_SIGMA, method=method, ndim=3
        )
        for name, method in (("FBP, then filter", "fbp"), ("featrec", None))
    }

    print(f"3D Laplacian of Gaussian from {_VIEWS} noisy views, and its relative error:")
    panels = []
    for name, result in results.items():
        error = np.linalg.norm(result - truth) / np.linalg.norm(truth)
        print(f"  {name:<18}{error:.2f}")
        panels.append((name, f"{_VIEWS} views, error {error:.0%}", result))
    panels.append(("Truth", "Laplacian of Gaussian", truth))
    across = [(name, caption, log[_ROWS // 2]) for name, caption, log in panels]
    along = [("", "cut along the axis", log[:, _COLUMNS // 2]) for *_, log in panels]
    picture.write_bytes(comparison([across, along]))
    _save_scan(scan, tomo / exact.max(), theta)
    print(f"picture: {picture}")
    print(f"next:    featrec recon {scan} --output {folder / 'edges.h5'} --feature canny --ndim 3")


def _layered_rod() -> list[list[phantoms.Ellipse]]:
    """Return the slices of a rod with two flat layers, and with round pores and grains."""
    balls = [  # slice, x, y, radius, density
        (30, -36, 2, 14, -1.0),
        (34, 2, -2, 9, 0.8),
        (27, 38, 0, 11, -0.5),
        (32, -14, 38, 13, 0.6),
        (35, 28, 32, 7, -1.0),
        (29, 18, -36, 15, -1.0),
        (32, -28, -34, 6, 1.0),
        (54, 14, 1, 6, -1.0),
        (8, -10, 0, 5, 0.8),
    ]
    slices = []
    for row in range(_ROWS):
        rod = phantoms.Ellipse(0, 0, 70, 62, 0.3, 1.0 + 0.4 * (row < 12) + 0.3 * (row >= 50))
        cut = [(x, y, radius**2 - (row - at) ** 2, density) for at, x, y, radius, density in balls]
        discs = [phantoms.Ellipse(x, y, s**0.5, s**0.5, 0, d) for x, y, s, d in cut if s > 0]
        slices.append([rod, *discs])
    return slices


def _save_scan(path: Path, tomo: np.ndarray, theta: np.ndarray) -> None:
    """Save the line integrals as the counts of a Data Exchange scan."""
    beam, dark = 30_000, 100
    counts = np.round(dark + beam * np.exp(-tomo)).astype(np.uint16)
    with h5py.File(path, "w") as file:
        file["implements"] = "exchange"
        file["exchange/data"] = counts
        file["exchange/data_white"] = np.full_like(counts[:1], dark + beam)
        file["exchange/data_dark"] = np.full_like(counts[:1], dark)
        file["exchange/theta"] = np.rad2deg(theta)
        file["exchange/theta"].attrs["units"] = "degrees"
