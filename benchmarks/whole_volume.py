"""A raw volume from file to file: its time, memory and error, and how well it would scale.

The scan is a rod with pores and grains, as compressed counts with zingers and stripes, about an
axis that the run has to find. The share of the time in Python needs py-spy.
"""

import argparse
import importlib.util
import os
import re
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
from mbirjax_rival import mbirjax_volume

PHOTONS, OFF_CENTRE = 20000, 2.6
JUDGED, MARGIN = 8, 6  # rows in the middle, and those beside them that the filter takes in
FLAGS = "--ndim 3 --feature log,canny"
SAMPLES_PER_SECOND, NODE = 50, 64
SHARPNESS = {"svmbir": 1, "mbirjax": -0.5}  # the best, with the truth in hand, on half the columns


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
    from scipy import ndimage  # only now, as the watched run must load nothing but the command

    return ndimage.gaussian_laplace(middle, 1.3, mode="nearest", truncate=6)[MARGIN:-MARGIN]


def error_of(log, folder):
    truth = np.load(folder / "known.npz")["log"]
    return np.linalg.norm(log - truth) / np.linalg.norm(truth)


def in_process(folder, flags):
    """Run the command. Store its peak memory, its time, and what this thread did with no help."""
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


def run_in_child(folder, flags, prefix=()):
    """Return the seconds of a run, and what ``in_process`` has measured."""
    command = [*prefix, sys.executable, __file__, "--folder", str(folder), "--in-process", flags]
    used, start = folder / "used.txt", time.perf_counter()
    used.unlink(missing_ok=True)
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    if not used.exists():  # py-spy does not pass the exit status on
        sys.exit(f"featrec recon {flags} failed:\n{ended.stdout}{ended.stderr}")
    return time.perf_counter() - start, *np.loadtxt(used)


def seconds_under_lock(stacks):
    """Python runs one thread at a time, so its own share of shared work cannot be spread either."""
    # py-spy writes "stack count". It does not stop the run, so a few of its lines are garbled.
    shared = re.compile(r"(?:threading\.py|[;.]run \([^;]*team\.py).* (\d+)$", re.MULTILINE)
    return sum(map(int, shared.findall(stacks.read_text(errors="replace")))) / SAMPLES_PER_SECOND


def report_run(folder, flags, rows):
    stacks = folder / "stacks.txt"
    spy = f"py-spy record --gil --nonblocking -r {SAMPLES_PER_SECOND} -f raw -o {stacks} --"
    prefix = spy.split() if shutil.which("py-spy") else ()
    seconds, peak, busy, alone = run_in_child(folder, flags, prefix)
    with h5py.File(folder / "out.h5") as file:
        error = error_of(file["features/log"][middle_rows(rows)[MARGIN:-MARGIN]], folder)
    cells = f"{seconds:.0f} | {peak:.1f} | {error:.3f} | {alone / busy:.1%}"
    scaling = "needs py-spy | "
    if prefix:
        locked = seconds_under_lock(stacks)
        gain = busy / (alone + max(locked, (busy - alone) / NODE))
        scaling = f"{locked / busy:.1%} | {gain:.0f}"
    print(f"| `{flags}` | {cells} | {scaling} |", flush=True)


def report_cluster(folder):
    """The workers are processes of this machine, one for each core."""
    import distributed

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=os.cpu_count(), **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        before = sum(client.run(time.process_time).values())
        flags = f"{FLAGS} --scheduler {cluster.scheduler_address}"
        seconds, _, of_client, _ = run_in_child(folder, flags)
        of_workers = sum(client.run(time.process_time).values()) - before
    share = of_client / (of_client + of_workers)
    print(
        f"\nOn Dask: {seconds:.0f} s. The client does {of_client:.0f} s, {share:.1%} of the work."
    )


def report_rivals(folder, rows):
    """They get the middle rows, free of faults and with their axis. Their time is scaled up."""
    import rivals

    known = np.load(folder / "known.npz")
    for name, method in (("svmbir", rivals.svmbir_volume), ("mbirjax", mbirjax_volume)):
        if not importlib.util.find_spec(name):
            print(f"| {name} is not installed | | | | | | |")
            continue
        start, sharpness = time.perf_counter(), SHARPNESS[name]
        volume = method(known["views"], known["theta"], sharpness, center_offset=OFF_CENTRE)
        seconds = (time.perf_counter() - start) * rows / len(volume)
        cells = f"~{seconds:.0f} | | {error_of(log_of(volume), folder):.3f}"
        print(f"| {name}, sharpness {sharpness:g} | {cells} | | | |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=3, default=[90, 192, 512], help="of the scan")
    parser.add_argument("--flags", nargs="*", default=[FLAGS], help="of each run of featrec recon")
    parser.add_argument("--rivals", action="store_true", help="run svmbir and mbirjax too")
    parser.add_argument("--dask", action="store_true", help="run on a local cluster too")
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
        if arguments.rivals:
            report_rivals(folder, rows)
        if arguments.dask:
            report_cluster(folder)


if __name__ == "__main__":
    main()
