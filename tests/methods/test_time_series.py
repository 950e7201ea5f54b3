"""A series in memory: its accuracy, its features, and what it must not mend away."""

import numpy as np
import pytest
from changing import PORES, ROD, SIZE, Film, filling, still, swelling
from scipy import ndimage
from support import distance, error, propagated, swept, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.calibration import grid

pytestmark = pytest.mark.filterwarnings("error")
FILLING = Film.of(filling, [6] * 6)


def solved(film, feature="log", **options):
    counts = film.counts
    return tfr.reconstruct(
        film.tomo, film.theta, feature=feature, views_per_timestep=counts, **options
    )


def alone(film, feature="log", **options):
    steps = map(film.step, range(len(film.counts)))
    return np.array([tfr.reconstruct(*step, feature=feature, **options) for step in steps])


@pytest.mark.parametrize("ndim", [2, 3])
def test_what_stays_gains_from_all_steps_and_each_knows_its_error(ndim):
    film, record = Film.of(filling, [8] * 6, rows=4), []
    errors = film.errors(solved(film, ndim=ndim, record=record))
    assert errors.max() < 0.4 * film.errors(alone(film, ndim=ndim)).mean()
    assert [(own.timestep, own.slice) for own in record] == list(np.ndindex(6, 4))
    estimates = np.array([own.error for own in record if own.slice == 2])
    assert np.all((errors / 2 < estimates) & (estimates < 2.5 * errors))
    assert len(set(estimates)) == 6
    assert len({own.noise for own in record if own.slice == 2}) == 1


@pytest.mark.slow
def test_a_full_scan_serves_steps_whose_angles_repeat_even_in_a_later_window():
    film = Film.of(lambda step: filling(step // 3), [60] + [5] * 13, interlaced=False)
    without = Film.of(lambda step: filling(step // 3), [5] * 8, interlaced=False)
    assert film.errors(solved(film)).max() < 0.3 * without.errors(solved(without)).min()


@pytest.mark.slow
def test_what_moves_is_no_worse_than_alone():
    film = Film.of(swelling, [12] * 5)
    assert film.errors(solved(film)).mean() < 1.05 * film.errors(alone(film)).mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    "visitor",
    [phantoms.Ellipse(0, 0, 1.5, 1.5, density=3), PORES[7]._replace(density=0.6)],
    ids=["a grain on the axis, like a stripe", "a drop"],
)
def test_what_shows_in_one_step_neither_fades_nor_leaks_nor_is_mended(visitor):
    film, record = Film.of(lambda k: still(k) + [visitor] * (k == 2), [8] * 5), []
    smooth = solved(film, "gaussian", record=record)[:, 0]
    shape = truth(film.images[2] - film.images[0], "gaussian")
    shown = ((smooth - smooth[0]) * shape).sum(axis=(1, 2)) / (shape**2).sum()
    np.testing.assert_allclose(shown, [0, 0, 1, 0, 0], atol=0.1)
    assert not any(own.mended for own in record)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.slow
def test_a_sample_that_is_there_for_one_step_is_not_taken_for_air(ndim):
    nothing = [ROD._replace(density=0)]
    film = Film.of(
        lambda k: [PORES[0]._replace(density=1)] if k == 1 else nothing, [12] * 5, 3, 0.05
    )
    log = solved(film, ndim=ndim)[:, 1]
    assert error(log[1], truth(film.images[1], "log")) < 0.25
    assert np.linalg.norm(log[[0, 2, 3, 4]]) < 0.2 * np.linalg.norm(log[1])


@pytest.mark.slow
def test_stripes_and_zingers_are_mended():
    film, record = Film.of(filling, [8] * 6), []
    tomo = film.tomo + 3.0 * np.isin(np.arange(SIZE), [12, 31])
    tomo[[5, 20, 41], 0, [15, 22, 36]] += 20
    tomo[27] = 0
    spoilt = solved(film._replace(tomo=tomo), record=record)
    assert film.errors(spoilt).mean() < 1.5 * film.errors(solved(film)).mean()
    assert [own.mended.views for own in record] == [(), (), (), (27,), (), ()]
    assert all(own.mended.stripes >= 2 for own in record)


@pytest.mark.parametrize("method", ["fbp", "l1", "tv"])
@pytest.mark.slow
def test_the_other_methods_take_each_step_alone(method):
    film = Film.of(filling, [10, 14, 10], noise=0)
    options = {"method": method, "mend": False} | ({} if method == "fbp" else {"lam": 0.02})
    assert distance(solved(film, **options), alone(film, **options)) < 0.02


@pytest.mark.slow
def test_a_start_value_for_each_step():
    options = {"method": "tv", "num_iter": 1}
    film = Film.of(filling, [10] * 2)
    start = solved(film, method="tv")
    assert distance(solved(film, init=start, **options), start) < 0.05
    assert distance(solved(film, init=start[::-1], **options), start) > 0.05


@pytest.mark.parametrize("method", ["edge", "fbp"])
def test_change_is_the_derivative_of_the_smoothed_image(method):
    smooth, change = solved(FILLING, ["gaussian", "change"], method=method)
    np.testing.assert_allclose(change, np.gradient(smooth, axis=0), atol=1e-5)
    np.testing.assert_allclose(solved(FILLING, "change", method=method, timestep=3), change[3])
    if method == "edge":
        true = np.gradient(ndimage.gaussian_filter(FILLING.images, (0, 1.3, 1.3)), axis=0)
        assert distance(change[:, 0], true) < 0.25


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.slow
def test_one_step_is_that_of_the_film_on_any_number_of_cores(ndim):
    film, features = Film.of(filling, [6] * 4, rows=3), ["gradient", "canny"]
    gradient, edges = solved(film, features, ndim=ndim, ncore=2)
    assert gradient.shape == (4, ndim, 3, SIZE, SIZE)
    single = solved(film, features, ndim=ndim, ncore=1, timestep=2)
    np.testing.assert_array_equal(single[0], gradient[2])
    np.testing.assert_array_equal(single[1], edges[2])


def test_a_slice_of_a_series_ignores_the_others():
    film = Film.of(filling, [6] * 3, rows=3)
    first = film._replace(tomo=film.tomo[:, :1])
    np.testing.assert_array_equal(
        solved(first, projector="simd"), solved(film, projector="simd")[:, :1]
    )


def test_the_thresholds_of_edges_hold_across_time():
    """In the last step a dense grain arrives, and its streaks would hide the faint pores."""
    faint = [ROD, *(pore._replace(density=-0.25) for pore in PORES[:5])]
    grain = phantoms.Ellipse(14, 8, 3, 3, density=12)
    film = Film.of(lambda k: faint + [grain] * (k == 4), [60] * 5, noise=0.001)
    gradient, edges = solved(film, ["gradient", "canny"], method="fbp")
    pores = np.s_[0, 20:34, 12:28]
    assert tfr.canny(gradient[4])[pores].sum() < 0.5 * edges[0][pores].sum()
    assert edges[4][pores].sum() > 0.9 * edges[0][pores].sum()


@pytest.mark.slow
def test_a_fly_scan():
    angle = np.pi / 12
    film = Film.of(
        filling, [8] * 5, project=lambda shapes, theta: swept(shapes, theta, angle, SIZE)
    )
    modelled, ignored = (film.errors(solved(film, exposure_angle=own)) for own in (angle, 0))
    assert modelled.max() < 0.7 * ignored.min()


@pytest.mark.slow
def test_phase_contrast():
    def soft(shapes, theta):
        return ndimage.gaussian_filter1d(phantoms.sinogram(shapes, theta, SIZE), 0.8) * 1e-3

    film = Film.of(filling, [8] * 5, rows=3, noise=0, project=soft)
    images = ndimage.gaussian_filter(film.images, (0, 0.8, 0.8)) * 1e-3
    film = film._replace(tomo=propagated(film.tomo, 3, 50_000), images=images)
    assert film.errors(solved(film, paganin=3)).max() < 0.2


@pytest.mark.slow
def test_blurred_noise_is_found_from_all_steps():
    film, record = Film.of(filling, [10] * 8, noise=0), []
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=film.tomo.shape), 2)
    solved(film._replace(tomo=film.tomo + noise), record=record)
    # White noise of 0.5 disturbs edges as much, while the finest scale has next to none.
    # The change raises the estimate, but the air limits that to about twice.
    assert 0.35 < record[0].noise < 1.1


@pytest.mark.slow
@pytest.mark.parametrize(("widest", "most"), [(960, 0.15), (128, 0.25)], ids=["one grid", "two"])
def test_local_tomography(monkeypatch, widest, most):
    monkeypatch.setattr(grid, "_WIDEST_GRID", widest)

    def wide(step):
        return [phantoms.Ellipse(3, -2, 40, 40), *filling(step)[1:]]

    film, record = Film.of(wide, [10] * 5, noise=0.001), []
    assert film.errors(solved(film, record=record)).max() < most
    assert all(own.truncated and own.noise < 0.5 for own in record)


@pytest.mark.slow
def test_the_still_spheres_do_not_seem_to_change(shared_data):
    views = np.concatenate([np.arange(2 * step, 375, 15) for step in range(6)])
    tomo, theta = np.load(shared_data / "spheres_all_views.npy")[views, 11], views * 2 * np.pi / 375
    image, change = tfr.reconstruct(
        tomo, theta, feature=["gaussian", "change"], views_per_timestep=25
    )
    assert change.std() < 0.005 * image.max()
    assert abs(change).max() < 0.15 * image.max()
