"""Features at the speed of gridrec, for densely sampled scans."""

import numpy as np
import tomopy

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Your line integrals go here.
theta, columns = phantoms.half_turn(180), 128
proj = phantoms.sinogram(phantoms.pebble(columns), theta, columns)[:, None]
center = columns / 2

print("enough views for FBP:", tfr.fbp_suffices(theta, columns, sigma=2))

# gridrec pads too little for these filters, and its center is half a pixel below featrec's.
pad = columns // 2
padded = np.pad(proj, ((0, 0), (0, 0), (pad, pad)), "edge")
gridrec = {"algorithm": "gridrec", "center": center + pad - 0.5}
inside = np.s_[:, pad:-pad, pad:-pad]

log_filter = tfr.gridrec_filter(padded.shape[2], feature="log", sigma=2)
result = tomopy.recon(padded, theta, **gridrec, **log_filter)[inside]

# A gradient cannot be a gridrec filter, so the data are filtered first.
filtered = tfr.filter_sinogram(padded, theta, feature="gradient_row", sigma=2)
gradient_row = tomopy.recon(filtered, theta, **gridrec, filter_name="ramlak")[inside]
