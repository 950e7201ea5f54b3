"""From line integrals to a mesh, and to the volume of each part."""

import numpy as np
import trimesh
from skimage.measure import regionprops

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Replace these lines with your line integrals (views, rows, columns) and angles in radians.
theta, radii = (
    phantoms.half_turn(24),
    np.sqrt(np.clip(81 - (np.arange(26) - 12.5) ** 2, 1e-9, None)),
)
proj = np.stack([phantoms.sinogram([phantoms.Ellipse(3, -2, r, r)], theta, 36) for r in radii], 1)
micrometres = 0.65

# For a scan that memory cannot hold: featrec recon scan.h5 --ndim 3 --mesh grain.ply -o edges.h5
gradient = tfr.reconstruct(proj, theta, feature="gradient", ndim=3)
mesh = tfr.surfaces(gradient, theta=theta)

# Viewers take x, y, z as column, row, slice. That mirrors the mesh, so its faces turn as well.
result = mesh.vertices[:, ::-1] * micrometres
solid = trimesh.Trimesh(result, mesh.faces[:, ::-1], vertex_attributes={"seen": mesh.visibility})
solid.export("grain.ply")

print(f"the mesh holds {solid.volume:.0f} µm³")
for part in regionprops(tfr.regions(gradient), spacing=micrometres):
    print(f"part {part.label} has {part.area:.0f} µm³")
