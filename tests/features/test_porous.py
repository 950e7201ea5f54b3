"""Regions and surfaces of porous materials, whose edges fade at every neck."""

import numpy as np
import pytest
import tifffile
import trimesh
from scipy import ndimage
from skimage import filters, measure, morphology
from support import truth, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features.measure import surfaces
from tomopy_featrec.features.measure.sides import integrated
from tomopy_featrec.phantoms import Ellipse


def sponge(seed=0):
    """Return a soft solid with air all around, and pores that open into that."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(24, 44, 44)), 2.2)
    return ndimage.gaussian_filter(np.pad(1.0 * (field > 0), 6), 0.7)


def wrong_share(labels, solid):
    """Each region counts as the phase that it mostly holds."""
    labels, solid = labels.ravel(), solid.ravel()
    return ((np.bincount(labels, solid) > np.bincount(labels) / 2)[labels] != solid).mean()


def area_at(volume, level):
    return measure.mesh_surface_area(*measure.marching_cubes(volume, level)[:2])


@pytest.mark.parametrize("seed", [0, 1])
def test_open_pores_stay_apart_from_the_solid(seed):
    labels, solid = tfr.regions(truth_3d(sponge(seed), "gradient", 1)), sponge(seed) > 0.5
    assert ((labels > 0) != solid).sum() < 0.1 * solid.sum()
    assert labels.max() < 2 * measure.label(solid).max() + 5


def test_a_sponge_has_a_closed_surface_of_its_true_area():
    mesh = tfr.surfaces(truth_3d(sponge(), "gradient", 1))
    solid = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert solid.is_watertight
    assert solid.area == pytest.approx(area_at(sponge(), 0.5), rel=0.05)
    assert solid.volume == pytest.approx(sponge().sum(), rel=0.05)


def test_gaps_are_closed_alike_however_the_blocks_fall(monkeypatch):
    def mesh(height):
        monkeypatch.setattr(surfaces, "_BLOCK_SLICES", (height, height))
        return tfr.surfaces(truth_3d(sponge(), "gradient", 1), high=0.2)

    whole, cut = mesh(100), mesh(5)
    assert (whole.strength < 0.1).any()
    assert (cut.vertices.shape, cut.faces.shape) == (whole.vertices.shape, whole.faces.shape)


def test_phases_part_on_their_edges_under_shading_that_no_threshold_survives():
    pores = [Ellipse(x, 0, 6, 6, density=-0.4) for x in (-24, 0, 24)]
    image = phantoms.image([Ellipse(0, 0, 42, 42), *pores], 96) * np.linspace(0.4, 1.6, 96)
    areas = sorted(one.area for one in measure.regionprops(tfr.regions(truth(image, "gradient"))))
    assert areas == pytest.approx(np.pi * np.array([36, 36, 36, 42**2 - 108]), rel=0.07)


def test_no_surface_is_made_up_where_three_materials_meet():
    volume = np.zeros((32, 32, 44))
    volume[6:26, 6:26, 6:22], volume[6:26, 6:26, 22:38] = 1, 1.6
    vertices = tfr.surfaces(truth_3d(volume, "gradient")).vertices
    off = ndimage.distance_transform_edt(np.hypot.reduce(np.gradient(volume)) == 0)
    assert ndimage.map_coordinates(off, vertices.T, order=1).max() < 1.5
    assert (abs(vertices[:, 2] - 21.5) < 0.3).sum() > 13**2


def test_a_bright_cap_on_a_ball_makes_no_bubble_inside_it():
    z, y, x = np.indices((28, 28, 28)) - 13.6
    ball = np.clip(7.5 - np.sqrt(z**2 + y**2 + x**2), 0, 1)
    mesh = tfr.surfaces(truth_3d(ball * (1 + 0.3 * (z < -2.5)), "gradient"), high=0.05)
    is_inner = np.linalg.norm(mesh.vertices - 13.6, axis=1) < 5
    assert abs(mesh.vertices[is_inner, 0] - 11.5).max(initial=0) < 1.5


@pytest.mark.parametrize("shape", [(40,), (30, 41), (12, 20, 17)])
def test_the_integral_of_a_gradient_is_its_density(shape):
    noise = np.random.default_rng(0).normal(size=shape)
    orders = np.eye(len(shape), dtype=int)
    gradient = np.array([ndimage.gaussian_filter(noise, 2, own, truncate=6) for own in orders])
    density = ndimage.gaussian_filter(noise, 2, truncate=6)
    np.testing.assert_allclose(integrated(gradient), density - density.mean(), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["test/sand", "test/trabeculae", "train/shell"])
def test_real_materials(shared_data, name):
    fine = tifffile.imread(shared_data / f"materials/{name}.tif")[:48, :128, :128]
    volume = measure.block_reduce(fine, 2, np.mean) * np.pad(morphology.disk(28), (4, 3))
    inside = np.s_[:, 12:51, 12:51]
    solid, rival = (
        own[inside] > filters.threshold_otsu(own[inside])
        for own in (volume, truth_3d(volume, "gaussian", 1))
    )
    labels = tfr.regions(truth_3d(volume, "gradient", 1))[inside]
    assert wrong_share(labels, solid) < 1.25 * (rival != solid).mean() + 0.01
