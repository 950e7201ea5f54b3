import astra
import numpy as np
import pytest
from made_scans import measure

from tomopy_featrec import phantoms
from tomopy_featrec.calibration.values import guess_kind
from tomopy_featrec.prepare import fan_to_parallel, line_integrals, remove_stripes

SCAN = measure(views=60, columns=128, center=64.0)


def test_flats_darks_and_logarithm():
    counts = SCAN.counts.copy()
    tomo, dead = line_integrals(counts, SCAN.flats, SCAN.darks)
    np.testing.assert_allclose(tomo, SCAN.tomo, atol=3e-4)
    np.testing.assert_array_equal(counts, SCAN.counts)
    assert not dead.any()


def test_equals_tomopy(tomopy):
    expected = tomopy.minus_log(tomopy.normalize(*SCAN[:3], ncore=1), ncore=1)
    np.testing.assert_allclose(line_integrals(*SCAN[:3])[0], expected, atol=1e-5)


def test_counts_without_flats_take_the_ends_for_air():
    np.testing.assert_allclose(line_integrals(900 * np.exp(-SCAN.tomo))[0], SCAN.tomo, atol=1e-5)


@pytest.mark.parametrize("hidden", [slice(3), slice(-6, None), np.r_[:6, -6:0]])
def test_what_a_mask_hides_is_not_taken_for_air(hidden):
    counts = np.ma.array(900 * np.exp(-SCAN.tomo))
    counts[..., hidden] = 65535
    counts[..., hidden] = np.ma.masked
    assert abs(line_integrals(counts)[0] - SCAN.tomo).max() < 1e-5


def test_dead_pixels_are_counted_and_filled():
    counts, flats = SCAN.counts.astype(float), SCAN.flats.copy()
    counts[3, 1, 60], counts[4, 2, 70], counts[5, 2, 0] = 0, np.nan, np.inf
    flats[:, 0, 64] = 0
    tomo, dead = line_integrals(counts, flats, SCAN.darks)
    assert dead.sum() == 3 + 60
    np.testing.assert_allclose(tomo, SCAN.tomo, atol=0.06)


def test_a_pixel_that_dies_often_is_replaced_in_all_views():
    transmission = np.exp(-SCAN.tomo)
    transmission[:, 1, 50] = np.clip(2 * transmission[:, 1, 50] - 0.7, 0, None)
    transmission[:10, 1, 50] = 0
    tomo, _ = line_integrals(transmission, kind="transmission")
    np.testing.assert_allclose(tomo, SCAN.tomo, atol=0.06)


def test_what_data_without_flats_hold():
    noisy = SCAN.tomo + 0.05 * np.random.default_rng(0).standard_normal(SCAN.tomo.shape)
    for cut in (slice(None), slice(30, 100), slice(55, None)):
        assert guess_kind(1000 * noisy[..., cut] + 300) == "line-integrals"
        assert guess_kind(np.exp(-noisy[..., cut])) == "transmission"
        assert guess_kind(500 * np.exp(-noisy[..., cut])) == "counts"
    with pytest.raises(ValueError, match="--input-kind"):
        guess_kind(noisy - SCAN.tomo)


def test_zingers_go_and_edges_stay():
    pytest.importorskip("algotom")
    counts, flats = SCAN.counts[::5].astype(float), SCAN.flats.astype(float)
    counts[[2, 7, 9], [0, 3, 4], [5, 64, 80]] *= 3
    flats[2, 1, 50] *= 3
    tomo, _ = line_integrals(counts, flats, SCAN.darks, zinger_threshold=0.1)
    error = abs(tomo - SCAN.tomo[::5])
    assert error.max() < 0.06
    assert (error > 1e-3).sum() <= 3


@pytest.mark.parametrize(
    ("method", "views"), [("vo-all", 180), ("fw", 180), ("fw", 12), ("ti", 180)]
)
def test_stripes_are_weakened(method, views):
    pytest.importorskip("algotom")
    clean = measure(views=views, rows=1, columns=255, center=128.0).tomo
    stripes = np.zeros(255)
    stripes[[90, 120, 150, 170]] = [0.1, -0.1, 0.08, 0.1]
    left = remove_stripes(clean + stripes, method) - remove_stripes(clean, method)
    assert np.linalg.norm(np.diff(left.mean(0))) < 0.5 * np.linalg.norm(np.diff(stripes))


@pytest.mark.parametrize(("degrees", "center"), [(360, 64.0), (360, 68.5), (230, 64.0)])
def test_fan_beam_from_astra_becomes_exact_line_integrals(degrees, center):
    shapes, beta = phantoms.pebble(110), phantoms.half_turn(degrees, degrees) + 1
    beam = astra.geom_2vec(astra.create_proj_geom("fanflat", 1.5, 128, beta, 200, 100))
    beam["Vectors"][:, 2:4] += (64 - center) * beam["Vectors"][:, 4:6]
    projector = astra.create_projector("line_fanflat", beam, astra.create_vol_geom(128, 128))
    handle, fan = astra.create_sino(phantoms.image(shapes, 128), projector)
    astra.data2d.delete(handle)
    astra.projector.delete(projector)

    parallel, theta = fan_to_parallel(fan, beta, 300 / 1.5, center)
    exact = phantoms.sinogram(shapes, theta, 128, center)
    assert np.rad2deg(np.ptp(theta)) > min(degrees - 40, 358)
    assert np.linalg.norm(parallel - exact) < 0.01 * np.linalg.norm(exact)


def test_the_turns_of_a_time_series_are_rebinned_apart():
    turn = phantoms.half_turn(180, 360)
    fan = phantoms.sinogram(phantoms.pebble(48), turn, 64)
    alone, _ = fan_to_parallel(fan, turn, 300)
    together, theta = fan_to_parallel(np.vstack([fan, 2 * fan, 3 * fan]), np.tile(turn, 3), 300)
    np.testing.assert_allclose(together, np.vstack([alone, 2 * alone, 3 * alone]), atol=1e-4)
    assert theta.size == len(together)
