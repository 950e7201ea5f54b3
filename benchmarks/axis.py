"""The largest error of find_axis from few views.

python benchmarks/axis.py --data FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import tifffile
from scipy import io

from tomopy_featrec import phantoms
from tomopy_featrec.prepare import find_axis, line_integrals
from tomopy_featrec.scans import open_scan


def simulated(noise: float, seed: int) -> float:
    rng, theta = np.random.default_rng(seed), phantoms.half_turn(30)
    center = 128 + rng.uniform(-8, 8)
    views = phantoms.sinogram(phantoms.porous(100, 20, seed, [-1, 0.6]), theta, 256, center)
    views += noise * views.max() * rng.normal(size=views.shape)
    return abs(find_axis(views, theta).center - center)


def measured(folder: Path):
    """Yield a name, all views, their angles, and the step that leaves about thirty."""
    tooth = open_scan(folder / "tooth.h5")
    yield "tooth", line_integrals(*tooth.read(slice(0, 1)))[0][:, 0], tooth.theta, 6
    yield "lotus", io.loadmat(folder / "lotus.mat")["sino"].T, phantoms.half_turn(180), 6
    neutron = line_integrals(tifffile.imread(folder / "neutron360.tif")[:, None])[0][:, 0]
    yield "neutron360", neutron, np.linspace(0, 2 * np.pi, len(neutron)), 15
    dendrite = io.loadmat(folder / "dendrite.mat")
    yield "dendrite", dendrite["sinoRD"].T, dendrite["anglesRad"].ravel(), 12


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of measured scans")
    folder = parser.parse_args().data
    for noise in (0.02, 0.05, 0.1):
        print(f"discs, {noise:.0%} noise: {max(simulated(noise, seed) for seed in range(50)):.2f}")
    for name, views, theta, step in measured(folder):
        whole = find_axis(views, theta).center
        few = [find_axis(views[first::step], theta[first::step]).center for first in range(step)]
        print(
            f"{name}, one view in {step}: {abs(np.array(few) - whole).max():.2f} from {whole:.1f}"
        )


if __name__ == "__main__":
    main()
