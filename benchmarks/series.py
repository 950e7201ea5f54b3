"""Time series: errors beside each step alone and TV in space and time, costs, and still scans."""

import argparse
import itertools
import time
from pathlib import Path

import astra
import numpy as np
import tifffile
from scipy import fft, sparse
from synchrotron import noisy, porous_rod
from volumes import log_of

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

SIZE, STEPS, ROWS = 128, 8, 14
ROD, *PORES = porous_rod(54, 90, (2.5, 6.5))
TV_WEIGHTS, TV_TIME_FACTORS, TV_ITERATIONS = (0.012, 0.03, 0.07, 0.16), (0.7, 2, 5), 400


def filling(step):
    """A liquid rises through the pores."""
    return [
        ROD,
        *(pore._replace(density=-0.5 if pore.y < 12 * step - 42 else -1) for pore in PORES),
    ]


def swelling(step):
    """The rim moves by 0.8 pixels in each step."""
    zoom = 1 + 0.015 * step
    return [phantoms.Ellipse(*zoom * np.array(own[:4]), *own[4:]) for own in (ROD, *PORES)]


def flash(step):
    """Every tenth pore holds a drop in one step only."""
    is_full = [step == 3 and k % 10 == 0 for k in range(len(PORES))]
    return [
        ROD,
        *(own._replace(density=-1 + 0.6 * full) for own, full in zip(PORES, is_full, strict=True)),
    ]


def drifting(step):
    """Three dense grains cross the still rod, by four pixels in each step."""
    grains = [
        phantoms.Ellipse(4 * step - 14 + x, y, 5, 5) for x, y in ((0, 25), (-15, 0), (12, -24))
    ]
    return [ROD, *PORES, *grains]


CASES = {
    "filling pores": (filling, [10] * STEPS, True),
    "the same after a full scan, at the same angles": (filling, [120] + [10] * (STEPS - 1), False),
    "swelling": (swelling, [16] * STEPS, True),
    "drops in one step": (flash, [10] * STEPS, True),
    "drifting grains": (drifting, [10] * STEPS, True),
}


def simulated(shapes_at, counts, is_interlaced):
    """Return each step's views, angles and true Laplacian."""
    starts = np.arange(STEPS) * 0.618 % 1 * is_interlaced
    angles = [phantoms.half_turn(n) + np.pi * (k + starts[k] / n) for k, n in enumerate(counts)]
    views = [phantoms.sinogram(shapes_at(k), theta, SIZE) for k, theta in enumerate(angles)]
    views = np.split(noisy(np.concatenate(views), 0.005), np.cumsum(counts)[:-1])
    return (
        views,
        angles,
        np.array([log_of(phantoms.image(shapes_at(k), SIZE)) for k in range(STEPS)]),
    )


def errors(film, truth):
    return np.linalg.norm(film - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))


def together(views, angles, **options):
    counts, tomo = list(map(len, angles)), np.concatenate(views)
    return tfr.reconstruct(tomo, np.concatenate(angles), views_per_timestep=counts, **options)


def tv_in_space_and_time(views, angles):
    """Yield non-negative TV at each pair of weights, by Chambolle and Pock's method."""
    root_of_ramp = np.sqrt(np.maximum(fft.rfftfreq(2 * SIZE), 1 / (8 * SIZE)))

    def filtered(values):
        return fft.irfft(fft.rfft(values.reshape(-1, SIZE), 2 * SIZE) * root_of_ramp)[
            :, :SIZE
        ].ravel()

    def matrix(theta):
        detector = astra.create_proj_geom("parallel", 1, SIZE, theta)
        projector = astra.create_projector("linear", detector, astra.create_vol_geom(SIZE))
        return astra.matrix.get(astra.projector.matrix(projector))

    radon = sparse.block_diag([matrix(theta) for theta in angles], "csr", np.float32)
    transposed, probe = radon.T.tocsr(), np.random.default_rng(0).random(radon.shape[1])
    for _ in range(15):
        probe = transposed @ filtered(filtered(radon @ (probe / np.linalg.norm(probe))))
    scale, data = np.sqrt(12 / np.linalg.norm(probe)), filtered(np.concatenate(views))
    for weight, factor in itertools.product(TV_WEIGHTS, TV_TIME_FACTORS):
        image = ahead = np.zeros((STEPS, SIZE, SIZE), np.float32)
        misfit, slopes, step = np.zeros_like(data), np.zeros((3, *image.shape), np.float32), 0.2
        for _ in range(TV_ITERATIONS):
            misfit += step / 10 * scale * (filtered(radon @ ahead.ravel()) - data)
            misfit /= 1 + step / 10 * scale**2
            for axis, slope in enumerate(slopes):
                slope += step / 10 * np.diff(ahead, axis=axis, append=ahead.take([-1], axis))
            slopes[0].clip(-weight * factor, weight * factor, out=slopes[0])
            slopes[1:] /= np.maximum(1, np.hypot(*slopes[1:]) / weight)
            descent = scale * (transposed @ filtered(misfit)).reshape(image.shape)
            descent -= sum(np.diff(slope, axis=k, prepend=0) for k, slope in enumerate(slopes))
            image, previous = np.maximum(image - 10 * step * descent, 0, dtype=np.float32), image
            ahead = 2 * image - previous
        yield image


def accuracy():
    print("| sample | each step alone | tuned TV in space and time | together | estimated |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        (views, angles, truth), record = simulated(*case), []
        film = together(views, angles, feature="log", record=record)[:, 0]
        alone = np.array(
            [tfr.reconstruct(*own, feature="log")[0] for own in zip(views, angles, strict=True)]
        )
        tv = min(
            errors(np.array([*map(log_of, own)]), truth).max()
            for own in tv_in_space_and_time(views, angles)
        )
        worst = (
            errors(alone, truth).max(),
            tv,
            errors(film, truth).max(),
            max(own.error for own in record),
        )
        print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in worst) + " |", flush=True)


def seconds(*arrays, **options):
    start = time.perf_counter()
    tfr.reconstruct(*arrays, **options)
    return time.perf_counter() - start


def cost():
    print("| ndim | steps | views in each | time, over that of the steps alone |")
    print("|---|---|---|---|")
    for ndim, steps, count in ((2, 8, 10), (3, 8, 10), (3, 8, 40), (3, 22, 10)):
        theta = np.arange(steps * count) * 0.618034 * np.pi
        angles = np.split(theta, steps)
        views = [
            phantoms.sinogram(filling(k * 8 / steps), own, SIZE) for k, own in enumerate(angles)
        ]
        tomo = noisy(np.concatenate(views)[:, None].repeat(ROWS, axis=1), 0.005)
        options = {"ndim": ndim, "ncore": 1}
        seconds(
            tomo[: 3 * count], theta[: 3 * count], views_per_timestep=count, **options
        )  # compiles
        alone = sum(
            seconds(*own, **options) for own in zip(np.split(tomo, steps), angles, strict=True)
        )
        ratio = seconds(tomo, theta, views_per_timestep=count, **options) / alone
        print(f"| {ndim} | {steps} | {count} | {ratio:.1f} |", flush=True)


def still_scans(data):
    print("| scan | spread of the Laplacian | root mean square of `change` | its largest |")
    print("|---|---|---|---|")
    fibres = -np.log(tifffile.imread(data / "fibres.tif")).reshape(900, 512, 2).mean(axis=2)
    spheres = np.load(data / "spheres_all_views.npy")[:, 6:20]
    for name, tomo, degrees, every, shift, options in (
        ("fibres, 8 steps of 30 views", fibres, 180, 30, 11, {"center": 255.95}),
        ("spheres, 8 steps of 15 views", spheres, 360, 25, 3, {"ndim": 3}),
    ):
        theta = phantoms.half_turn(len(tomo), degrees)
        chosen = [slice(step * shift % every, None, every) for step in range(STEPS)]
        views, angles = ([array[own] for own in chosen] for array in (tomo, theta))
        image, log, change = together(
            views, angles, feature=["gaussian", "log", "change"], **options
        )
        spread, top = (
            np.linalg.norm(log - log.mean(axis=0)) / np.linalg.norm(log),
            np.quantile(image, 0.99),
        )
        print(
            f"| {name} | {spread:.3f} | {change.std() / top:.3f} | {abs(change).max() / top:.2f} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("accuracy", "cost", "still"))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    given = parser.parse_args()
    {
        "accuracy": accuracy,
        "cost": cost,
        "still": lambda: still_scans(given.data),
    }[given.part]()
