"""Porosity, surface for each volume, and the sizes of pores and grains, each with an error bar."""

import numpy as np
from scipy import ndimage, spatial
from skimage import filters, measure, morphology, segmentation, transform

import tomopy_featrec as tfr


def sizes(phase, inside):
    """Part a phase at its necks. Return the mean diameter of the parts, weighted by volume."""
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(phase), 0.5)
    cores = measure.label(morphology.h_maxima(depth, 0.3))
    parts = segmentation.watershed(-depth, cores, mask=phase)[inside]
    volumes = np.bincount(parts)[parts[parts > 0]]  # for each voxel, that of its part
    return np.cbrt(6 / np.pi * volumes).mean()


def numbers(image, inside, shift=0):
    """Return the porosity, the area for each voxel, and the diameters of pores and grains."""
    level = filters.threshold_otsu(image[inside]) + shift
    solid = image > level
    vertices, faces, *_ = measure.marching_cubes(image, level)
    is_inside = inside[tuple(np.rint(vertices[faces].mean(axis=1)).astype(int).T)]
    area = measure.mesh_surface_area(vertices, faces[is_inside])
    pores, grains = sizes(~solid, inside), sizes(solid, inside)
    return np.array([1 - solid[inside].mean(), area / inside.sum(), pores, grains])


def with_error_bars(proj, theta, inside):
    """Return the numbers from all views, and their bars from the even and the odd ones."""
    center = tfr.calibrate(proj, theta, ndim=3).center
    images = [
        tfr.reconstruct(proj[views], theta[views], center, feature="image", ndim=3)
        for views in (slice(None), slice(0, None, 2), slice(1, None, 2))
    ]
    whole, even, odd = (numbers(image, inside) for image in images)
    doubt = (images[1] - images[2])[inside].std() / 4  # half of the image's error
    higher, lower = (numbers(images[0], inside, shift) for shift in (doubt, -doubt))
    noise, few_views, threshold = (even - odd) / 2, whole - (even + odd) / 2, (higher - lower) / 2
    return whole, np.sqrt(noise**2 + few_views**2 + threshold**2)


# Replace these lines with your line integrals (views, rows, columns) and angles in radians.
rng, places = np.random.default_rng(0), np.moveaxis(np.indices((24, 81, 81)), 0, -1)
seeds = places[::8, ::9, ::9].reshape(-1, 3) + rng.uniform(0, 8, (243, 3))
distance, nearest = spatial.KDTree(seeds).query(places)
grains = (distance < rng.uniform(4, 6, 243)[nearest]) * rng.uniform(0.8, 1.2, 243)[nearest]
sand = ndimage.gaussian_filter(grains * np.pad(morphology.disk(36), 4), 0.7)
theta = np.linspace(0, np.pi, 36, endpoint=False)
proj = np.stack([transform.radon(one, np.rad2deg(theta)).T for one in sand], 1) / 50
proj += rng.normal(0, 0.005, proj.shape)
micrometres = 2.0

# Measure only well inside the sample, as the air around it is no pore.
slices, rows, columns = np.indices((proj.shape[1], proj.shape[2], proj.shape[2]))
inside = (np.hypot(rows - 40, columns - 40) < 33) & (slices >= 3) & (slices < 21)

units = np.array([100, 1000 / micrometres, micrometres, micrometres])
result, bars = (own * units for own in with_error_bars(proj, theta, inside))
names = "porosity in %", "surface in mm²/mm³", "pores in µm", "grains in µm"
for name, value, bar in zip(names, result, bars, strict=True):
    print(f"{name}: {value:.1f} ± {bar:.1f}")
