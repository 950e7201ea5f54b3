"""The volume of a bubble that grows in a porous rod, from ten views in each time step."""

import numpy as np

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

STEPS, VIEWS, ROWS, COLUMNS, PIXEL = 6, 10, 28, 64, 2.0  # the last in micrometres


def simulated_view(angle, radius):
    channels = [phantoms.Ellipse(20 * np.cos(k), 20 * np.sin(k), 3, 3, 0, -1) for k in range(6)]
    view = phantoms.sinogram([phantoms.Ellipse(0, 0, 29, 29), *channels], [angle], COLUMNS)
    row, column = np.ogrid[:ROWS, :COLUMNS]
    offset = column - (COLUMNS - 1) / 2 - 3 * np.cos(angle)
    return view - 2 * np.sqrt(np.maximum(radius**2 - offset**2 - (row - 13.5) ** 2, 0))


# Your scan goes here, with its views in the order in which they were taken.
theta = np.arange(STEPS * VIEWS) * np.pi * (np.sqrt(5) - 1) / 2  # golden angles
proj = np.array([simulated_view(angle, 5 + k // VIEWS) for k, angle in enumerate(theta)])
proj += np.random.default_rng(0).normal(0, 0.3, proj.shape)

record = []
gradient = tfr.reconstruct(
    proj, theta, feature="gradient", sigma=1, ndim=3, views_per_timestep=VIEWS, record=record
)
errors = {entry.timestep: entry.error for entry in record}

# A point that is inside the bubble throughout picks its region in each step.
inside = 14, 32, 35
result = [np.sum(labels == labels[inside]) * PIXEL**3 for labels in map(tfr.regions, gradient)]
for step, volume in enumerate(result):
    print(f"step {step}: {volume:6.0f} µm³, from a gradient with {errors[step]:.0%} error")
