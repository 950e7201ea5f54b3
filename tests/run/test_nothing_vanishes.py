"""What is faint, thin or of the other sign is kept, and air gets no edges."""

import numpy as np
import pytest
from made_scans import load
from scipy import ndimage
from support import distance, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import Ellipse

SIZE, THETA = 96, phantoms.half_turn(60)
ROD = phantoms.pebble(0.9 * SIZE)


def log_of(shapes):
    return truth(phantoms.image(shapes, SIZE), "log")


@pytest.mark.parametrize("place", [(9, -4), (-25, 18)])
def test_a_fibre_that_no_single_view_shows_is_kept(place):
    fibre = [Ellipse(*place, 2, 2)]
    rows = [phantoms.sinogram(shapes, THETA, SIZE) for shapes in (fibre, fibre, ROD, ROD)]
    result = tfr.reconstruct(noisy(np.stack(rows, 1), 0.02), THETA, feature="log")
    near = ndimage.binary_dilation(phantoms.image(fibre, SIZE) > 0, iterations=5)
    assert distance(result[0][near], log_of(fibre)[near]) < 0.5


@pytest.mark.parametrize("degrees", [120, 180])
@pytest.mark.parametrize("place", [(1, 0.3), (-0.6, -0.9)])
def test_a_wire_beside_the_axis_is_no_stripe(place, degrees):
    shapes, theta = [*ROD, Ellipse(*place, 0.8, 0.8, 0, 6)], phantoms.half_turn(40, degrees)
    scan, near = noisy(phantoms.sinogram(shapes, theta, SIZE), 0.003), np.s_[40:56, 40:56]
    assert (
        distance(tfr.reconstruct(scan, theta, feature="log")[0][near], log_of(shapes)[near]) < 0.15
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_bubble_keeps_its_negative_density_across_a_wedge(ndim):
    shapes, theta = [*ROD, Ellipse(14, -30, 5, 5, 0, -1.4)], phantoms.half_turn(40, 120)
    scan = noisy(np.stack([phantoms.sinogram(shapes, theta, SIZE)] * 4, 1), 0.003)
    chosen, free = (
        tfr.reconstruct(scan, theta, feature="log", ndim=ndim, bounds=own) for own in (None, False)
    )
    assert distance(chosen[0], log_of(shapes)) < 1.15 * distance(free[0], log_of(shapes))


@pytest.mark.parametrize("seed", range(4))
def test_what_a_flat_field_leaves_in_rows_of_air_is_no_edge(seed):
    scan = np.stack([phantoms.sinogram(ROD, THETA, SIZE) * (row > 3) for row in range(8)], 1)
    pattern = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=scan.shape), (9, 2, 4)
    )
    scan = noisy(scan + 0.008 * scan.max() * pattern / pattern.std(), 0.003, seed)
    edges = tfr.reconstruct(scan, THETA, feature="canny").sum(axis=(1, 2))
    assert not edges[:4].any()
    assert edges[4:].min() > 300


@pytest.mark.parametrize("views", [60, 120, 240, 480])
def test_a_corner_that_barely_leaves_the_view_adds_no_mass(views):
    shapes, theta = [*ROD, Ellipse(44, 12, 2.7, 2.7)], phantoms.half_turn(views)
    result = tfr.reconstruct(
        noisy(phantoms.sinogram(shapes, theta, SIZE), 0.003), theta, feature="gaussian"
    )
    assert result.sum() == pytest.approx(phantoms.image(shapes, SIZE).sum(), rel=0.02)


@pytest.mark.slow
def test_the_spots_in_the_air_above_the_measured_spheres_are_no_edges(shared_data, featrec):
    flags = "--angles 0:364.8 --binning 1 --feature canny --output edges.h5"
    featrec(f"recon {shared_data / 'spheres'} {flags}")
    edges = load("edges.h5").sum(axis=(1, 2))
    assert edges[:12].sum() < 0.1 * edges[30]
