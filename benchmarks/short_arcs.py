"""Short arcs of the Helsinki Tomography Challenge 2022, scored as the challenge scores them.

python benchmarks/short_arcs.py --data FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import io
from skimage.filters import threshold_otsu
from skimage.transform import rescale

import tomopy_featrec as tfr
from tomopy_featrec.prepare import fan_to_parallel

DISTANCE = 553.74 / 0.4  # from the source to the detector, in pixels that are binned by two
ARCS, FIRST_ANGLES = (90, 70, 50, 30), (0, 110, 220)
VARIANTS = {"default": {}, "`bounds=False`": {"bounds": False}, "`tv`": {"method": "tv"}}


def score(fan: np.ndarray, first: int, arc: int, solid: np.ndarray, options: dict) -> float:
    degrees = np.arange(first, first + arc + 0.1, 0.5)
    views = fan[(2 * degrees).astype(int)].reshape(degrees.size, -1, 2).mean(axis=2)
    parallel = fan_to_parallel(views, np.deg2rad(degrees), DISTANCE, every_ray=True)
    grid = {"num_gridx": 256, "num_gridy": 256, "projector": "simd"}
    [image] = tfr.reconstruct(*parallel, feature="gaussian", sigma=0.8, **grid, **options)
    image = rescale(image.clip(0), 2)
    return np.corrcoef(np.ravel(image > threshold_otsu(image)), solid.ravel())[0, 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of measured scans")
    folder, scans = parser.parse_args().data / "htc2022", []
    for name in ("ta", "tb"):
        scan, truth = (
            io.loadmat(folder / f"htc2022_{name}_full{end}.mat", simplify_cells=True)
            for end in ("", "_recon_fbp_seg")
        )
        scans.append((scan["CtDataFull"]["sinogram"], truth["reconFullFbpSeg"]))
    print("| |", *(f"{arc}° |" for arc in ARCS), "mean |")
    for label, options in VARIANTS.items():
        means = [
            np.mean(
                [score(fan, at, arc, solid, options) for fan, solid in scans for at in FIRST_ANGLES]
            )
            for arc in ARCS
        ]
        print(f"| {label} |", *(f"{mean:.2f} |" for mean in (*means, np.mean(means))), flush=True)


if __name__ == "__main__":
    main()
