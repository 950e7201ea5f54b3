"""Compare FBP-then-filter with featrec on a simulated scan of few views."""

import argparse
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage

from .. import phantoms, reconstruct
from ..volumes.draft import check_free
from ..volumes.pictures import comparison
from . import flags

_COLUMNS, _VIEWS, _SIGMA = 256, 24, 1.5
_NOISE = 0.005  # of the largest line integral


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(
        parser, "a folder for demo.png and the scan, demo-scan.h5", required=True
    )


def run(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.output)
    picture, scan = folder / "demo.png", folder / "demo-scan.h5"
    check_free([picture, scan], [], overwrite=arguments.overwrite)
    folder.mkdir(parents=True, exist_ok=True)

    shapes, theta = phantoms.pebble(_COLUMNS), phantoms.half_turn(_VIEWS)
    exact = phantoms.sinogram(shapes, theta, _COLUMNS)
    tomo = exact + _NOISE * exact.max() * np.random.default_rng(0).standard_normal(exact.shape)
    truth = ndimage.gaussian_laplace(phantoms.image(shapes, _COLUMNS), _SIGMA)
    # Filtering commutes with FBP, so its one-step form is FBP followed by the filter.
    results = {
        name: reconstruct(tomo[:, None], theta, feature="log", sigma=_SIGMA, method=method)[0]
        for name, method in (("FBP, then filter", "fbp"), ("featrec", None))
    }

    print(f"Laplacian of Gaussian from {_VIEWS} noisy views, and its relative error:")
    panels = []
    for name, result in results.items():
        error = np.linalg.norm(result - truth) / np.linalg.norm(truth)
        print(f"  {name:<18}{error:.2f}")
        panels.append((name, f"{_VIEWS} views, error {error:.0%}", result))
    picture.write_bytes(comparison([*panels, ("Truth", "Laplacian of Gaussian", truth)]))
    _save_scan(scan, tomo / exact.max(), theta)
    print(f"picture: {picture}")
    print(f"next:    featrec recon {scan} --output {folder / 'edges.h5'} --feature canny")


def _save_scan(path: Path, tomo: np.ndarray, theta: np.ndarray) -> None:
    """Save the sinogram as the counts of a Data Exchange scan with two equal rows."""
    beam, dark = 30_000, 100
    counts = np.round(dark + beam * np.exp(-tomo[:, None].repeat(2, 1))).astype(np.uint16)
    with h5py.File(path, "w") as file:
        file["implements"] = "exchange"
        file["exchange/data"] = counts
        file["exchange/data_white"] = np.full_like(counts[:1], dark + beam)
        file["exchange/data_dark"] = np.full_like(counts[:1], dark)
        file["exchange/theta"] = np.rad2deg(theta)
        file["exchange/theta"].attrs["units"] = "degrees"
