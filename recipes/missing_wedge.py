"""A tilt series from -60° to 60°, with a dead column and a spoilt view."""

import numpy as np

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Your line integrals go here. Give the true angles: the wedge is found from them.
theta, columns = np.deg2rad(np.arange(-60, 61, 3)), 96
proj = phantoms.sinogram(phantoms.pebble(columns), theta, columns)[:, None]

mask = np.ones((len(theta), 1, columns), bool)
mask[:, :, 70] = mask[12] = False

record = []
result = tfr.reconstruct(proj, theta, feature="gradient_magnitude", mask=mask, record=record)
print(record[0])
# Edges that no ray grazed are inferred from the others: trust their place less.
