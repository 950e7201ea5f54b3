"""Fly scans, phase contrast and local tomography: errors beside tuned TV, and costs."""

import argparse
import time
import tracemalloc
from pathlib import Path

import numpy as np
import rivals
import tifffile
from scipy import fft, ndimage
from volumes import by_featrec, by_tv, log_of, rod

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

SIZE, ROWS, RIM = 128, 24, 4
TV_WEIGHTS = np.geomspace(0.01, 1.5, 9)


def noisy(views, share):
    return views + share * views.max() * np.random.default_rng(0).normal(size=views.shape)


def porous_rod(radius, pores, sizes):
    rng, found = np.random.default_rng(2), np.zeros((0, 3))
    for x, y, r in rng.uniform(
        (-radius, -radius, sizes[0]), (radius, radius, sizes[1]), (30 * pores, 3)
    ):
        is_apart = (np.hypot(found[:, 0] - x, found[:, 1] - y) > found[:, 2] + r + 2).all()
        if len(found) < pores and np.hypot(x, y) + r < radius - 3 and is_apart:
            found = np.vstack([found, (x, y, r)])
    holes = [phantoms.Ellipse(x, y, r, 0.75 * r, x, -1) for x, y, r in found]
    return [phantoms.Ellipse(0, 0, radius, radius), *holes]


def middle_of(shapes, size):
    return phantoms.image([own for own in shapes if np.hypot(*own[:2]) - own[2] < size], size)


def swept(shapes, theta, angle, size):
    """The detector adds up light, and not line integrals."""
    turned = theta[:, None] + (np.arange(12) - 5.5) / 12 * angle
    paths = phantoms.sinogram(shapes, turned.ravel(), size).reshape(-1, 12, size)
    return -np.log(np.exp(-paths / paths.max()).mean(axis=1)) * paths.max()


def tuned_tv(views, theta, truth, margin=0):
    images = rivals.tv_images(views, theta, margin)
    return min(rivals.relative_error(log_of(image), truth) for image in images)


def fly_scan(views, share):
    shapes, theta = porous_rod(115, 40, (5, 16)), phantoms.half_turn(views)
    smeared = noisy(swept(shapes, theta, share * theta[1], 256), 0.005)
    before, after = (by_featrec(smeared, theta, exposure_angle=a)[0] for a in (0, share * theta[1]))
    truth = log_of(middle_of(shapes, 256))
    return before, after, truth, tuned_tv(smeared, theta, truth)


def phase_contrast(length, photons):
    """The wave is propagated, so Paganin's filter is only an approximation, as at a beamline."""
    theta, slices = phantoms.half_turn(40), rod(SIZE - 24, ROWS)
    paths = np.stack([phantoms.sinogram(one, theta, SIZE) for one in slices], 1)
    scale = 1.5 / length**2 / paths.max()
    depth = np.pad(
        scale * ndimage.gaussian_filter(paths, (0, 0.7, 0.7)),
        ((0, 0), (0, ROWS), (0, 0)),
        "symmetric",
    )
    squared = fft.fftfreq(2 * ROWS)[:, None] ** 2 + fft.fftfreq(SIZE) ** 2
    wave = fft.fft2(np.exp(-depth / 2 * (1 + 4j * np.pi * length**2))) * np.exp(
        -1j * np.pi * squared
    )
    light = (
        np.random.default_rng(0).poisson(photons * abs(fft.ifft2(wave))[:, :ROWS] ** 2) / photons
    )
    mirrored = np.concatenate([light, light[:, ::-1]], axis=1)
    retrieved = fft.ifft2(fft.fft2(mirrored) / (1 + (2 * np.pi * length) ** 2 * squared)).real
    volume = ndimage.gaussian_filter([phantoms.image(one, SIZE) for one in slices], 0.7)
    truth, inner = log_of(scale * volume)[RIM:-RIM], slice(RIM, -RIM)
    before, after = (
        by_featrec(-np.log(light), theta, ndim=3, paganin=own, lam=lam)[inner]
        for own, lam in ((0, 0.05), ("auto", None))
    )
    rival = (by_tv(-np.log(retrieved[:, :ROWS]), theta, weight)[inner] for weight in TV_WEIGHTS)
    return before, after, truth, min(rivals.relative_error(own, truth) for own in rival)


def local_tomography(widths, views):
    shapes, theta = (
        porous_rod(widths * SIZE / 2, round(22 * widths**2), (4, 12)),
        phantoms.half_turn(views),
    )
    cut, truth = (
        noisy(phantoms.sinogram(shapes, theta, SIZE), 0.002),
        log_of(middle_of(shapes, SIZE)),
    )
    before, after = (by_featrec(cut, theta, method=method)[0] for method in ("fbp", "edge"))
    return before, after, truth, tuned_tv(cut, theta, truth, (widths - 1) * SIZE // 2 + 8)


TABLES = (
    (
        "fly scan | as a step scan | with exposure_angle",
        fly_scan,
        "{} views, exposed for {:.0%} of the step",
        [(40, 1), (40, 0.5), (90, 1)],
    ),
    (
        'phase contrast | without the filter | with paganin="auto"',
        phase_contrast,
        "L = {} pixels, {} photons",
        [(2.5, 1000), (5, 4000), (9, 4000)],
    ),
    (
        "local tomography | FBP | edge",
        local_tomography,
        "{} widths, {} views",
        [(2, 40), (3, 70), (5, 120)],
    ),
)


def report_errors():
    for heading, make, name, cases in TABLES:
        print(f"\n| {heading} | tuned TV | over TV |\n{'|---' * 5}|")
        for case in cases:
            *maps, truth, tv = make(*case)
            before, after = (rivals.relative_error(own, truth) for own in maps)
            cells = f"{before:.3f} | {after:.3f} | {tv:.3f} | {after / tv:.2f}"
            print(f"| {name.format(*case)} | {cells} |", flush=True)


def report_costs(slices):
    theta = phantoms.half_turn(120)
    fitting, wide = porous_rod(480, 90, (12, 40)), porous_rod(1536, 900, (12, 40))
    cases = {
        "a step scan that fits": (fitting, phantoms.sinogram(fitting, theta, 1024), 0),
        "a fly scan": (fitting, swept(fitting, theta, theta[1], 1024), theta[1]),
        "three widths": (wide, phantoms.sinogram(wide, theta, 1024), 0),
    }
    print(f"\n| {slices} slices of 1024² | time | memory | error |\n{'|---' * 4}|")
    costs = []
    for name, (shapes, views, angle) in cases.items():
        tomo = noisy(views, 0.002)[:, None].repeat(slices, axis=1).astype(np.float32)
        by_featrec(tomo[:, :, ::16], theta, exposure_angle=angle, num_iter=1)  # compiles
        tracemalloc.start()
        start = time.perf_counter()
        found = by_featrec(tomo, theta, exposure_angle=angle)
        costs.append(np.array([time.perf_counter() - start, tracemalloc.get_traced_memory()[1]]))
        tracemalloc.stop()
        error = rivals.relative_error(found[0], log_of(middle_of(shapes, 1024)))
        print(
            "| {} | {:.1f} | {:.1f} | {:.2f} |".format(name, *costs[-1] / costs[0], error),
            flush=True,
        )


def report_fibres(folder):
    """The truth is the FBP of all 900 views, after the same filter."""
    light, theta = tifffile.imread(folder / "fibres.tif"), phantoms.half_turn(900)
    light, options = (
        light.reshape(900, -1, 2).mean(axis=2),
        {"feature": "gradient", "center": 255.7},
    )

    def error(views, at, **more):
        truth = tfr.reconstruct(
            -np.log(light), theta, method="fbp", paganin=more["paganin"], **options
        )
        return rivals.relative_error(tfr.reconstruct(-np.log(views), at, **options, **more), truth)

    for length in (0, 2.1):
        found = error(light[::10], theta[::10], paganin=length)
        print(f"fibres, 90 views, paganin={length}: {found:.3f}")
    for angle in (0, 15 * theta[1]):
        found = error(
            light.reshape(60, 15, -1).mean(axis=1), theta[7::15], paganin=0, exposure_angle=angle
        )
        print(f"fibres, 60 means of 15 views, exposure_angle={angle:.3f}: {found:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with fibres.tif")
    parser.add_argument("--costs", action="store_true", help="measure time and memory instead")
    given = parser.parse_args()
    if given.costs:
        for slices in (1, 8):
            report_costs(slices)
        return
    report_errors()
    if given.data:
        report_fibres(given.data)


if __name__ == "__main__":
    main()
