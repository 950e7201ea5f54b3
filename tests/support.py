"""References that are independent of the code under test, and one small scan."""

import contextlib
import io
from typing import NamedTuple

import astra
import numpy as np
from scipy import ndimage

from tomopy_featrec import phantoms
from tomopy_featrec.machine.memory import aligned_zeros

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


def truth_3d(volume, feature, sigma=1.3):
    """Return the feature of the true volume, by SciPy, with its ends continued."""

    def derivative(*order):
        return ndimage.gaussian_filter(volume, sigma, order, mode="nearest", truncate=6)

    axes = np.eye(3, dtype=int)
    if feature == "log":
        return sum(derivative(*2 * axis) for axis in axes)
    if feature == "gaussian":
        return derivative(0, 0, 0)
    gradient = np.stack([derivative(*axis) for axis in axes])
    parts = dict(zip(("gradient_slice", "gradient_row", "gradient_col"), gradient, strict=True))
    return {**parts, "gradient": gradient, "gradient_magnitude": np.hypot.reduce(gradient)}[feature]


class Rod(NamedTuple):
    """A rod, denser from the slice ``layer`` on, with balls (slice, x, y, radius, density)."""

    rows: int = 20
    size: int = 48
    radius: float = 20
    layer: int = 13
    balls: tuple = ((6, -6, 4, 4.6, -1), (11, 8, -5, 4, 0.8), (17, -4, -9, 3.5, -0.6))

    def shapes(self, row):
        rod = phantoms.Ellipse(
            0, 0, self.radius, 0.9 * self.radius, 0.3, 1 + (row >= self.layer) / 2
        )
        # Two cuts for each slice stand in for the detector's mean over its row.
        cuts = [
            (x, y, radius**2 - (row + side - at) ** 2, density / 2)
            for at, x, y, radius, density in self.balls
            for side in (-0.25, 0.25)
        ]
        return [
            rod,
            *(phantoms.Ellipse(x, y, s**0.5, s**0.5, 0, d) for x, y, s, d in cuts if s > 0),
        ]

    def volume(self):
        return np.stack([phantoms.image(self.shapes(row), self.size) for row in range(self.rows)])

    def scan(self, theta=THETA, noise=0.005, center=None, columns=None):
        centers = np.broadcast_to(np.array(center, object), self.rows)
        rows = [
            phantoms.sinogram(self.shapes(row), theta, columns or self.size, centers[row])
            for row in range(self.rows)
        ]
        return noisy(np.stack(rows, axis=1), noise)

    @classmethod
    def tall(cls, rows, size=32):
        """Return a rod with a ball in every few slices."""
        rng, reach = np.random.default_rng(rows), 0.17 * size
        balls = [
            (at, *rng.uniform(-reach, reach, 2), rng.uniform(2.5, 4), rng.choice([-0.5, 0.7]))
            for at in range(1, rows, 4)
        ]
        return cls(rows, size, 0.4 * size, rows // 2, tuple(balls))


def worst_slice(result, expected):
    """Return the largest relative distance of any slice."""
    return max(map(distance, np.moveaxis(result, -3, 0), np.moveaxis(expected, -3, 0)))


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


def ball_scan(balls, theta, rows, columns):
    """Return exact line integrals of balls (slice, row, column, radius, density), over pixels."""
    depth, place = ((np.arange(3 * n) - 1) / 3 for n in (rows, columns))
    scan, middle = np.zeros((len(theta), depth.size, place.size)), (columns - 1) / 2
    for z, row, column, radius, density in balls:
        shadow = middle + (column - middle) * np.cos(theta) + (middle - row) * np.sin(theta)
        squared = radius**2 - (depth[:, None] - z) ** 2 - (place - shadow[:, None, None]) ** 2
        scan += 2 * density * np.sqrt(squared.clip(0))
    return scan.reshape(len(theta), rows, 3, columns, 3).mean((2, 4))


def swept(shapes, theta, angle, columns=SIZE, center=None):
    """Return the views of a stage that turns by ``angle`` during each exposure."""
    finer = (theta[:, None] + (np.arange(25) - 12) / 25 * angle).ravel()
    return phantoms.sinogram(shapes, finer, columns, center).reshape(-1, 25, columns).mean(axis=1)


def propagated(tomo, length, photons=None):
    """Return -log(I / I0) behind one material, from Fresnel's propagation of the wave.

    The wavelength times the distance is one pixel squared, and delta / beta gives this length.
    """
    padded = np.pad(tomo.astype(float), ((0, 0), (24, 24), (24, 24)), "symmetric")
    wave = np.exp(-padded / 2 * (1 + 4j * np.pi * length**2))
    squared = np.fft.fftfreq(wave.shape[1])[:, None] ** 2 + np.fft.fftfreq(wave.shape[2]) ** 2
    light = abs(np.fft.ifft2(np.fft.fft2(wave) * np.exp(-1j * np.pi * squared))) ** 2
    light = light[:, 24:-24, 24:-24]
    if photons:
        light = np.random.default_rng(0).poisson(photons * light) / photons
    return -np.log(light)


def soft_rod(theta=THETA, rows=12, depth=0.03, columns=SIZE, center=None):
    """Return exact views and the volume of a weakly absorbing rod, both a little blurred."""
    rod = Rod(rows, SIZE, 20, layer=rows)
    views = ndimage.gaussian_filter(rod.scan(theta, 0, center, columns), (0, 0.8, 0.8))
    return views * depth / 40, ndimage.gaussian_filter(rod.volume(), 0.8) * depth / 40


def filled(values, margin=0):
    """Return a copy that the compiled loops can read."""
    array = aligned_zeros(np.shape(values), margin)
    array[:] = values
    return array
