"""Surfaces of a volume from a raw scan: align the views, and see what was mended."""

import numpy as np

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.prepare import align

# Replace these lines with your line integrals (views, rows, columns) and angles in radians.
theta, rng = phantoms.half_turn(30), np.random.default_rng(0)
layers = np.repeat([1.0, 1.5, 1.0], 4)[:, None]
proj = phantoms.sinogram(phantoms.pebble(56), theta, 64)[:, None] * layers
proj = np.stack([np.roll(view, rng.integers(-2, 3), axis=1) for view in proj])
proj[9, 5, 30:32] -= 60

proj, shifts = align(proj, theta)
record = []
result = tfr.reconstruct(proj, theta, feature="canny", ndim=3, record=record)

print(f"the views were {shifts[:, 1].std():.1f} pixels off; the misfit is {record[5].misfit:.1f}")
print({one.slice: one.mended for one in record if one.mended})
