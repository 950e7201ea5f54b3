"""Your own kernel, as an array or as a Fourier response."""

import numpy as np

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Your sinogram goes here.
theta, columns = phantoms.half_turn(24), 96
sinogram = phantoms.sinogram(phantoms.pebble(columns), theta, columns)


def difference_of_gaussians(row, column):
    """The frequencies are in radians for each pixel."""
    squared = row**2 + column**2
    return np.exp(-squared * 1.5**2 / 2) - np.exp(-squared * 3.0**2 / 2)


# A name makes a kernel available to every call, the ASTRA plugin included.
tfr.register_feature("sobel", np.outer([1, 2, 1], [1, 0, -1]) / 8, overwrite=True)

features = ["sobel", difference_of_gaussians, tfr.GaussianKernel(2, order=(1, 1))]
result, blobs, corners = tfr.reconstruct(sinogram, theta, feature=features)  # one solve
