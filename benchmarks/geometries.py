"""Laminography and a cone beam at 256 columns, beside mbirjax on the same cores.

The views are exact line integrals with 0.5 % noise, and the error is the Laplacian's. featrec is
told only the lean or the distance, and its time includes the calibration.
"""

import argparse
import importlib.util
import time

import numpy as np
from mbirjax_rival import mbirjax_in_beam
from scipy import ndimage

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.beams import Beam

VIEWS = 61


def sample(half_axes, columns):
    """Return an ellipsoid with balls in it, each as its centre, half axes and density."""
    rng, balls = np.random.default_rng(0), []
    for place, radius in zip(rng.uniform(-1, 1, (900, 3)), rng.uniform(3, 9, 900), strict=True):
        centre, radius = place * half_axes, radius * columns / 256
        is_apart = all(np.linalg.norm(centre - at) > radius + own[0] + 2 for at, own, _ in balls)
        if is_apart and np.linalg.norm(centre / (half_axes - radius)) < 0.9 and len(balls) < 60:
            balls.append((centre, np.full(3, radius), rng.choice([-1, -0.5, 1])))
    return [(np.zeros(3), half_axes, 1), *balls]


def views_of(shapes, rays, rows, columns):
    right, up = ((np.arange(2 * n) + 0.5) / 2 - n / 2 for n in (columns, rows))
    tomo = np.zeros((VIEWS, right.size, up.size))
    for view, own in enumerate(tomo):
        points, ahead = (np.float32(array[0]) for array in rays[view : view + 1].pixels(right, up))
        ahead /= np.linalg.norm(ahead, axis=2, keepdims=True)
        for centre, half, density in shapes:
            u, v, w = rays[view : view + 1].matrices()[0] @ [*centre, 1]
            near = np.ix_(abs(right - u / w) < 1.5 * half.max(), abs(up - v / w) < 1.5 * half.max())
            p, d = (points[near] - centre) / half, ahead[near] / half
            a, b, c = (d * d).sum(2), (p * d).sum(2), (p * p).sum(2) - 1
            own[near] += density * 2 * np.sqrt(np.maximum(0, b * b - a * c)) / a
    tomo = tomo.reshape(VIEWS, columns, 2, rows, 2).mean(axis=(2, 4)).swapaxes(1, 2)
    return np.float32(tomo + 0.005 * tomo.max() * np.random.default_rng(1).normal(size=tomo.shape))


def volume_of(shapes, rows, columns):
    axes = [(np.arange(2 * n) + 0.5) / 2 - n / 2 for n in (rows, columns, columns)]
    fine = np.zeros([own.size for own in axes], np.float32)
    for centre, half, density in shapes:
        places = [(own - c) / h for own, c, h in zip(axes, centre[::-1], half[::-1], strict=True)]
        squares = np.ix_(*(np.float32(own[abs(own) < 1] ** 2) for own in places))
        fine[np.ix_(*(abs(own) < 1 for own in places))] += density * (sum(squares) < 1)
    return fine.reshape(rows, 2, columns, 2, columns, 2).mean(axis=(1, 3, 5))[:, ::-1]


def log_of(volume):
    return ndimage.gaussian_laplace(volume, 1.3, mode="nearest")


def report(name, run, start, log, truth):
    seconds, error = (
        time.perf_counter() - start,
        np.linalg.norm(log - truth) / np.linalg.norm(truth),
    )
    print(f"| {name} | {run} | {seconds:.0f} | {error:.3f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, default=256)
    parser.add_argument("--sharpness", type=float, nargs="*", default=[0], help="of mbirjax")
    arguments, theta = parser.parse_args(), phantoms.half_turn(VIEWS, 360)
    columns = arguments.columns
    cases = {
        "laminography": ({"lamino_angle": np.deg2rad(30)}, 0.07),
        "cone": ({"source_distance": 2.0 * columns}, 0.2),
    }
    print("| scan | program | seconds | error |\n" + "|---" * 4 + "|")
    for name, (beam, height) in cases.items():
        shapes, rows = sample(np.array([0.46, 0.44, height]) * columns, columns), columns // 2
        tomo = views_of(shapes, Beam(**beam).rays(theta), rows, columns)
        truth = log_of(volume_of(shapes, rows, columns))
        tfr.reconstruct(tomo[:, ::8, ::8], theta, ndim=3, refine=False, **beam)  # it compiles
        start = time.perf_counter()
        log = tfr.reconstruct(tomo, theta, ndim=3, feature="log", **beam)
        report(name, "featrec", start, log, truth)
        for sharpness in arguments.sharpness * bool(importlib.util.find_spec("mbirjax")):
            start = time.perf_counter()
            log = log_of(mbirjax_in_beam(tomo, theta, sharpness, **beam))
            report(name, f"mbirjax, sharpness {sharpness:g}", start, log, truth)


if __name__ == "__main__":
    main()
