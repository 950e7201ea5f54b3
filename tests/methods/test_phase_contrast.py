"""``paganin``, against a propagated wave, the filter's formula and TomoPy's own."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import astra
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage
from support import SIZE, THETA, distance, noisy, propagated, soft_rod, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.preprocess.phase.fringes import fringe_length
from tomopy_featrec.preprocess.phase.paganin import retrieved_rows

LENGTH = 4.0
CLEAN, VOLUME = soft_rod()
FRINGED = propagated(CLEAN, LENGTH, 30_000).astype(np.float32)
QUICK = {"feature": "log", "projector": "simd"}


def retrieved(tomo, length, wanted=None, measured=True):
    arrays = tomo.swapaxes(0, 1), np.broadcast_to(measured, tomo.shape).swapaxes(0, 1)
    whole = range(tomo.shape[1])

    def read(rows):
        return tuple(array[rows.start : rows.stop] for array in arrays)

    return retrieved_rows(read, whole, wanted or whole, length).swapaxes(0, 1)


@given(rows=st.integers(1, 45), columns=st.integers(1, 30), length=st.floats(0.3, 6))
def test_the_filter_is_its_formula_on_mirrored_frames_however_it_is_cut(rows, columns, length):
    tomo = np.random.default_rng(rows).uniform(-0.2, 1, (2, rows, columns))
    light = np.pad(np.exp(-tomo), ((0, 0), (0, rows), (0, columns)), "symmetric")
    squared = fft.fftfreq(2 * rows)[:, None] ** 2 + fft.fftfreq(2 * columns) ** 2
    expected = fft.ifft2(fft.fft2(light) / (1 + (2 * np.pi * length) ** 2 * squared)).real
    whole = retrieved(tomo, length)
    np.testing.assert_allclose(whole, -np.log(expected[:, :rows, :columns]), atol=8e-3)
    part = range(rows // 3, rows // 2 + 1)
    np.testing.assert_array_equal(retrieved(tomo, length, part), whole[:, part.start : part.stop])


@pytest.mark.parametrize("length", [1.5, 4, 8])
def test_it_undoes_the_propagation_of_a_wave(length):
    clean = CLEAN * (4 / length) ** 2
    assert distance(retrieved(propagated(clean, length), length), clean) < 0.01


def test_it_agrees_with_tomopys_filter(tomopy):
    frames = propagated(np.pad(CLEAN, ((0, 0), (26, 26), (0, 0)), "edge"), LENGTH)
    # 20 keV, 50 cm and pixels of 1 µm; the wavelength is 0.062 nm.
    ratio = 4 * np.pi * LENGTH**2 / (6.1992e-5 * 5e5)
    theirs = tomopy.retrieve_phase(
        np.exp(-frames).astype(np.float32), 1e-4, 50, 20, 1 / (4 * np.pi**2 * ratio), ncore=1
    )
    assert distance(retrieved(frames, LENGTH), -np.log(theirs)) < 0.02


@pytest.mark.parametrize(
    "hidden",
    [
        np.s_[:, 8:13, :32],
        np.s_[:, 8:11, 8:16],
        np.s_[:, 8:11],
        np.s_[:, :5],
        np.s_[3],
        np.s_[..., 4],
    ],
    ids=["half of some rows", "a patch on the rim", "rows", "the top", "a view", "a column of air"],
)
def test_what_a_mask_hides_does_not_spread_however_the_rows_are_cut(hidden):
    clean = CLEAN[:, 1:2].repeat(40, axis=1)
    spoilt, measured = propagated(clean, LENGTH), np.ones(clean.shape, bool)
    spoilt[hidden], measured[hidden] = np.nan, False
    whole = retrieved(spoilt, LENGTH, measured=measured)
    assert abs(whole - clean)[measured].max() < 0.03 * clean.max()
    np.testing.assert_array_equal(
        retrieved(spoilt, LENGTH, range(37, 39), measured), whole[:, 37:39]
    )
    filtered = tfr.filter_sinogram(np.ma.masked_invalid(spoilt), THETA, paganin=LENGTH)
    assert distance(filtered.compressed(), tfr.filter_sinogram(clean, THETA)[measured]) < 0.05


@pytest.mark.parametrize(("length", "rows"), [(2, 12), (4, 12), (4, 1), (8, 12)])
def test_the_fringe_tells_the_length(length, rows):
    clean = np.repeat(CLEAN[:, 1:2], rows, axis=1) * (4 / length) ** 2
    frames = propagated(clean, length, 30_000)
    assert fringe_length(frames, np.ones(frames.shape, bool)) == pytest.approx(length, rel=0.1)


@given(
    seed=st.integers(0, 99),
    noise=st.sampled_from([0, 0.01, 0.1]),
    blur=st.sampled_from([0, 2]),
    stripes=st.sampled_from([0, 0.02]),
    rows=st.sampled_from([1, 8]),
)
def test_noise_and_stripes_are_no_fringe(seed, noise, blur, stripes, rows):
    rng = np.random.default_rng(seed)
    views = phantoms.sinogram(phantoms.porous(22, 5, seed, [-1, 2]), THETA, SIZE)[:, None] / 50
    grain = ndimage.gaussian_filter(rng.normal(size=(len(THETA), rows, SIZE)), (0, blur, blur))
    frames = views + noise * grain / grain.std() + stripes * rng.normal(size=SIZE)
    assert not fringe_length(frames, np.ones(frames.shape, bool))


@pytest.mark.parametrize("paganin", [LENGTH, "auto"])
@pytest.mark.filterwarnings("error")
def test_a_volume_with_fringes(paganin):
    found = tfr.reconstruct(FRINGED, THETA, ndim=3, paganin=paganin, **QUICK)
    assert distance(found, truth_3d(VOLUME, "log")) < 0.17


@pytest.mark.filterwarnings("error")
def test_data_that_are_already_retrieved_need_no_option():
    found = tfr.reconstruct(retrieved(FRINGED, LENGTH), THETA, ndim=3, **QUICK)
    assert distance(found, truth_3d(VOLUME, "log")) < 0.17


@pytest.mark.parametrize("method", ["fbp", "l1", "tv"])
def test_the_other_methods_give_what_they_give_without_fringes(method):
    options, row = {**QUICK, "method": method, "mend": False}, CLEAN[:, 1:2]
    options |= {} if method == "fbp" else {"lam": 0.01, "num_iter": 30}
    found = tfr.reconstruct(propagated(row, LENGTH), THETA, paganin=LENGTH, **options)
    assert distance(found, tfr.reconstruct(row, THETA, **options)) < 0.06


def test_filter_sinogram_takes_it():
    found = tfr.filter_sinogram(propagated(CLEAN, LENGTH), THETA, ndim=3, paganin=LENGTH)
    assert distance(found, tfr.filter_sinogram(CLEAN, THETA, ndim=3)) < 0.05


def test_a_zinger_is_removed_before_the_filter_spreads_it():
    spoilt = FRINGED.copy()
    spoilt[5, 6, 30] = spoilt[17, 3, 22] = -3
    clean, found = (
        tfr.reconstruct(own, THETA, paganin=LENGTH, **QUICK) for own in (FRINGED, spoilt)
    )
    assert distance(found, clean) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("paganin", [LENGTH, "auto"])
def test_tomopys_chunks_leave_no_seams(paganin):
    tomo, options = np.ascontiguousarray(FRINGED.swapaxes(0, 1)), {**QUICK, "paganin": paganin}
    recon, center = np.full((12, SIZE, SIZE), 1e-6, np.float32), np.full(12, SIZE / 2)

    def solve(rows):
        tfr.featrec(tomo[rows], center[rows], recon[rows], THETA, **options)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(solve, [slice(0, 1), slice(1, 7), slice(7, 12)]))
    np.testing.assert_array_equal(recon, tfr.reconstruct(FRINGED, THETA, **options))


@pytest.mark.parametrize(("ndim", "nchunk"), [(2, None), (2, 1), (2, 0), (3, 2)])
def test_nor_do_those_of_the_real_tomopy(tomopy, ndim, nchunk):
    options = {**QUICK, "paganin": "auto", "ndim": ndim, "exposure_angle": 0.05}
    found = tomopy.recon(FRINGED, THETA, algorithm=tfr.featrec, ncore=2, nchunk=nchunk, **options)
    np.testing.assert_array_equal(found, tfr.reconstruct(FRINGED, THETA, **options))


def test_chunks_that_cannot_see_each_other_get_a_warning():
    recon = np.full((12, SIZE, SIZE), 1e-6, np.float32)
    chunk = FRINGED.swapaxes(0, 1)[:4].copy()
    with pytest.warns(UserWarning, match="leaves seams"):
        tfr.featrec(chunk, SIZE / 2, recon[:4], THETA, paganin=LENGTH, method="fbp")


@pytest.mark.parametrize("pixel", [1, 6.5e-4])
def test_astras_plugin_filters_the_line_integrals_whatever_its_pixel(pixel):
    tfr.register_astra()
    half, views = pixel * SIZE / 2, 10 * CLEAN[:, 1]
    grid = astra.create_vol_geom(SIZE, SIZE, -half, half, -half, half)
    detector = astra.create_proj_geom("parallel", pixel, SIZE, THETA)
    volume, data = astra.data2d.create("-vol", grid), astra.data2d.create("-sino", detector, views)
    projector = astra.create_projector("linear", detector, grid)
    options = {"paganin": 2, "method": "fbp", "feature": "log"}
    ids = {"ProjectionDataId": data, "ReconstructionDataId": volume, "ProjectorId": projector}
    algorithm = astra.algorithm.create({"type": "FEATREC", **ids, "option": options})
    astra.algorithm.run(algorithm)
    found = astra.data2d.get(volume)
    astra.algorithm.delete(algorithm)
    astra.projector.delete(projector)
    astra.data2d.delete([volume, data])
    assert distance(found * pixel, tfr.reconstruct(views, THETA, **options)[0]) < 1e-4


def said(tomo, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tfr.reconstruct(tomo, THETA, method="fbp", **options)
    return " ".join(str(one.message) for one in caught)


def test_undeclared_fringes_are_filtered_with_a_warning_that_names_the_option():
    assert "paganin=4" in said(FRINGED).replace("3.9", "4")
    assert "paganin" not in said(FRINGED, paganin=0)
    assert "no filter" in said(noisy(CLEAN, 0.01), paganin="auto")


@pytest.mark.parametrize(
    ("tomo", "paganin", "message"),
    [
        (FRINGED, 300, "not delta / beta"),
        (FRINGED, 1e-3, "length in pixels"),
        (FRINGED, -2, "zero or positive"),
        (FRINGED, "yes", "or 'auto'"),
        (1000 * FRINGED, 4, "-log"),
        (
            phantoms.sinogram(phantoms.porous(60, 9, 1, [-1]), THETA, SIZE) / 99,
            "auto",
            "air beside",
        ),
    ],
)
def test_a_length_that_cannot_be_right_is_refused(tomo, paganin, message):
    with pytest.raises(ValueError, match=message):
        tfr.reconstruct(tomo, THETA, paganin=paganin)
