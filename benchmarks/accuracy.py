"""Compare featrec at its defaults with FBP, SIRT and tuned TV, each followed by the filter."""

import argparse
from pathlib import Path

import h5py
import numpy as np
import rivals
from scipy import io

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.edges.detectors import Canny
from tomopy_featrec.edges.thresholds import slice_threshold
from tomopy_featrec.phantoms import Ellipse, half_turn
from tomopy_featrec.prepare import line_integrals

SIZE, SIGMA = 160, 1.3
FEATURES = ("gradient", "log")
METHODS = ("FBP", "SIRT", "TV", "featrec")


def simulated_cases():
    """Yield a name, a sinogram, its angles, the true slice, and the margin for wide samples."""
    grains = phantoms.porous(72, 24, 101, [-1, -0.3, 0.6])
    shaded = [*phantoms.porous(72, 7, 102, [-0.5, 0.4]), Ellipse(-8, 6, 55, 46, 1, 1.2, 1.5)]
    smooth = [Ellipse(0, 0, 72, 66, 0, 1, 2), Ellipse(-20, 15, 24, 15, 2, 0.5, 2)]
    cases = [
        ("grains", grains, views, 180, noise) for views in (12, 40, 120) for noise in (0, 0.01, 0.1)
    ]
    cases += [("grains", grains, 400, 180, noise) for noise in (0, 0.1)]
    cases += [(f"{turn}° only", grains, turn // 2, turn, 0.003) for turn in (120, 90)]
    cases += [("interior", phantoms.porous(115, 60, 103, [-1, 0.6]), 48, 180, 0.003)]
    cases += [("shaded", shaded, 40, 180, 0.003), ("no edges", smooth, 40, 180, 0.003)]
    for seed, (name, shapes, views, degrees, noise) in enumerate(cases):
        theta = half_turn(views, degrees)
        exact = phantoms.sinogram(shapes, theta, SIZE)
        data = exact + noise * exact.max() * np.random.default_rng(seed).normal(size=exact.shape)
        margin = SIZE // 4 if name == "interior" else 0
        label = f"{name}, {views} views, {100 * noise:g} %"
        yield label, data.astype(np.float32), theta, phantoms.image(shapes, SIZE), margin


def measured_cases(folder):
    """Yield some of the views of each scan, with the FBP of all of them as the truth."""
    with h5py.File(folder / "tooth.h5") as file:
        scan = file["exchange"]
        tooth, _ = line_integrals(scan["data"][:], scan["data_white"][:], scan["data_dark"][:])
        tooth_angles = np.deg2rad(scan["theta"][:])
    lotus, dendrite = (io.loadmat(folder / name) for name in ("lotus.mat", "dendrite.mat"))
    for name, full, theta, binning, every in (
        ("tooth", tooth[:, 1, 80:512], tooth_angles, 2, 6),
        ("lotus", lotus["sino"].T[:, 59:2159] - 0.05, half_turn(180), 10, 5),
        ("dendrite", dendrite["sinoRD"].T, dendrite["anglesRad"].ravel(), 6, 6),
    ):
        data = full.reshape(len(theta), -1, binning).mean(-1).astype(np.float32)
        margin = data.shape[1] // 4 if name == "dendrite" else 0
        label = f"{name}, {len(theta[::every])} of {len(theta)} views"
        yield label, data[::every].copy(), theta[::every], rivals.fbp_image(data, theta), margin


def score(sinogram, theta, image, margin):
    """Return, for each method, its two errors and its edges' precision, recall and F1."""
    images = {
        "FBP": [rivals.fbp_image(sinogram, theta)],
        "SIRT": [rivals.astra_image("SIRT", sinogram, theta, margin, 200, MinConstraint=0)],
        "TV": rivals.tv_images(sinogram, theta, margin),
    }
    maps = {
        name: [[rivals.filtered(one, feature, SIGMA) for feature in FEATURES] for one in tried]
        for name, tried in images.items()
    }
    ours = tfr.reconstruct(sinogram, theta, feature=FEATURES, sigma=SIGMA, projector="simd")
    maps["featrec"] = [[one[..., 0, :, :] for one in ours]]
    truths = [rivals.filtered(image, feature, SIGMA) for feature in FEATURES]
    high = slice_threshold(Canny().trace(truths[0][:, None])[1])
    true_edges = tfr.canny(truths[0], high=high)
    scores = {}
    for name, tried in maps.items():
        errors = np.min([list(map(rivals.relative_error, pair, truths)) for pair in tried], axis=0)
        edges = [rivals.edge_scores(tfr.canny(pair[0], high=high), true_edges) for pair in tried]
        scores[name] = errors, max(edges, key=lambda three: three[2]), true_edges.any()
    return scores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with tooth.h5, lotus.mat, dendrite.mat")
    folder = parser.parse_args().data
    header, rule = " | ".join(METHODS), "|---" * (1 + len(METHODS))
    print(f"| error: gradient, LoG | {header} | over TV |\n{rule}|---|")
    ratios, edge_rows = [], []
    for name, *case in [*simulated_cases(), *(measured_cases(folder) if folder else [])]:
        scores = score(*case)
        ratios.append(scores["featrec"][0] / scores["TV"][0])
        cells = ["{:.3f}, {:.3f}".format(*scores[method][0]) for method in METHODS]
        print(
            f"| {name} | {' | '.join(cells)} | {ratios[-1][0]:.2f}, {ratios[-1][1]:.2f} |",
            flush=True,
        )
        if scores["TV"][2]:
            cells = ["{:.2f}, {:.2f}, {:.2f}".format(*scores[method][1]) for method in METHODS]
            edge_rows.append(f"| {name} | {' | '.join(cells)} |")
    mean = np.exp(np.log(ratios).mean())
    print(f"\nOver TV: geometric mean {mean:.2f}, worst {np.max(ratios):.2f}.\n")
    print(f"| edges: precision, recall, F1 | {header} |\n{rule}|", *edge_rows, sep="\n")


if __name__ == "__main__":
    main()
