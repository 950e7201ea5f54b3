"""Sizes from few views against those from all, on two measured scans, and against simulated balls.

python benchmarks/measuring.py --data FOLDER
"""

import argparse
import tempfile
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage, optimize
from skimage.feature import peak_local_max
from skimage.filters import threshold_otsu

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.pipeline import Preparation, reconstruct_scan
from tomopy_featrec.scans import open_scan

OPTIONS = {"ndim": 3, "projector": "simd"}
BOUNDARIES, NEEDLE_PIXEL = 6, 3.36  # around the needle's five layers; nanometres


def fitted_sphere(vertices: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Return centre and radius. The spheres touch, so their regions would merge."""

    def misses(sphere: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - sphere[:3], axis=1) - sphere[3]

    for reach in (2, 1.5, 1):
        near = vertices[abs(misses(guess, vertices)) < reach]
        guess = optimize.least_squares(misses, guess, args=(near,), loss="cauchy", f_scale=0.3).x
    return guess


def balls() -> None:
    theta, known = (
        phantoms.half_turn(36),
        [(36.3, -15, 13, 30), (20.6, 17, -33, 12), (50.2, 39, -17, 6)],
    )

    def views_at(height: float) -> np.ndarray:
        cuts = [(x, y, radius**2 - (height - z) ** 2) for z, x, y, radius in known]
        return phantoms.sinogram(
            [phantoms.Ellipse(x, y, s**0.5, s**0.5) for x, y, s in cuts if s > 0], theta, 128
        )

    views = (
        np.stack([views_at((k - 1) / 3) for k in range(3 * 72)], 1).reshape(36, 72, 3, 128).mean(2)
    )
    views += 0.005 * views.max() * np.random.default_rng(0).normal(size=views.shape)
    gradient = tfr.reconstruct(views, theta, feature="gradient", **OPTIONS)
    vertices, labels = tfr.surfaces(gradient).vertices, tfr.regions(gradient)
    for z, x, y, radius in known:
        centre, row = np.array([z, 63.5 - y, 63.5 + x]), round(z)
        points = np.concatenate(
            tfr.contours(tfr.reconstruct(views[:, row], theta, feature="gradient"))
        )
        section = np.linalg.norm(points - centre[1:], axis=1) - np.sqrt(radius**2 - (row - z) ** 2)
        misses = [
            one[abs(one) < 2]
            for one in (np.linalg.norm(vertices - centre, axis=1) - radius, section)
        ]
        volume = (labels == labels[tuple(centre.astype(int))]).sum() / (4 / 3 * np.pi * radius**3)
        print(
            f"radius {radius}:",
            *(f"{m.mean():+.3f} +- {m.std():.3f}," for m in misses),
            f"{volume - 1:+.1%}",
        )


def spheres(data: Path) -> None:
    views = np.load(data / "spheres_all_views.npy").astype(np.float32)
    theta = np.linspace(0, 2 * np.pi, len(views), endpoint=False)
    image, gradient = tfr.reconstruct(views, theta, feature=["gaussian", "gradient"], **OPTIONS)
    depth = ndimage.distance_transform_edt(image > threshold_otsu(image))
    peaks = peak_local_max(depth, 8, 0.6 * depth.max(), exclude_border=(3, 0, 0))
    vertices = tfr.surfaces(gradient).vertices
    full = np.array([fitted_sphere(vertices, np.r_[at, depth[tuple(at)]]) for at in peaks])
    print(f"spheres: {len(full)}, radius {full[:, 3].mean():.2f} +- {full[:, 3].std():.2f} px")

    few = tfr.reconstruct(views[::10], theta[::10], feature="gradient", **OPTIONS)
    with tempfile.TemporaryDirectory() as folder:
        scan, part = open_scan(data / "spheres", angles="0:364.8"), {"start_row": 32, "binning": 2}
        preparation = Preparation(**part)
        reconstruct_scan(
            scan, f"{folder}/a.h5", preparation=preparation, feature="gradient", **OPTIONS
        )
        with h5py.File(f"{folder}/a.h5") as file:
            raw = file["exchange/data"][()]
    for name, gradient in (("38 cleaned views", few), ("38 raw views", raw)):
        vertices = tfr.surfaces(gradient).vertices
        vertices[:, 1:] -= (gradient.shape[-1] - views.shape[-1]) / 2
        change = np.array([fitted_sphere(vertices, one) for one in full])[:, 3] - full[:, 3]
        print(f"  {name}: {change.mean():+.2f} +- {change.std():.2f} px")


def needle(data: Path) -> None:
    views = np.load(data / "needle/aligned.npy")[:, 90:200, 64:192].astype(np.float32)
    theta = np.deg2rad(np.loadtxt(data / "needle/HAADF.rawtlt"))
    for step in (1, 4, 7):
        gradient = tfr.reconstruct(
            views[::step], theta[::step], feature="gradient", sigma=2, **OPTIONS
        )
        mesh = tfr.surfaces(gradient)
        inner = np.flatnonzero(np.linalg.norm(mesh.vertices[:, 1:] - 63.5, axis=1) < 6)
        inner = inner[np.argsort(mesh.vertices[inner, 0])]
        sheets = np.split(inner, 1 + np.flatnonzero(np.diff(mesh.vertices[inner, 0]) > 2))
        sheets = sorted(
            (one for one in sheets if one.size > 50), key=lambda one: -mesh.strength[one].mean()
        )
        places = sorted(np.median(mesh.vertices[one, 0]) for one in sheets[:BOUNDARIES])
        print(
            f"needle, {len(theta[::step])} views: {(NEEDLE_PIXEL * np.diff(places)).round(1)} nm,",
            f"and {len(sheets) - BOUNDARIES} weaker surfaces",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of measured scans")
    folder = parser.parse_args().data
    balls()
    spheres(folder)
    needle(folder)
