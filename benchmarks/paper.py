"""Draw the experiments of Göppel, Frikel and Haltmeier, with the default method beside theirs.

The paper's weights assume unstated filter gains, so each weight that it sets above zero is chosen
automatically here. Its iteration counts are kept.
"""

import argparse
from pathlib import Path

import numpy as np
import rivals
from matplotlib.figure import Figure
from scipy import io, ndimage

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import Ellipse

SIZE, COLUMNS, SIGMA = 200, 301, 1.3
THETA = phantoms.half_turn(40)
DISCS = [Ellipse(-18, -12, 52, 52), Ellipse(52, 40, 26, 26), Ellipse(-34, 64, 15, 15)]
INCLUSIONS = [
    Ellipse(-38, -2, 13, 13, 0, 0.15),
    Ellipse(0, -34, 11, 11, 0, -0.15),
    Ellipse(2, 8, 7, 7, 0, 0.2),
]
LAPLACIANS = {
    "log": tfr.GaussianKernel(SIGMA, "laplacian"),
    "lowpass": tfr.BandLimitedKernel(1, "laplacian"),
    "Ram-Lak": tfr.BandLimitedKernel(1, "laplacian", tapered=True),
}


def solve(sinogram, kernel, theta=THETA, size=SIZE, **options):
    grid = {"num_gridx": size, "num_gridy": size, "projector": "simd"}
    return tfr.reconstruct(sinogram, theta, feature=kernel, **grid, **options)[..., 0, :, :]


def true_map(shapes, kernel):
    frequency = 2 * np.pi * np.fft.fftfreq(2 * SIZE)
    response = kernel.response(frequency[:, None], frequency[None])
    spectrum = np.fft.fft2(phantoms.image(shapes, SIZE), response.shape)
    return np.fft.ifft2(spectrum * response).real[:SIZE, :SIZE]


def map_panels(label, truth, results):
    """Return the truth and each result as (title, picture, colour range)."""
    limit = 0.6 * abs(truth).max()
    panels = [(f"{label}: reference", truth)]
    panels += [
        (f"{name}: error {rivals.relative_error(one, truth):.2f}", one)
        for name, one in results.items()
    ]
    if truth.ndim == 3:
        return [(title, np.hypot(*one), (0, limit)) for title, one in panels]
    return [(title, one, (-limit, limit)) for title, one in panels]


def edge_panels(detect, truth, results):
    true_edges = detect(truth)
    panels = [("edges: reference", true_edges, (0, 1))]
    for name, one in results.items():
        edges = detect(one)
        panels.append((f"{name}: F1 {rivals.edge_scores(edges, true_edges)[2]:.2f}", edges, (0, 1)))
    return panels


def discs(_):
    data, kernel = phantoms.sinogram(DISCS, THETA, COLUMNS), LAPLACIANS["log"]
    results = {"FBP": solve(data, kernel, method="fbp"), "default": solve(data, kernel)}
    return [
        [("sinogram", data, (0, data.max())), *map_panels("log", true_map(DISCS, kernel), results)]
    ]


def laplacians(_):
    data, rows = phantoms.sinogram(DISCS, THETA, COLUMNS), []
    for name, kernel in LAPLACIANS.items():
        results = {
            "FBP": solve(data, kernel, method="fbp"),
            "l1": solve(data, kernel, method="l1", mu=0, num_iter=1000),
            "l1 + H1": solve(data, kernel, method="l1", num_iter=500),
            "default": solve(data, kernel),
        }
        rows.append(map_panels(name, true_map(DISCS, kernel), results))
    return rows


def noise(_):
    data, kernel = phantoms.sinogram(DISCS, THETA, COLUMNS), LAPLACIANS["Ram-Lak"]
    data += 0.005 * data.max() * np.random.default_rng(0).standard_normal(data.shape, np.float32)
    weights = {"H1": {"lam": 0}, "l1": {"mu": 0}, "l1 + H1": {}}
    results = {
        name: solve(data, kernel, method="l1", num_iter=1000, **w) for name, w in weights.items()
    }
    results["default"] = solve(data, kernel)
    return [map_panels("Ram-Lak, 0.5 % noise", true_map(DISCS, kernel), results)]


def edges(_):
    data, kernel = phantoms.sinogram(DISCS + INCLUSIONS, THETA, COLUMNS), LAPLACIANS["log"]
    results = {
        "FBP": solve(data, kernel, method="fbp"),
        "l1": solve(data, kernel, method="l1", mu=0, num_iter=100),
        "l1 + H1, converged": solve(data, kernel, method="l1"),
        "default": solve(data, kernel),
    }
    truth = true_map(DISCS + INCLUSIONS, kernel)
    detected = edge_panels(lambda one: tfr.zero_crossings(one, 0.005), truth, results)
    return [map_panels("log", truth, results), detected]


def lotus(path):
    # A third of the columns, with the axis in the middle: 739 of them, as in the paper.
    full = np.pad(io.loadmat(path)["sino"].T, ((0, 0), (0, 4)), "edge")
    data, theta = ndimage.uniform_filter1d(full, 3)[:, 1::3], phantoms.half_turn(180)
    options = {"kernel": "gradient", "sigma": 6, "size": 739}
    truth = solve(data, theta=theta, method="fbp", **options)
    options |= {"sinogram": data[::5], "theta": theta[::5]}
    results = {
        "FBP": solve(method="fbp", **options),
        "l1": solve(method="l1", mu=0, num_iter=50, **options),
        "default": solve(**options),
    }

    def detect(gradient):
        largest = np.hypot(*gradient).max()
        return tfr.canny(gradient, 0.1 * largest, 0.15 * largest)

    return [map_panels("gradient", truth, results), edge_panels(detect, truth, results)]


EXPERIMENTS = {one.__name__: one for one in (discs, laplacians, noise, edges, lotus)}


def draw(rows, path):
    figure = Figure(figsize=(3.2 * len(rows[0]), 3.4 * len(rows)), layout="constrained")
    for axes, panels in zip(
        figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        print(f"{path.stem:11}", "; ".join(title for title, *_ in panels), flush=True)
        for axis, (title, picture, (low, high)) in zip(axes, panels, strict=True):
            axis.imshow(picture, "RdBu_r" if low else "gray_r", vmin=low, vmax=high)
            axis.set(title=title, xticks=[], yticks=[], box_aspect=1, aspect="auto")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", nargs="?", choices=EXPERIMENTS, help="default: all")
    parser.add_argument("--lotus", type=Path, help="the rebinned lotus scan, lotus.mat")
    parser.add_argument("--output", type=Path, default=Path("figures"))
    arguments = parser.parse_args()
    if (arguments.lotus or arguments.experiment == "lotus") and not Path(
        arguments.lotus or ""
    ).is_file():
        parser.error("the lotus experiment needs --lotus with the path of lotus.mat")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in [arguments.experiment] if arguments.experiment else EXPERIMENTS:
        if name == "lotus" and arguments.lotus is None:
            print("lotus       left out: give --lotus PATH")
        else:
            draw(EXPERIMENTS[name](arguments.lotus), arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()
