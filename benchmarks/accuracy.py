"""Compare featrec with FBP, SIRT and tuned TV, each followed by the filter; and its own methods."""

import argparse
import time
from pathlib import Path

import h5py
import numpy as np
import rivals
from scipy import io, ndimage

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features.edges.detectors import Canny
from tomopy_featrec.phantoms import Ellipse, half_turn
from tomopy_featrec.prepare import line_integrals

SIZE, SIGMA = 160, 1.3
FEATURES = ("gradient", "log")
METHODS = ("FBP", "SIRT", "TV", "featrec")
AT_DEFAULTS = "at its own thresholds"
OWN_METHODS = ("fbp", "l1", "tv", "edge")
SCORED = "gradient", "LoG", "smoothed image"
# The cases that favour one of the paper's methods, and the feature in which they do.
SINGLED_OUT = {
    "grains, 400 views, 0 %": "gradient",
    "dendrite, 60 of 360 views": "gradient",
    "no edges, 40 views, 0.3 %": "LoG",
    "interior, 48 views, 0.3 %": "smoothed image",
}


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


def fixed_threshold(gradient):
    """Return one threshold for all: an eighth of the truth's strong edges, above its noise."""
    length = np.hypot(*gradient)
    return max(
        0.18 * (length**3).sum() / (length**2).sum(), Canny().levels(gradient[:, None]).noise
    )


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
    high = fixed_threshold(truths[0])
    true_edges = tfr.canny(truths[0], high=high)
    scores = {}
    for name, tried in maps.items():
        errors = np.min([list(map(rivals.relative_error, pair, truths)) for pair in tried], axis=0)
        edges = [rivals.edge_scores(tfr.canny(pair[0], high=high), true_edges) for pair in tried]
        scores[name] = errors, max(edges, key=lambda three: three[2])
    scores[AT_DEFAULTS] = None, rivals.edge_scores(tfr.canny(maps["featrec"][0][0]), true_edges)
    return scores


def score_own(method, sinogram, theta, image):
    """Return a method's error in each of ``SCORED``, and its seconds for the first two."""
    options = {"method": method, "sigma": SIGMA, "projector": "simd", "ncore": 1}
    start = time.perf_counter()
    maps = tfr.reconstruct(sinogram, theta, feature=FEATURES, **options)
    seconds = time.perf_counter() - start
    maps.append(tfr.reconstruct(sinogram, theta, feature="gaussian", **options))
    truths = [rivals.filtered(image, feature, SIGMA) for feature in FEATURES]
    truths.append(ndimage.gaussian_filter(image, SIGMA))
    errors = map(rivals.relative_error, [found[..., 0, :, :] for found in maps], truths)
    return np.array(list(errors)), seconds


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def print_rivals(kind, scores):
    header, rule = " | ".join(METHODS), "|---" * (1 + len(METHODS))
    print(f"| {kind}: error of gradient, LoG | {header} | over TV |\n{rule}|---|")
    ratios = {name: case["featrec"][0] / case["TV"][0] for name, case in scores.items()}
    for name, case in scores.items():
        cells = ["{:.3f}, {:.3f}".format(*case[method][0]) for method in METHODS]
        print(f"| {name} | {' | '.join(cells)} | {ratios[name][0]:.2f}, {ratios[name][1]:.2f} |")
    mean, worst = geometric_mean([*ratios.values()]), np.max([*ratios.values()])
    print(f"\nOver TV: geometric mean {mean:.2f}, worst {worst:.2f}.\n")
    print(f"| {kind}: precision, recall, F1 of edges | {header} | {AT_DEFAULTS} |\n{rule}|---|")
    for name, case in scores.items():
        cells = ["{:.2f}, {:.2f}, {:.2f}".format(*case[key][1]) for key in (*METHODS, AT_DEFAULTS)]
        print(f"| {name} | {' | '.join(cells)} |")
    print()


def print_own(scores, own):
    """``scores`` holds the rivals' by kind of case, and ``own`` those of featrec's methods."""
    rows = {
        f"error over tuned TV's, {len(cases)} {kind} slices": [
            geometric_mean([own[name][method][0][:2] / cases[name]["TV"][0] for name in cases])
            for method in OWN_METHODS
        ]
        for kind, cases in scores.items()
    }
    for name, feature in SINGLED_OUT.items():
        if name in own:
            errors = [own[name][method][0][SCORED.index(feature)] for method in OWN_METHODS]
            rows[f"error of the {feature}: {name}"] = errors
    rows["time over that of `edge`, all slices"] = [
        geometric_mean([case[method][1] / case["edge"][1] for case in own.values()])
        for method in OWN_METHODS
    ]
    print(f"| | {' | '.join(OWN_METHODS)} |\n{'|---' * (1 + len(OWN_METHODS))}|")
    for label, values in rows.items():
        print(f"| {label} | {' | '.join(f'{value:#.2g}' for value in values)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with tooth.h5, lotus.mat, dendrite.mat")
    folder = parser.parse_args().data
    kinds = {"simulated": list(simulated_cases())}
    if folder:
        kinds["measured"] = list(measured_cases(folder))
    scores, own = {}, {}
    for method in OWN_METHODS:  # compiles them, which must not be timed
        score_own(method, *kinds["simulated"][0][1:4])
    for kind, cases in kinds.items():
        scores[kind] = {name: score(*case) for name, *case in cases}
        print_rivals(kind, scores[kind])
        own |= {name: {m: score_own(m, *case[:3]) for m in OWN_METHODS} for name, *case in cases}
    print_own(scores, own)


if __name__ == "__main__":
    main()
