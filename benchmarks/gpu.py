"""A GPU beside the CPU and mbirjax, and the CPU on several cores. It needs no ASTRA and no data.

The scans are those of whole_volume.py. Each run has been made once before on a few rows, so that no
time goes into compiling; the first line says how long that took.
"""

import argparse
import importlib.util
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
import whole_volume as rod
from mbirjax_rival import mbirjax_volume

import tomopy_featrec as tfr
from tomopy_featrec.machine.devices import device_named
from tomopy_featrec.machine.limits import usable_cores
from tomopy_featrec.pipeline import reconstruct_scan
from tomopy_featrec.scans import open_scan

SHAPES, CORES, AGREEMENT = [[90, 192, 512], [240, 96, 2048]], (1, 4, 16), 0.01


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


class Scan:
    def __init__(self, folder, shape):
        self.folder, self.name = folder / "x".join(map(str, shape)), " x ".join(map(str, shape))
        self.folder.mkdir()
        rod.save_scan(self.folder, *shape)
        with h5py.File(self.folder / "scan.h5") as file:
            self.tomo = -np.log(file["exchange/data"][:].astype(np.float32) / rod.PHOTONS)
            self.theta = np.deg2rad(file["exchange/theta"])
        self.middle, self.center = rod.middle_rows(shape[1]), shape[2] / 2 + rod.OFF_CENTRE

    def in_memory(self, rows=None, **options):
        tomo = self.tomo[:, :rows]
        return tfr.reconstruct(tomo, self.theta, self.center, ndim=3, feature="log", **options)

    def from_file_to_file(self, device):
        output, options = self.folder / "out.h5", {"ndim": 3, "feature": ["log", "canny"]}
        reconstruct_scan(open_scan(self.folder / "scan.h5"), output, device=device, **options)
        return output

    def report(self, run, seconds, log, remark=""):
        error = rod.error_of(log[self.middle[rod.MARGIN : -rod.MARGIN]], self.folder)
        print(f"| {self.name} | {run} | {seconds:.1f} | {error:.3f} | {remark} |", flush=True)


def on_cpu(scan):
    """Return the map, and report how the time falls with the cores."""
    scan.in_memory(8, projector="simd")
    seconds = {}
    for cores in sorted({min(count, usable_cores()) for count in CORES}):
        log, seconds[cores] = timed(scan.in_memory, projector="simd", ncore=cores)
        gain = f"{seconds[1] / seconds[cores]:.1f} times as quick as on one"
        scan.report(f"CPU, {cores} cores, in memory", seconds[cores], log, gain)
    return log


def on_gpu(scan, device, expected):
    """Return the seconds in memory, and how far the map is from any that is expected."""
    log, seconds = timed(scan.in_memory, device=device)
    apart = 0 if expected is None else np.linalg.norm(log - expected) / np.linalg.norm(expected)
    remark = "" if expected is None else f"{apart:.2%} from the CPU's map"
    scan.report("GPU, in memory", seconds, log, remark)
    output, with_files = timed(scan.from_file_to_file, device)
    with h5py.File(output) as file:
        scan.report("GPU, from file to file, with canny", with_files, file["features/log"])
    return seconds, apart


def with_mbirjax(scan, ours):
    """It gets the same views, with the middle rows free of faults. Its second run counts."""
    tomo = scan.tomo.copy()
    tomo[:, scan.middle] = np.load(scan.folder / "known.npz")["views"]
    for _ in range(2):
        volume, seconds = timed(
            mbirjax_volume, tomo, scan.theta, rod.SHARPNESS["mbirjax"], rod.OFF_CENTRE
        )
    log = np.zeros(volume.shape, np.float32)
    log[scan.middle[rod.MARGIN : -rod.MARGIN]] = rod.log_of(volume[scan.middle])
    scan.report("mbirjax, in memory", seconds, log, f"{seconds / ours:.1f} times our time")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="cpu times only the cores")
    parser.add_argument("--shape", type=int, nargs=3, action="append", help="views, rows, columns")
    arguments = parser.parse_args()
    device, shapes = device_named(arguments.device), arguments.shape or SHAPES
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or JAX would keep the GPU
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        scans = [Scan(Path(scratch), shape) for shape in shapes[: None if device.is_gpu else 1]]
        if device.is_gpu:
            _, seconds = timed(scans[0].in_memory, 8, device=device.name)
            print(f"The first call on {device.name}, which compiles, takes {seconds:.0f} s.\n")
        print("| views x rows x columns | run | seconds | error | |\n" + "|---" * 5 + "|")
        expected = on_cpu(scans[0])
        if not device.is_gpu:
            return
        runs = [on_gpu(own, device.name, expected if own is scans[0] else None) for own in scans]
        if importlib.util.find_spec("mbirjax"):
            for scan, (seconds, _) in zip(scans, runs, strict=True):
                with_mbirjax(scan, seconds)
    if not runs[0][1] <= AGREEMENT:
        sys.exit(f"The GPU's map is more than {AGREEMENT:.0%} from the CPU's.")


if __name__ == "__main__":
    main()
