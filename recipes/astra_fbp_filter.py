"""A gradient as the filter of ASTRA's FBP, through TomoPy."""

import tomopy

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Your line integrals go here. On the CPU, tomopy.astra rounds the axis to a whole pixel.
theta, columns = phantoms.half_turn(180), 128
proj = phantoms.sinogram(phantoms.pebble(columns), theta, columns)[:, None]

with tfr.astra_filter(theta, columns, feature="gradient_row", sigma=2) as extra:
    options = {"method": "FBP", "proj_type": "linear", "extra_options": extra}
    result = tomopy.recon(proj, theta, algorithm=tomopy.astra, options=options)
