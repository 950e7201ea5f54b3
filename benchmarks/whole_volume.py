"""A raw volume from file to file: its time, memory and error, and how well it would scale.

The scan is a rod with pores and grains, as compressed counts with zingers and stripes, about an
axis that the run has to find. py-spy, svmbir and mbirjax are used where they are installed.
"""

import argparse
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage

PHOTONS, OFF_CENTRE, SIGMA = 20000, 2.6, 1.3
JUDGED, MARGIN = 8, 6  # rows in the middle, and those beside them that the filter takes in
FLAGS = "--ndim 3 --feature log,canny"
SAMPLES_PER_SECOND, NODE = 50, 64


def balls_in(rows, columns):
    """Return (slice, x, y, radius, density) of balls, each in its own cell of a lattice."""
    rng, cell = np.random.default_rng(0), 40
    across = np.arange(-columns // 2, columns // 2, cell)
    levels = np.arange(-cell, rows, cell)
    corners = np.meshgrid(levels, across, across)
    centres = np.reshape(corners, (3, -1)).T + cell / 2
    radii = rng.uniform(5, 17, len(centres))
    centres += rng.uniform(-1, 1, centres.shape) * (cell / 2 - radii - 1)[:, None]
    # Each upright stack of cells starts at a height of its own, or all pores would end together.
    centres[:, 0] += (
        rng.uniform(0, cell, (across.size, 1, across.size)).repeat(len(levels), 1).ravel()
    )
    is_kept = np.hypot(*centres.T[1:]) + radii < 0.44 * columns
    is_kept &= rng.random(len(centres)) < min(1, 512 / columns)  # so that each ray meets as many
    return np.c_[centres, radii, rng.choice([-1, -0.4, 0.5], len(centres))][is_kept]


def middle_rows(rows):
    return np.arange(JUDGED + 2 * MARGIN) + (rows - JUDGED) // 2 - MARGIN


def save_scan(folder, views, rows, columns):
    """Save the scan, the truth of its middle rows, and their views without faults."""
    theta, radius = np.linspace(0, np.pi, views, endpoint=False), 0.45 * columns
    fine, middle = (np.arange(2 * columns) + 0.5) / 2 - columns / 2, middle_rows(rows)
    paths = np.empty((views, rows, 2 * columns), np.float32)
    paths[:] = 2 * np.sqrt(np.maximum(0, radius**2 - (fine - OFF_CENTRE) ** 2))
    truth = np.empty((middle.size, 2 * columns, 2 * columns), np.float32)
    truth[:] = np.hypot(fine, fine[:, None]) < radius

    def near(place, reach):
        return slice(*np.searchsorted(fine, (place - reach, place + reach)))

    for z, x, y, size, density in balls_in(rows, columns):
        left = size**2 - (np.arange(rows) - z) ** 2
        cut = np.flatnonzero(left > 0)
        for view, shadow in enumerate(x * np.cos(theta) + y * np.sin(theta) + OFF_CENTRE):
            chords = left[cut, None] - (fine[near(shadow, size)] - shadow) ** 2
            paths[view, cut, near(shadow, size)] += 2 * density * np.sqrt(chords.clip(0))
        down, right = near(-y, size), near(x, size)
        inside = np.hypot(fine[down, None] + y, fine[right] - x) ** 2 < left[middle, None, None]
        truth[:, down, right] += density * inside
    rng, attenuation = np.random.default_rng(1), 1 / (2 * radius)
    light = np.exp(-attenuation * (paths[..., ::2] + paths[..., 1::2]) / 2)
    counts = rng.poisson(PHOTONS * light)
    np.savez(
        folder / "known.npz",
        views=-np.log(counts[:, middle] / PHOTONS).astype(np.float32),
        theta=theta,
        log=log_of(attenuation * truth.reshape(-1, columns, 2, columns, 2).mean(axis=(2, 4))),
    )
    stripes = np.where(rng.random((rows, columns)) < 0.01, rng.normal(1, 0.03, (rows, columns)), 1)
    counts = np.where(rng.random(counts.shape) < 1e-4, 3 * PHOTONS, np.rint(counts * stripes))
    with h5py.File(folder / "scan.h5", "w") as file:
        chunks = 1, rows, columns
        file.create_dataset("exchange/data", None, "u2", counts, chunks=chunks, compression=1)
        file["exchange/data_white"] = rng.poisson(PHOTONS, (20, rows, columns)).astype("u2")
        file["exchange/theta"] = np.rad2deg(theta)


def log_of(middle):
    return ndimage.gaussian_laplace(middle, SIGMA, truncate=4.5)[MARGIN:-MARGIN]


def error_of(log, folder):
    truth = np.load(folder / "known.npz")["log"]
    return np.linalg.norm(log - truth) / np.linalg.norm(truth)


def in_process(folder, flags):
    """Run the command, and print its peak memory and what this thread has done with no help."""
    import resource

    from tomopy_featrec.cli import main as featrec
    from tomopy_featrec.machine.team import Cores

    run, shared, depth = Cores.run, 0.0, 0

    def timed_run(*arguments):
        nonlocal shared, depth
        if threading.current_thread() is not threading.main_thread() or depth:
            return run(*arguments)
        start, depth = time.thread_time(), 1
        run(*arguments)
        shared, depth = shared + time.thread_time() - start, 0

    Cores.run = timed_run
    featrec(shlex.split(f"recon {folder}/scan.h5 -o {folder}/out.h5 --overwrite {flags}"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    (folder / "used.txt").write_text(f"{peak} {time.process_time()} {time.thread_time() - shared}")


def report_run(folder, flags, rows):
    command = [sys.executable, __file__, "--folder", str(folder), "--in-process", flags]
    stacks, is_watched = folder / "stacks.txt", shutil.which("py-spy")
    if is_watched:
        spy = f"py-spy record --gil --nonblocking -r {SAMPLES_PER_SECOND} -f raw -o {stacks} --"
        command = [*spy.split(), *command]
    start = time.perf_counter()
    subprocess.run(command, capture_output=True, check=False)
    seconds = time.perf_counter() - start
    peak, busy, alone = np.loadtxt(folder / "used.txt")
    (folder / "used.txt").unlink()
    with h5py.File(folder / "out.h5") as file:
        error = error_of(file["features/log"][middle_rows(rows)[MARGIN:-MARGIN]], folder)
    # Python runs one thread at a time, so its own share of the shared work cannot be spread either.
    samples = (
        (line.rsplit(" ", 1) for line in stacks.read_text().splitlines()) if is_watched else ()
    )
    in_python = sum(int(n) for stack, n in samples if "threading.py" in stack or "_do_one" in stack)
    locked = in_python / SAMPLES_PER_SECOND
    gain = busy / (alone + max(locked, (busy - alone) / NODE))
    cells = f"{seconds:.0f} | {peak:.1f} | {error:.3f} | {alone / busy:.1%} | {locked / busy:.1%}"
    print(f"| `{flags}` | {cells} | {gain:.0f} |", flush=True)


def by_svmbir(views, theta, sharpness):
    import svmbir

    with tempfile.TemporaryDirectory() as cache:
        options = {"verbose": 0, "svmbir_lib_path": cache, "p": 1.0, "center_offset": OFF_CENTRE}
        # Its angles start a quarter turn from ours, and run the other way.
        return svmbir.recon(views, -np.pi / 2 - theta, sharpness=sharpness, **options)


def by_mbirjax(views, theta, sharpness):
    import mbirjax

    model = mbirjax.ParallelBeamModel(views.shape, -theta)
    model.set_params(det_channel_offset=OFF_CENTRE, sharpness=sharpness, verbose=0)
    with tempfile.TemporaryDirectory() as logs:
        volume, _ = model.recon(views, logfile_path=f"{logs}/log.txt", print_logs=False)
    return np.moveaxis(np.array(volume), 2, 0)[:, ::-1]  # its rows run upwards


def report_rivals(folder, rows, sharpnesses):
    """They get the middle rows, free of faults and with their axis. Their time is scaled up."""
    known = np.load(folder / "known.npz")
    for name, method in (("svmbir", by_svmbir), ("mbirjax", by_mbirjax)):
        for sharpness in sharpnesses if importlib.util.find_spec(name) else ():
            start = time.perf_counter()
            volume = method(known["views"], known["theta"], sharpness)
            seconds = (time.perf_counter() - start) * rows / len(volume)
            cells = f"~{seconds:.0f} | | {error_of(log_of(volume), folder):.3f}"
            print(f"| {name}, sharpness {sharpness:g} | {cells} | | | |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=3, default=[90, 192, 512], help="of the scan")
    parser.add_argument("--flags", nargs="*", default=[FLAGS], help="of each run of featrec recon")
    parser.add_argument("--sharpness", type=float, nargs="*", default=[0], help="of the rivals")
    parser.add_argument("--folder", type=Path, help="in which to keep the scan and the result")
    parser.add_argument("--in-process", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.in_process:
        return in_process(arguments.folder, arguments.in_process)
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = arguments.folder or Path(scratch), arguments.shape[1]
        if not (folder / "scan.h5").exists():
            folder.mkdir(exist_ok=True)
            save_scan(folder, *arguments.shape)
        print(f"{arguments.shape} on {os.cpu_count()} cores. Run once before, to compile.\n")
        print(f"| run | s | peak GiB | error | on one thread | in Python | gain on {NODE} cores |")
        print("|---" * 7 + "|")
        for flags in arguments.flags:
            report_run(folder, flags, rows)
        report_rivals(folder, rows, arguments.sharpness)


if __name__ == "__main__":
    main()
