"""An ordinary TomoPy pipeline, with one line changed so that it gives edges."""

import numpy as np
import tomopy

from tomopy_featrec import featrec

# Your scan goes here.
theta = tomopy.angles(30)
proj = 1000 * np.exp(-0.02 * tomopy.project(tomopy.shepp3d(64)[31:33], theta))
flat, dark = np.full_like(proj[:1], 1000), np.zeros_like(proj[:1])

proj = tomopy.minus_log(tomopy.normalize(proj, flat, dark))

# Before: rec = tomopy.recon(proj, theta, algorithm="gridrec")
result = tomopy.recon(proj, theta, algorithm=featrec, feature="canny")

print(f"{result.mean():.1%} of the voxels are edges")
