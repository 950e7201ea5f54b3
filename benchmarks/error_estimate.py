"""Compare ``Record.error`` with the true error, on the cases of accuracy.py."""

import argparse
from pathlib import Path

import numpy as np
import rivals
from accuracy import FEATURES, SIGMA, measured_cases, simulated_cases

import tomopy_featrec as tfr

METHODS = "edge", "l1", "tv"


def ratios(method, sinogram, theta, image):
    """Yield the estimated over the true error of each feature."""
    for feature in FEATURES:
        record, options = [], {"method": method, "sigma": SIGMA, "projector": "simd"}
        found = tfr.reconstruct(sinogram, theta, feature=feature, record=record, **options)
        true = rivals.relative_error(found[..., 0, :, :], rivals.filtered(image, feature, SIGMA))
        yield np.sqrt(np.mean([own.error**2 for own in record])) / true


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with tooth.h5, lotus.mat, dendrite.mat")
    folder, simulated = parser.parse_args().data, list(simulated_cases())
    kinds = {
        "simulated, all directions": [case for case in simulated if "only" not in case[0]],
        "simulated, with a wedge": [case for case in simulated if "only" in case[0]],
        "measured": list(measured_cases(folder)) if folder else [],
    }
    print(f"| least, median and greatest | {' | '.join(METHODS)} |\n{'|---' * (1 + len(METHODS))}|")
    for kind, cases in kinds.items():
        if cases:
            found = [[r for case in cases for r in ratios(name, *case[1:4])] for name in METHODS]
            cells = [
                "{:.2f}, {:.2f}, {:.2f}".format(*np.quantile(own, [0, 0.5, 1])) for own in found
            ]
            print(f"| {len(cases)} slices, {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
