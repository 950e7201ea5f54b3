"""The edges of a plate from laminography, and which of them a ray has grazed."""

import numpy as np

import tomopy_featrec as tfr

# Replace these lines with your line integrals (views, rows, columns) and angles.
lean, theta = np.deg2rad(30), np.linspace(0, 2 * np.pi, 31, endpoint=False)
row, column = np.ogrid[-15.5:16, -23.5:24]
proj = np.zeros((theta.size, 32, 48))
for x, y, z in [(10, 3, 2), (-8, 9, -2), (-3, -11, 0), (0, 0, 1)]:  # balls of solder
    u = x * np.cos(theta) + y * np.sin(theta)
    v = z * np.cos(lean) + (y * np.cos(theta) - x * np.sin(theta)) * np.sin(lean)
    away = (column - u[:, None, None]) ** 2 + (row - v[:, None, None]) ** 2
    proj += 2 * np.sqrt(np.maximum(0, 4.5**2 - away))

edges, visibility = tfr.reconstruct(proj, theta, feature=["canny", "visibility"], lamino_angle=lean)
result = (edges > 0) & (visibility > 0.5)
print(f"{result.sum() / edges.sum():.0%} of the edges lie outside the missing cone")
