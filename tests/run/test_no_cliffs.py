"""Across each verdict on a row, a little more noise or a few views less change the error little."""

import numpy as np
import pytest
from support import distance, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import Ellipse, half_turn

SIZE = 96
ROD = phantoms.pebble(0.9 * SIZE)
STRIPES = np.zeros(SIZE)
STRIPES[[22, 55, 70]] = 0.1, -0.08, 0.1


def error_of(shapes, theta, noise, stripes=0.0, feature="log", **options):
    views = phantoms.sinogram(shapes, theta, SIZE)
    scan = noisy(views, noise) + stripes * views.max()
    result = tfr.reconstruct(scan, theta, feature=feature, refine=False, **options)[0]
    return distance(result, truth(phantoms.image(shapes, SIZE), feature))


@pytest.mark.parametrize("shapes", [ROD, [Ellipse(3, -4, 20, 20)]], ids=["rod", "disc"])
def test_a_broad_sample_fades_slowly_into_the_noise(shapes):
    noises = 0.3, 0.4, 0.5, 0.7, 1, 1.5
    errors = [error_of(shapes, half_turn(60), noise, feature="gaussian") for noise in noises]
    assert np.diff(errors).max() < 0.2
    assert errors[-1] < 0.6


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_noise_with_stripes_and_flicker_is_still_air():
    noise = np.random.default_rng(0).normal
    scan = noise(size=(60, 32, SIZE)) + 0.2 * noise(size=(32, SIZE)) + 0.2 * noise(size=(60, 1, 1))
    assert not tfr.reconstruct(scan, half_turn(60), SIZE / 2, refine=False).any()


@pytest.mark.parametrize(("views", "degrees"), [(8, 180), (11, 180), (12, 180), (40, 70), (40, 84)])
def test_stripes_are_mended_from_few_views_and_short_arcs(views, degrees):
    clean, striped = (error_of(ROD, half_turn(views, degrees), 0.005, own) for own in (0, STRIPES))
    assert striped < 1.15 * clean


@pytest.mark.parametrize("degrees", [60, 80])
def test_wires_that_hardly_move_over_a_short_arc_are_no_stripes(degrees):
    # Each lies across the middle view, where its shadow turns back.
    along = np.exp(1j * np.deg2rad(degrees / 2)) * np.array([7, -12, 16])
    shapes = [*ROD, *(Ellipse(at.real, at.imag, 0.8, 0.8, 0, 6) for at in along)]
    mended, kept = (
        error_of(shapes, half_turn(40, degrees), 0.003, mend=mend) for mend in (None, False)
    )
    assert mended < 1.1 * kept


def test_a_bubble_that_barely_goes_negative_is_as_good_as_a_deep_one():
    errors = [
        error_of([*ROD, Ellipse(-22, 18, 5, 5, 0, -depth)], half_turn(40, 120), 0.003)
        for depth in (1, 1.05, 1.1, 1.15, 1.2)
    ]
    assert max(errors) < 1.25 * min(errors)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [47, 47.5, 48, 48.5, 50])
def test_a_rod_that_grows_out_of_view_keeps_its_density(radius):
    shapes, theta = phantoms.porous(radius, 10, 1, [-1, 0.6]), half_turn(40)
    scan, inner = noisy(phantoms.sinogram(shapes, theta, SIZE), 0.01), np.s_[18:78, 18:78]
    result = tfr.reconstruct(scan, theta, feature="gaussian", refine=False)[0]
    assert result[inner].sum() == pytest.approx(phantoms.image(shapes, SIZE)[inner].sum(), rel=0.07)
