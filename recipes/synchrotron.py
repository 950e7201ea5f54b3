"""A synchrotron script: a fly scan with phase contrast, of a sample wider than the detector."""

import numpy as np
import tomopy
from scipy import ndimage

from tomopy_featrec import featrec, phantoms

energy, distance, pixel, delta_over_beta = 25.0, 0.04, 1.6e-6, 200  # keV, metres, metres
exposure_time, speed = 0.01, 360.0  # seconds, and degrees per second
wavelength = 1.23984e-9 / energy


def simulated_counts(theta):
    """Return 8 rows of 64 columns, from the middle of a porous rod that is 160 pixels wide."""
    rod = [phantoms.Ellipse(0, 0, 80, 80), *phantoms.porous(70, 40, 1, [-1])[1:]]
    turned = theta[:, None] + np.deg2rad(exposure_time * speed) * np.linspace(-0.45, 0.45, 10)
    depth = ndimage.gaussian_filter1d(0.002 * phantoms.sinogram(rod, turned.ravel(), 192), 0.8)
    wave = np.fft.fft(np.exp(-depth / 2 * (1 + 1j * delta_over_beta)))
    wave *= np.exp(-1j * np.pi * wavelength * distance * np.fft.fftfreq(192, pixel) ** 2)
    light = (abs(np.fft.ifft(wave)) ** 2).reshape(-1, 10, 1, 192).mean(axis=1)[..., 64:-64]
    return np.random.default_rng(0).poisson(20_000 * light.repeat(8, axis=1)).astype(np.float32)


# Your scan goes here, as from dxchange.read_aps_32id.
theta = phantoms.half_turn(50)
proj = simulated_counts(theta)
flat, dark = np.full_like(proj[:1], 20_000), np.zeros_like(proj[:1])

# Neither tomopy.retrieve_phase nor tomopy.pad is needed. Padding would hide the truncation.
proj = tomopy.minus_log(tomopy.normalize(proj, flat, dark))
length = np.sqrt(wavelength * distance * delta_over_beta / (4 * np.pi)) / pixel

record = []
result = tomopy.recon(
    proj,
    theta,
    center=proj.shape[2] / 2,  # from tomopy.find_center_vo, add 0.5
    algorithm=featrec,
    feature="log",
    ndim=3,
    exposure_angle=np.deg2rad(exposure_time * speed),
    paganin=length,
    record=record,
)

print(f"Paganin's filter was {length:.1f} pixels long.")
print(f"The grid was {record[0].reach:g} times as wide as the detector.")
