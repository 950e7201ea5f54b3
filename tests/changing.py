"""Small samples that change, with their exact views."""

from typing import NamedTuple

import numpy as np
from made_scans import Measured
from support import error, noisy, truth

from tomopy_featrec import phantoms

SIZE = 48
ROD = phantoms.Ellipse(0, 0, 21, 21)
PORES = [
    phantoms.Ellipse(
        4.2 * k**0.5 * np.cos(2.4 * k), 4.2 * k**0.5 * np.sin(2.4 * k), 2.8, 2.2, k, -1
    )
    for k in range(1, 17)
]


def filling(step):
    """One pore after another fills with a liquid."""
    return [ROD, *(pore._replace(density=-1 + 0.5 * (k < step)) for k, pore in enumerate(PORES))]


def still(step):
    return filling(0)


def swelling(step):
    zoom = 0.9 + 0.035 * step
    return [phantoms.Ellipse(*zoom * np.array(own[:4]), *own[4:]) for own in (ROD, *PORES[:5])]


class Film(NamedTuple):
    """``tomo`` is ``(views, rows, columns)``, and all rows are alike but for their noise."""

    tomo: np.ndarray
    theta: np.ndarray
    counts: list
    images: np.ndarray

    @classmethod
    def of(cls, shapes_at, counts, rows=1, noise=0.005, interlaced=True, project=None):
        project = project or (lambda shapes, theta: phantoms.sinogram(shapes, theta, SIZE))
        starts = np.arange(len(counts)) * 0.618 % 1 * interlaced
        angles = [phantoms.half_turn(n) + np.pi * (k + starts[k] / n) for k, n in enumerate(counts)]
        views = np.concatenate([project(shapes_at(k), own) for k, own in enumerate(angles)])
        images = np.array([phantoms.image(shapes_at(k), SIZE) for k in range(len(counts))])
        tomo = noisy(views[:, None].repeat(rows, axis=1), noise)
        return cls(tomo, np.concatenate(angles), list(counts), images)

    def step(self, number):
        views = slice(sum(self.counts[:number]), sum(self.counts[: number + 1]))
        return self.tomo[views], self.theta[views]

    def errors(self, film):
        """Return the error of each step's Laplacian, in its middle row."""
        pairs = zip(film, self.images, strict=True)
        return np.array([error(own[len(own) // 2], truth(image, "log")) for own, image in pairs])

    def measured(self):
        """Return the scan as counts, in which the line integrals are over ``SIZE``."""
        counts = np.round(100 + 30_000 * np.exp(-self.tomo / SIZE)).astype(np.uint16)
        flats, darks = np.full_like(counts[:1], 30_100), np.full_like(counts[:1], 100)
        tomo = -np.log((counts - 100.0) / 30_000)
        return Measured(counts, flats, darks, np.rad2deg(self.theta), tomo)
