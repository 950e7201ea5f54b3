"""Exact views of ellipsoids in ASTRA's 3D geometries. Volumes are (z, y, x), as ASTRA's are."""

import numpy as np

# The centre (x, y, z), the half axes along those, and the density.
BALLS = [
    ((0, 0, 0), (19, 17, 13), 1),
    ((8, 4, 3), (5, 4, 4), -1),
    ((-7, 6, -4), (4, 5, 3.5), 0.7),
    ((-2, -9, 2), (6, 3, 4), -0.5),
]


def _fine(count, times=3):
    return (np.arange(times * count) + 0.5) / times - count / 2


def sampled(shapes, shape, voxel=(1, 1, 1), middle=(0, 0, 0)):
    """Return the mean of each voxel. ``voxel`` and ``middle`` are in the order x, y, z."""
    axes = np.ix_(*map(_fine, shape))[::-1]
    places, fine = [own * d + m for own, d, m in zip(axes, voxel, middle, strict=True)], 0
    for centre, half, density in shapes:
        squares = (((own - c) / h) ** 2 for own, c, h in zip(places, centre, half, strict=True))
        fine = fine + np.float32(density) * (sum(squares) < 1)
    return fine.reshape(shape[0], 3, shape[1], 3, shape[2], 3).mean(axis=(1, 3, 5))


def line_integrals(shapes, vectors, is_cone, rows, columns):
    """Return the mean of each pixel ``(views, rows, columns)``."""
    views = np.zeros((len(vectors), 2 * rows, 2 * columns))
    for view, (source, middle, right, up) in zip(views, vectors.reshape(-1, 4, 3), strict=True):
        points = middle + right * _fine(columns, 2)[:, None] + up * _fine(rows, 2)[:, None, None]
        ahead = points - source if is_cone else source + 0 * points
        ahead /= np.linalg.norm(ahead, axis=2, keepdims=True)
        for centre, half, density in shapes:
            p, d = (points - centre) / half, ahead / half
            a, b, c = (d * d).sum(2), (p * d).sum(2), (p * p).sum(2) - 1
            view += density * 2 * np.sqrt(np.maximum(0, b * b - a * c)) / a
    return views.reshape(-1, rows, 2, columns, 2).mean(axis=(2, 4))


def plate(radius=20, height=0):
    """Return a flat ellipsoid with two layers of small ones, which are denser or hollow."""
    rng = np.random.default_rng(0)
    places = rng.uniform(-0.6 * radius, 0.6 * radius, (radius**2 // 40, 2))
    small = [
        ((*at, height + (-1) ** k * 1.5), (3, 4, 2), 0.5 + k % 2) for k, at in enumerate(places)
    ]
    return [((0, 0, height), (radius, radius, 5), 0.4), *small]


def leaning(lean, theta):
    """Return ASTRA's vectors, for which a point shows at v = z cos a + (du/dθ) sin a."""
    cos, sin, zero = np.cos(theta), np.sin(theta), 0 * theta
    ray = sin * np.cos(lean), -cos * np.cos(lean), zero + np.sin(lean)
    up = -sin * np.sin(lean), cos * np.sin(lean), zero + np.cos(lean)
    return np.stack([*ray, zero, zero, zero, cos, sin, zero, *up], axis=1)
