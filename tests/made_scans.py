"""A small simulated scan, and writers that save it the way beamlines do."""

import pickle
from typing import NamedTuple

import h5py
import numpy as np
import tifffile

from tomopy_featrec import phantoms


class Measured(NamedTuple):
    counts: np.ndarray
    flats: np.ndarray
    darks: np.ndarray
    degrees: np.ndarray
    tomo: np.ndarray


def measure(views=24, rows=5, columns=48, center=25.0, noise=0.0, degrees=180):
    """Simulate a pebble that gets denser from row to row; ``center`` may be one for each row."""
    rng = np.random.default_rng(0)
    theta, shapes = phantoms.half_turn(views, degrees), phantoms.pebble(0.9 * columns)
    centers = np.broadcast_to(center, rows)
    made = {c: phantoms.sinogram(shapes, theta, columns, c) for c in set(centers)}
    tomo = np.stack([made[c] for c in centers], 1) * np.linspace(1, 2, rows)[:, None] / columns
    beam, dark = rng.uniform(3e4, 4e4, (rows, columns)), rng.uniform(90, 110, (rows, columns))
    counts = dark + beam * np.exp(-tomo + noise * rng.standard_normal(tomo.shape))
    flats = dark + beam * np.array([0.9, 1.0, 1.1])[:, None, None]
    frames = (np.round(array).astype(np.uint16) for array in (counts, flats, [dark, dark]))
    return Measured(*frames, np.rad2deg(theta), tomo)


SCAN = measure()


def assert_same(scan, views=slice(None), references=True):
    projections, flats, darks = pickle.loads(pickle.dumps(scan)).read(slice(1, 4))
    np.testing.assert_array_equal(projections, SCAN.counts[views, 1:4])
    np.testing.assert_allclose(scan.theta, np.deg2rad(SCAN.degrees[views]), atol=1e-12)
    if references:
        np.testing.assert_array_equal(flats, SCAN.flats[:, 1:4])
        np.testing.assert_array_equal(darks, SCAN.darks[:, 1:4])
    else:
        assert flats is None
        assert darks is None


def save_series(folder, name, frames):
    folder.mkdir(exist_ok=True)
    for number, frame in enumerate(frames):
        tifffile.imwrite(folder / f"{name.format(number)}.tif", frame)
    return folder


def save_exchange(path, scan, **changes):
    """Save as Data Exchange. A change replaces a dataset, or leaves it out if it is None."""
    members = {"data": scan.counts, "data_white": scan.flats, "data_dark": scan.darks}
    with h5py.File(path, "w") as file:
        for name, value in {**members, "theta": scan.degrees, **changes}.items():
            if value is not None:
                file[f"exchange/{name}"] = value
    return path


def save_nxtomo(path, scan, entry="scan 7"):
    """Save with flats in mid-scan, an invalid frame, and an alignment frame at the end."""
    junk, half = np.full_like(scan.counts[:1], 777), len(scan.counts) // 2
    parts = [
        (scan.darks, 2),
        (scan.flats[:1], 1),
        (scan.counts[:half], 0),
        (scan.flats[1:], 1),
        (junk, 3),
        (scan.counts[half:], 0),
        (junk, -1),
    ]
    control = np.concatenate([np.full(len(frames), key) for frames, key in parts])
    angles = np.full(control.size, np.nan)
    angles[control == 0] = scan.degrees
    with h5py.File(path, "a") as file:
        top = file.create_group(entry)
        top["definition"] = "NXtomo"
        groups = {"line": "NXinstrument", "line/pco": "NXdetector", "rock": "NXsample"}
        for name, kind in groups.items():
            top.create_group(name).attrs["NX_class"] = np.bytes_(kind)
        top["line/pco/data"] = np.concatenate([frames for frames, _ in parts])
        top["line/pco/image_key"] = control.clip(0)
        top["line/pco/image_key_control"] = control
        top["rock/rotation_angle"] = angles
        top["rock/rotation_angle"].attrs["units"] = "degree"
        top["monitor"] = h5py.ExternalLink("long-gone.h5", "/entry")
    return path


def save_tiffs(folder, scan, **options):
    """Save one file for each frame, numbered without padding and in mixed letter case."""
    folder.mkdir()
    for name, frames in (("proj", scan.counts), ("Flat", scan.flats), ("dark", scan.darks)):
        for number, frame in enumerate(frames, 1):
            file = f"{name}_{number}.tif" if number % 3 else f"{name.upper()}_{number}.TIFF"
            tifffile.imwrite(folder / file, frame, **options)
    return folder


def load(path, name="exchange/data"):
    with h5py.File(path) as file:
        return file[name][()]


def distance(found, expected):
    assert found.shape == expected.shape
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
