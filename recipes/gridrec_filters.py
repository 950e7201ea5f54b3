"""Features at the speed of gridrec, for densely sampled scans."""

import numpy as np
import tomopy
from scipy import ndimage

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Your line integrals go here.
theta, columns = phantoms.half_turn(180), 128
proj = phantoms.sinogram(phantoms.pebble(columns), theta, columns)[:, None]
center = columns / 2

print("enough views for FBP:", tfr.fbp_suffices(theta, columns, sigma=2))

# gridrec pads too little for these filters.
pad = columns // 2
padded = np.pad(proj, ((0, 0), (0, 0), (pad, pad)), "edge")


def gridrec(views, **filter_options):
    """Run gridrec on padded views, and return its slices on featrec's grid."""
    # gridrec's center is half a pixel below featrec's.
    slices = tomopy.recon(views, theta, center + pad - 0.5, algorithm="gridrec", **filter_options)
    # Its image lies half a pixel up and to the right, or a whole one at odd widths.
    offset = 1 if columns % 2 else 0.5
    return ndimage.shift(slices[:, pad:-pad, pad:-pad], (0, offset, -offset), mode="nearest")


log = gridrec(padded, **tfr.gridrec_filter(padded.shape[2], feature="log", sigma=2))

# gridrec's values are too large by a factor that depends on the width. One slice of featrec's own
# FBP measures that factor; choose a row that holds the sample.
row = proj.shape[1] // 2
reference = tfr.reconstruct(proj[:, row], theta, center, feature="log", sigma=2, method="fbp")
gain = np.vdot(log[row], reference) / np.vdot(reference, reference)
result = log / gain

# A gradient cannot be a gridrec filter, so the data are filtered first.
filtered = tfr.filter_sinogram(padded, theta, feature="gradient_row", sigma=2)
gradient_row = gridrec(filtered, filter_name="ramlak") / gain
