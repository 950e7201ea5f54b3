"""A message's advice is followed on the input that brought it, and must then help."""

import re

import numpy as np
import pytest
from made_scans import distance, load
from support import Rod, truth_3d

from tomopy_featrec import phantoms

ROD, THETA = Rod(rows=32), phantoms.half_turn(40)
TOMO, DEGREES = ROD.scan(THETA, 0.003) / 40, np.rad2deg(THETA)
COUNTS = 5000 * np.exp(-TOMO)

# The frames, the angles, any flags, and a pattern whose group is the advice.
CASES = {
    "horizontal": (TOMO.swapaxes(1, 2), DEGREES, "", r"use (--horizontal-axis)"),
    "sinograms": (TOMO.swapaxes(0, 1), DEGREES, "", r"(--sinogram-order)"),
    "wrong axis": (TOMO, DEGREES, "--rotation-axis 28", r"axis is likely at ([\d.]+)"),
    "offset": (COUNTS - 6000, DEGREES, "", r"give it as (--darks)"),
    "no room": (TOMO, DEGREES, "--memory-gb 0.001", r"needs ([\d.e-]+) GiB of memory"),
}
AS_FLAGS = {
    "wrong axis": "--rotation-axis {}",
    "offset": "{} dark.npy",
    "no room": "--memory-gb {}",
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_advice_gives_the_right_map(featrec, case):
    frames, degrees, flags, pattern = CASES[case]
    np.save("scan.npy", frames)
    np.save("dark.npy", np.full((1, *TOMO.shape[1:]), -6000.0))
    np.savetxt("angles.txt", degrees)
    line = "recon scan.npy --angles angles.txt --ndim 3 --feature log -o out.h5 --overwrite"
    printed = featrec(f"{line} {flags}", status=int(case != "wrong axis"))
    advice = re.search(pattern, printed)
    assert advice, printed
    printed = featrec(f"{line} {AS_FLAGS.get(case, '{}').format(advice[1])}")
    assert "not fit" not in printed
    assert distance(load("out.h5"), truth_3d(ROD.volume() / 40, "log")) < 0.2
