"""How much longer views take that contradict their geometry, and what they are told.

The sample is a porous rod that nearly fills the detector, solved on one core. Each cell has the
time of the solve, over that of the sound scan. The calibration is made once for a scan.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import ndimage
from volumes import rod

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

NOISE, DISTINCT_ROWS = 0.005, 4


def scan(theta, rows, columns):
    exact = [phantoms.sinogram(one, theta, columns) for one in rod(columns, DISTINCT_ROWS)]
    exact = np.pad(np.stack(exact, 1), ((0, 0), (0, rows - DISTINCT_ROWS), (0, 0)), "symmetric")
    return exact + NOISE * exact.max() * np.random.default_rng(0).standard_normal(exact.shape)


def jittered(tomo, pixels):
    shifts = np.random.default_rng(0).normal(0, pixels, len(tomo))
    pairs = zip(tomo, shifts, strict=True)
    return np.stack([ndimage.shift(view, (0, by), order=1, mode="nearest") for view, by in pairs])


def cases(views, rows, columns):
    """Return the views, angles and centre of each case. The first is sound."""
    theta, middle, rng = phantoms.half_turn(views), columns / 2, np.random.default_rng(0)
    sound = scan(theta, rows, columns)
    return {
        "sound": (sound, theta, middle),
        "axis 3 pixels off": (sound, theta, middle + 3),
        "jitter of 1.5 pixels": (jittered(sound, 1.5), theta, middle),
        "jitter beyond the detector": (jittered(sound, columns / 16), theta, middle),
        "a gain for each view": (sound * rng.uniform(0.5, 1.5, (views, 1, 1)), theta, middle),
        "views out of order": (rng.permutation(sound), theta, middle),
        "360° stated as 180°": (scan(2 * theta, rows, columns), theta, middle),
        "180° stated as 360°": (sound, 2 * theta, middle),
        "180° stated as 90°": (sound, theta / 2, middle),
        "a sound arc of 90°": (scan(theta / 2, rows, columns), theta / 2, middle),
    }


def timed(*given, **options):
    """Return the seconds of the solve, those of the calibration, and what that says first."""
    options |= {"feature": "log", "projector": "simd", "ncore": 1}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        start = time.perf_counter()
        calibration = tfr.calibrate(*given, **options)
        middle = time.perf_counter()
        tfr.reconstruct(*given[:2], calibration=calibration, **options)
    advice = str(said[0].message).split(";")[0][:80] if said else ""
    return time.perf_counter() - middle, middle - start, advice


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=3, default=[60, 16, 256], help="of the scan")
    shape = parser.parse_args().shape
    for ndim in (2, 3):  # compile, or load the compiled code
        timed(*cases(24, DISTINCT_ROWS, 48)["jitter beyond the detector"], ndim=ndim)
    print(f"| {shape} | `ndim=2` | `ndim=3` | calibration, s | what is said |\n" + "|---" * 5 + "|")
    sound = None
    for name, given in cases(*shape).items():
        seconds, calibration, advice = zip(*(timed(*given, ndim=n) for n in (2, 3)), strict=True)
        cells = [f"{own:.1f} s" for own in seconds]
        if sound:
            cells = [f"{own / usual:.1f}" for own, usual in zip(seconds, sound, strict=True)]
        sound = sound or seconds
        print(
            f"| {name} | {' | '.join(cells)} | {max(calibration):.1f} | {advice[1]} |", flush=True
        )


if __name__ == "__main__":
    main()
