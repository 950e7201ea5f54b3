"""References that are independent of the code under test, and one small scan."""

import contextlib
import io

import astra
import numpy as np
from scipy import ndimage

from tomopy_featrec import phantoms

SIZE = 64
THETA = phantoms.half_turn(24)
SHAPES = phantoms.pebble(SIZE)
SINOGRAM = phantoms.sinogram(SHAPES, THETA, SIZE)
IMAGE = phantoms.image(SHAPES, SIZE)


def truth(image, feature, sigma=1.3):
    """Return the feature of the true slice, by SciPy."""
    if feature == "log":
        return ndimage.gaussian_laplace(image, sigma, truncate=6)
    if feature == "gradient":
        return np.stack([truth(image, name, sigma) for name in ("gradient_row", "gradient_col")])
    if feature == "gradient_magnitude":
        return np.hypot(*truth(image, "gradient", sigma))
    order = {"gaussian": (0, 0), "gradient_row": (1, 0), "gradient_col": (0, 1)}[feature]
    return ndimage.gaussian_filter(image, sigma, order, truncate=6)


def distance(result, expected):
    return np.linalg.norm(result - expected) / np.linalg.norm(expected)


def error(result, expected):
    """Return the relative error of one slice inside the field of view."""
    rows, columns = expected.shape[-2:]
    row, column = np.indices((rows, columns))
    inside = np.hypot(row - (rows - 1) / 2, column - (columns - 1) / 2) < min(rows, columns) / 2 - 3
    return distance(result.reshape(expected.shape)[..., inside], expected[..., inside])


def noisy(sinogram, level, seed=0):
    noise = np.random.default_rng(seed).normal(size=sinogram.shape)
    return (sinogram + level * sinogram.max() * noise).astype(np.float32)


def varied_stack(slices, size=48, theta=THETA):
    """Return ``(views, slices, size)`` and centres; object, scale, noise and axis all vary."""
    centers = size / 2 + np.linspace(-0.8, 0.9, slices)
    rows = []
    for k, center in enumerate(centers):
        shapes = phantoms.porous(size * (0.7 if k == 1 else 0.42), 2 + k, k, [-1, 0.5])
        rows.append(3.0**k * noisy(phantoms.sinogram(shapes, theta, size, center), 0.004 * k, k))
    return np.stack(rows, axis=1), centers


def astra_matrix(theta, size):
    """Return ASTRA's linear projector as a dense matrix."""
    detector = astra.create_proj_geom("parallel", 1.0, size, theta)
    projector = astra.create_projector("linear", detector, astra.create_vol_geom(size))
    handle = astra.projector.matrix(projector)
    matrix = astra.matrix.get(handle).toarray()
    astra.matrix.delete(handle)
    astra.projector.delete(projector)
    return matrix


def astra_objects():
    """Return how many objects ASTRA holds."""
    newest = astra.data2d.create("-vol", astra.create_vol_geom(1))
    astra.data2d.delete(newest)
    with contextlib.redirect_stdout(io.StringIO()) as listing:
        astra.astra.info(range(newest))
    return len(listing.getvalue().splitlines())
