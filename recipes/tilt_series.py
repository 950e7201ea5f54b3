"""An electron tilt series from -60° to 60°: align it, and keep the edges that were measured."""

import mrcfile
import numpy as np

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.prepare import align
from tomopy_featrec.scans import open_scan

# These lines stand in for the microscope: views that jitter, about a horizontal axis.
degrees, rng = np.arange(-60, 61, 4), np.random.default_rng(0)
views = phantoms.sinogram(phantoms.pebble(40), np.deg2rad(degrees), 48)[:, None].repeat(4, axis=1)
views = np.stack([np.roll(view, rng.integers(-2, 3), axis=1) for view in views])
mrcfile.write("tilt.mrc", views.swapaxes(1, 2), overwrite=True, voxel_size=20)
np.savetxt("tilt.rawtlt", degrees)

# From a shell: featrec recon tilt.mrc --horizontal-axis --align --ndim 3 --output edges.h5
scan = open_scan("tilt.mrc", horizontal_axis=True)
proj, shifts = align(scan.read(slice(None))[0], scan.theta)  # dark field needs no logarithm
edges, seen = tfr.reconstruct(proj, scan.theta, feature=["canny", "visibility"], ndim=3)
result = edges * (seen > 0.5)

print(f"{result.sum() / edges.sum():.0%} of the edges were seen; pixels of {scan.pixel_size} µm")
