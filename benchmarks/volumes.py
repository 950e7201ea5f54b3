"""Volumes: ``ndim=3`` beside 3D TV and svmbir, and how the cost grows.

Every measurement has a process of its own, which gives its peak memory.
"""

import argparse
import importlib.util
from functools import partial

import numpy as np
import rivals
from scipy import ndimage
from speed import isolated, seconds

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

SIGMA, TV_WEIGHTS, SHARPNESSES = 1.3, (0.01, 0.025, 0.06, 0.15), (-2, -1, 0)


def rod(size, rows):
    """Return the ellipses of each slice of a rod with round pores and grains, and a flat layer."""
    rng, balls = np.random.default_rng(1), []
    for _ in range(size * rows // 4):
        *place, radius = *rng.uniform(-0.5, 0.5, 3) * (size, size, rows + 16), rng.uniform(3, 9)
        is_apart = all(
            np.linalg.norm(np.subtract(place, one[:3])) > radius + one[3] + 2 for one in balls
        )
        if (
            np.hypot(*place[:2]) + radius < 0.43 * size
            and is_apart
            and len(balls) < size * rows // 80
        ):
            balls.append((*place, radius, rng.choice([-1, -0.4, 0.6])))
    slices = []
    for z in np.arange(rows) - rows / 2:
        cuts = [(x, y, r**2 - (z - at) ** 2, density) for x, y, at, r, density in balls]
        discs = [phantoms.Ellipse(x, y, s**0.5, s**0.5, 0, d) for x, y, s, d in cuts if s > 0]
        slices.append(
            [phantoms.Ellipse(0, 0, 0.45 * size, 0.44 * size, 0, 1 + 0.3 * (z > 4)), *discs]
        )
    return slices


def scan(size, rows, views, degrees=180, noise=0.01):
    """Return noisy exact line integrals. Beyond 32 rows, the rod repeats."""
    theta, distinct = phantoms.half_turn(views, degrees), min(rows, 32 if size < 256 else 4)
    exact = np.stack([phantoms.sinogram(one, theta, size) for one in rod(size, distinct)], 1)
    exact = np.pad(exact, ((0, 0), (0, rows - distinct), (0, 0)), "symmetric")
    draws = np.random.default_rng(0).standard_normal(exact.shape, np.float32)
    return exact + np.float32(noise * exact.max()) * draws, theta


def log_of(volume):
    return ndimage.gaussian_laplace(volume, SIGMA, mode="nearest", truncate=6)


def by_featrec(tomo, theta, **options):
    return tfr.reconstruct(
        tomo, theta, **{"feature": "log", "projector": "simd", "ncore": 1, **options}
    )


def by_tv(tomo, theta, weight):
    return log_of(rivals.tv_volume(tomo, theta, weight))


def by_svmbir(tomo, theta, sharpness):
    return log_of(rivals.svmbir_volume(tomo, theta, sharpness, num_threads=1))


def scored(method, views, degrees, size=128, rows=32):
    """Return the LoG's error and the seconds, after a small run that compiles."""
    method(*scan(32, 4, 8))
    truth = log_of(np.stack([phantoms.image(one, size) for one in rod(size, rows)]))
    data, results = scan(size, rows, views, degrees), []
    taken = seconds(lambda: results.append(method(*data)))
    return rivals.relative_error(results[0], truth), taken


def report_rivals():
    print("| 128 x 128 x 32: error, seconds | `ndim=3` | 3D TV | svmbir |\n|---|---|---|---|")
    methods = [[partial(by_featrec, ndim=3)], [partial(by_tv, weight=w) for w in TV_WEIGHTS]]
    if importlib.util.find_spec("svmbir"):
        methods.append([partial(by_svmbir, sharpness=s) for s in SHARPNESSES])
    for views, degrees in ((24, 180), (40, 120)):
        best = [min(scored(one, views, degrees) for one in tried) for tried in methods]
        cells = " | ".join(f"{error:.3f}, {taken:.1f}" for error, taken in best)
        print(f"| {views} views over {degrees}° | {cells} |", flush=True)


def timed(size, rows, views, degrees=180, **options):
    by_featrec(*scan(32, 4, 8), ndim=options.get("ndim"))
    return seconds(partial(by_featrec, *scan(size, rows, views, degrees, 0.005), **options)) / rows


def report_costs():
    print("\n| run | s for each slice | over the first | peak GiB |\n|---|---|---|---|")
    for group in (
        {
            "512², 60 views, 64 slices": (512, 64, 60, {}),
            "`ndim=3`": (512, 64, 60, {"ndim": 3}),
        },
        {
            "768², 120 views, 8 slices": (768, 8, 120, {}),
            "480 views": (768, 8, 480, {}),
            "1500 views": (768, 8, 1500, {}),
            "120 views over 120°": (768, 8, 120, {"degrees": 120}),
        },
    ):
        first = None
        for label, (*shape, options) in group.items():
            taken, peak = isolated(partial(timed, *shape, **options), None)
            first = first or taken
            print(f"| {label} | {taken:.2f} | {taken / first:.2f} | {peak:.2f} |", flush=True)


def main():
    reports = {"rivals": report_rivals, "costs": report_costs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(reports), help=", ".join(reports))
    for part in parser.parse_args().parts:
        reports[part]()


if __name__ == "__main__":
    main()
