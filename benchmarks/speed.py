"""Time the projectors and whole reconstructions beside ASTRA and TomoPy, on one core.

Every measurement has a process of its own, which gives its peak memory. An update is one pixel,
one view and one direction. A time marked ~ is scaled up from a few iterations.
"""

import argparse
import importlib.util
import multiprocessing
import resource
import time
from functools import partial

import numpy as np
import rivals

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.machine.memory import GIB, aligned_zeros
from tomopy_featrec.machine.team import Team
from tomopy_featrec.operators.projectors import PROJECTORS
from tomopy_featrec.operators.projectors.base import Geometry

VIEWS = {512: 60, 1024: 90, 2048: 120}
SIRT_ITERATIONS, BUDGET_GB = 200, 4


def scan(size, slices):
    """Return a porous disc with 0.5 % noise."""
    theta = phantoms.half_turn(VIEWS.get(size, 60))
    exact = phantoms.sinogram(phantoms.porous(0.45 * size, 40, 0, [-1, 0.5]), theta, size)
    noise = np.random.default_rng(0).standard_normal((len(theta), slices, size), np.float32)
    return exact[:, None] + 0.005 * exact.max() * noise, theta


def seconds(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def projection(name, passes, size, slices):
    """Return the seconds of a forward and a back projection of one dense slice."""
    geometry, lanes = Geometry(ViewTable.of(scan(size, 1)[1]), size, size, size), min(slices, 16)
    choice = PROJECTORS[name](geometry, passes, BUDGET_GB * GIB // 2)
    if passes > 1 and name != "simd" and not choice.weight_bytes:
        return None
    projector = choice.build(Team())
    image, rays = aligned_zeros((size, size, lanes)), aligned_zeros((geometry.views, size, lanes))
    image[:] = 1
    pair = (lambda: projector.forward(image, rays), lambda: projector.adjoint(rays, image.copy()))
    return sum(seconds(one, 2 if size > 1024 or name == "trapezoid" else 4) for one in pair) / lanes


def featrec(size, slices, **options):
    """Return the seconds for each slice, and the iterations."""
    options = {"feature": "log", "ncore": 1, "projector": "simd", "memory_gb": BUDGET_GB, **options}
    tfr.reconstruct(*scan(32, 1), **options)  # compile, or load the compiled code
    record = []
    total = seconds(partial(tfr.reconstruct, *scan(size, slices), record=record, **options))
    return total / slices, record[0].num_iter


def iterative_rival(run, size, slices):
    """Scale the cost of two more iterations up; neither rival shares work between slices."""
    data, theta = scan(size, 1)
    short, long = (seconds(partial(run, data, theta, count)) for count in (1, 3))
    return (long - short) / 2 * SIRT_ITERATIONS, SIRT_ITERATIONS


def astra_sirt(data, theta, iterations):
    rivals.astra_image("SIRT", data[:, 0], theta, iterations=iterations)


def tomopy_tv(data, theta, iterations):
    import tomopy

    tomopy.recon(data, theta, algorithm="tv", num_iter=iterations, reg_par=0.1, ncore=1)


def gridrec(size, slices):
    import tomopy

    return seconds(
        partial(tomopy.recon, *scan(size, slices), algorithm="gridrec", ncore=1), 2
    ) / slices, 0


def _with_peak(function):
    return function(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def isolated(function, limit):
    """Return the function's result and its process's peak GiB, or None if it takes too long."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_with_peak, (function,)).get(limit)
        except multiprocessing.TimeoutError:
            return None, None


def report_projectors(size, all_slices, limit):
    """Print the update rates, and return the seconds of ASTRA's own pair of projections."""
    reference = isolated(partial(projection, "astra", 1, size, 1), None)[0]
    updates = 2 * size * size * len(scan(size, 1)[1]) / 1e9
    print(f"\n| {size}², projector | slices | G updates/s | x ASTRA |\n|---|---|---|---|")
    print(f"| ASTRA, called directly | 1 | {updates / reference:.2f} | 1.0 |")
    for name in ("astra", "simd", "trapezoid") if size <= 512 else ("astra", "simd"):
        for slices in all_slices:
            pair = isolated(partial(projection, name, 10**6, size, slices), limit)[0]
            cells = (
                f"{updates / pair:.2f} | {reference / pair:.1f}" if pair else "over the limits | "
            )
            print(f"| `{name}` | {slices} | {cells} |", flush=True)
    return reference


def report_reconstructions(size, all_slices, reference, limit):
    print(f"\n| {size}², run | slices | iterations | s for each slice | x ASTRA | peak GiB |")
    print("|---" * 6 + "|")

    def row(label, function, slices, yardstick=SIRT_ITERATIONS, mark=""):
        result, peak = isolated(partial(function, size, slices), limit)
        if result is None:
            print(f"| {label} | {slices} | | over {limit / slices:.3g} | | |", flush=True)
            return
        cells = f"{mark}{result[0]:.3g} | {yardstick * reference / result[0]:.1f} | {peak:.2f}"
        print(f"| {label} | {slices} | {result[1] or ''} | {cells} |", flush=True)

    for slices in all_slices:
        row("default, `simd`", featrec, slices)
        if size <= 512:
            row("default, `auto`", partial(featrec, projector="auto"), slices)
            l1 = partial(featrec, method="l1", num_iter=50)
            row("`l1`, `auto`", partial(l1, projector="auto"), slices, 50)
            row("`l1`, `simd`", l1, slices, 50)
    row("ASTRA SIRT", partial(iterative_rival, astra_sirt), 1, mark="~")
    if importlib.util.find_spec("tomopy"):
        row("TomoPy `tv`", partial(iterative_rival, tomopy_tv), 1, mark="~")
        row("TomoPy `gridrec`", gridrec, max(all_slices))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[512, 1024])
    parser.add_argument("--slices", type=int, nargs="+", default=[1, 16])
    parser.add_argument("--limit", type=float, default=600, help="seconds for one measurement")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        reference = report_projectors(size, arguments.slices, arguments.limit)
        report_reconstructions(size, arguments.slices, reference, arguments.limit)


if __name__ == "__main__":
    main()
