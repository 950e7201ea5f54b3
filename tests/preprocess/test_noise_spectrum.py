"""The spectrum of the noise against the filter that made it, and what a solve makes of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import error, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.preprocess.sinogram.noise import estimate_noise
from tomopy_featrec.preprocess.sinogram.noise_spectrum import FREQUENCIES, spectrum_of_flats

SIZE, THETA = 128, half_turn(60)
SHAPES = phantoms.porous(62, 20, 3, [-1])  # it leaves next to no air
EXACT = phantoms.sinogram(SHAPES, THETA, SIZE)


def blurred_noise(shape, blur, seed=0):
    """Return noise whose spectrum is exp(-(blur ω)² / 2)."""
    white = np.random.default_rng(seed).normal(size=shape)
    return ndimage.gaussian_filter1d(white, blur, mode="wrap") if blur else white


def spectrum(views, theta=THETA, **known):
    noise = estimate_noise(views, np.ones(views.shape, bool), theta, **known)
    return noise.level * noise.gain(FREQUENCIES)


@given(blur=st.sampled_from([0, 1, 1.5, 2.5]), seed=st.integers(0, 99))
def test_the_views_show_the_noise_where_edges_do(blur, seed):
    found = spectrum(EXACT + 3 * blurred_noise(EXACT.shape, blur, seed))
    expected = 3 * np.exp(-((blur * FREQUENCIES) ** 2) / 2)
    np.testing.assert_allclose(found[:2], expected[:2], rtol=0.35)
    assert found[-1] < 0.3 * found[0] or not blur


@pytest.mark.parametrize("blur", [0, 0.7, 1])
def test_flats_show_it_despite_zingers_and_a_flickering_beam(blur):
    flats = (
        1e4 * (1 + 0.01 * blurred_noise((8, 5, SIZE), blur)) * np.linspace(1, 1.1, 8)[:, None, None]
    )
    flats[[1, 4, 6], [0, 2, 3], [20, 64, 99]] = 6e4
    found, expected = spectrum_of_flats(flats), np.exp(-((blur * FREQUENCIES) ** 2) / 2)
    np.testing.assert_allclose((found / found[1])[:5], (expected / expected[1])[:5], rtol=0.3)


def test_flats_give_the_shape_where_the_views_are_too_few():
    theta, shape = half_turn(12), np.exp(-(FREQUENCIES**2) / 2) + 0.05
    noise = blurred_noise((12, SIZE), 1) + 0.05 * blurred_noise((12, SIZE), 0, 1)
    views = phantoms.sinogram(SHAPES, theta, SIZE) + 12 * noise
    assert spectrum(views, theta)[1] < 6 < spectrum(views, theta, flats_spectrum=shape)[1] < 18


@pytest.mark.parametrize("radius", [58, 90])
def test_views_out_of_order_do_not_pass_for_noise(radius):
    exact = phantoms.sinogram(phantoms.porous(radius, 30, 3, [-1]), THETA, SIZE)
    assert (
        spectrum(np.random.default_rng(0).permutation(exact) + blurred_noise(exact.shape, 0))[0] < 2
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_blurred_noise_is_no_truncation_and_no_misfit_and_gets_about_the_best_weight():
    scan, record = EXACT + 5 * blurred_noise(EXACT.shape, 1.5), []
    expected = truth(phantoms.image(SHAPES, SIZE), "log")

    def log_error(**options):
        return error(
            tfr.reconstruct(scan, THETA, feature="log", projector="simd", **options), expected
        )

    assert log_error(record=record) < 1.1 * min(
        log_error(lam=lam) for lam in (0.05, 0.1, 0.2, 0.3, 0.45)
    )
    assert not record[0].truncated
    assert record[0].misfit < 1.3
    log_error(record=record, strength=2)
    chosen, doubled = (own.lam / (1 - own.lam) for own in record)
    assert doubled == pytest.approx(2 * chosen)


def test_a_beam_that_moves_between_the_flats_leaves_white_noise_white():
    moving = 0.1 * np.sin(np.arange(SIZE) / 6 + np.arange(8)[:, None, None])
    shape = spectrum_of_flats(1e4 * (1 + moving + 0.005 * blurred_noise((8, 5, SIZE), 0)))
    found = spectrum(EXACT + 3 * blurred_noise(EXACT.shape, 0), flats_spectrum=shape)
    np.testing.assert_allclose(found[2:], 3, rtol=0.2)
