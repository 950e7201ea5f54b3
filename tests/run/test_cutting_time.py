"""Steps, windows of time, and the warnings and errors about them."""

from argparse import ArgumentTypeError
from dataclasses import replace

import numpy as np
import pytest
from changing import SIZE, Film, filling, still, swelling
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import distance, filled

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.calibration import windows
from tomopy_featrec.calibration.windows import HALO_BY_SIZE, Series
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge.coupling import TimeCoupling
from tomopy_featrec.methods.options.timesteps import counts_from_text

pytestmark = pytest.mark.filterwarnings("error")
FILM = Film.of(filling, [8] * 4)
QUICK = {"feature": "log", "method": "fbp"}


@given(
    st.lists(st.sampled_from([5, 6, 7, 7, 90]), min_size=1, max_size=45),
    st.sampled_from(list(HALO_BY_SIZE)),
)
def test_windows_give_each_step_once_with_its_neighbours(counts, size):
    series, halo = Series(tuple(counts), size=size), HALO_BY_SIZE[size]
    step_of_view = np.repeat(np.arange(len(counts)), counts)
    assert [step for own in series.windows for step in own.own] == list(range(len(counts)))
    for window in series.windows:
        around = range(max(0, window.own.start - halo), min(len(counts), window.own.stop + halo))
        assert set(around) <= set(window.steps)
        assert len(window.steps) <= size + 1
        assert np.array_equal(window.views, np.flatnonzero(np.isin(step_of_view, window.steps)))
        assert np.array_equal(window.timesteps, step_of_view[window.views])
        assert replace(series, timestep=window.own[0]).windows[0].steps == window.steps


@given(st.integers(0, 100))
def test_the_coupling_reaches_the_proximal_map_of_its_penalty(seed):
    """Its dual problem is one of bounded least squares, which SciPy solves."""
    rng, pairs = np.random.default_rng(seed), np.array([(0, 1), (1, 2), (2, 3), (0, 3)])
    start, step_sizes, costs = rng.normal(size=4), rng.uniform(0.5, 2, 4), rng.uniform(0, 0.5, 4)
    images = filled(np.tile(start[:, None, None, None], (1, 2, 2, 1)))
    coupling = TimeCoupling(images.shape, pairs, costs[:, None], False, Team())
    coupling.reweight(filled(0 * images), np.ones(1))
    coupling.set_step_sizes(step_sizes[:, None])
    for _ in range(200):
        coupling.pull_together(images)
    pulls, root = (np.eye(4)[pairs[:, 0]] - np.eye(4)[pairs[:, 1]]).T, np.sqrt(step_sizes)
    dual = optimize.lsq_linear(root[:, None] * pulls, -start / root, (-costs, costs), "bvls").x
    np.testing.assert_allclose(images[:, 1, 1, 0], start + step_sizes * (pulls @ dual), atol=1e-3)


@pytest.mark.slow
def test_windows_leave_no_seams(monkeypatch):
    film = Film.of(filling, [7] * 16)
    options = {"feature": "log", "views_per_timestep": 7}
    divided = tfr.reconstruct(film.tomo, film.theta, **options)
    whole = Series((7,) * 16, size=16)
    monkeypatch.setitem(windows.HALO_BY_SIZE, 16, 0)
    monkeypatch.setattr(Series, "windows", whole.windows)
    undivided = tfr.reconstruct(film.tomo, film.theta, **options)
    assert 0 < max(map(distance, divided, undivided)) < 0.05


@pytest.mark.slow
def test_a_small_budget_takes_smaller_windows(caplog):
    caplog.set_level("INFO")
    film = Film.of(filling, [8] * 10)
    options = {"feature": "log", "views_per_timestep": 8, "projector": "simd"}
    small = tfr.reconstruct(film.tomo, film.theta, memory_gb=0.0015, **options)
    assert "solving only" in caplog.text
    assert 0 < distance(small, tfr.reconstruct(film.tomo, film.theta, **options)) < 0.06
    with pytest.raises(MemoryError, match=r"in 3 time steps needs .* Raise memory_gb"):
        tfr.reconstruct(film.tomo, film.theta, memory_gb=1e-5, **options)


@pytest.mark.parametrize(
    ("text", "counts"), [("10", 10), ("150,10,10", (150, 10, 10)), ("9, 4x3", (9, 4, 4, 4))]
)
def test_counts_on_the_command_line(text, counts):
    assert counts_from_text(text) == counts
    with pytest.raises(ArgumentTypeError, match="such as 150,10x7"):
        counts_from_text(f"{text}x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"views_per_timestep": 0}, "must be positive"),
        ({"views_per_timestep": 2.5}, "whole number"),
        ({"views_per_timestep": []}, "a count for each"),
        ({"views_per_timestep": [8, -8]}, "each count"),
        ({"views_per_timestep": 40}, "asks for 40 views, but the scan has only 32"),
        ({"views_per_timestep": [30, 8]}, "asks for 38 views"),
        ({"views_per_timestep": 8, "timestep": 4}, "from 0 to 3"),
        ({"timestep": 0}, "Give views_per_timestep"),
        ({"feature": "change"}, "Give views_per_timestep"),
        ({"feature": "change", "views_per_timestep": 32}, "two time steps or more"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        tfr.reconstruct(FILM.tomo, FILM.theta, **options)


@pytest.mark.parametrize(
    ("counts", "steps", "named"), [(10, 3, "Views 30 to 31 are"), ([16, 15], 2, "View 31 is")]
)
def test_views_that_are_left_over_are_named(counts, steps, named):
    with pytest.warns(UserWarning, match=f"{named} left over"):
        film = tfr.reconstruct(FILM.tomo, FILM.theta, views_per_timestep=counts, **QUICK)
    assert film.shape == (steps, 1, SIZE, SIZE)


def test_steps_that_cover_a_short_arc_get_a_warning():
    theta = phantoms.half_turn(60)
    with pytest.warns(UserWarning, match="covers only 30 of 180 degrees"):
        tfr.reconstruct(
            phantoms.sinogram(still(0), theta, SIZE), theta, views_per_timestep=10, **QUICK
        )


@pytest.mark.parametrize("method", ["edge", "fbp"])
def test_a_step_without_views_is_no_change(method):
    film, mask = Film.of(still, [24] * 5), (np.arange(120) // 24 != 2)[:, None, None]
    options = {"feature": "change", "method": method, "views_per_timestep": 24}
    with pytest.warns(UserWarning, match="time step 2 is empty"):
        assert (
            abs(tfr.reconstruct(film.tomo, film.theta, mask=mask, **options)).max() < 0.2
        )  # of 0.5


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.slow
def test_a_whole_window_without_views_does_not_stop_the_others(ndim):
    film, mask = Film.of(still, [8] * 14, rows=3), (np.arange(112) >= 80)[:, None, None]
    options = {"feature": "log", "ndim": ndim, "views_per_timestep": 8}
    with pytest.warns(UserWarning, match="time step 0, 1, 2"):
        result = tfr.reconstruct(film.tomo, film.theta, mask=mask, **options)
    assert not result[:10].any()
    assert film.errors(result)[10:].max() < 0.1


def test_a_step_without_views_is_empty_and_not_made_up():
    mask = (np.arange(32) // 8 != 2)[:, None, None]
    with pytest.warns(UserWarning, match="time step 2 is empty"):
        film = tfr.reconstruct(
            FILM.tomo, FILM.theta, feature="log", mask=mask, views_per_timestep=8
        )
    assert not film[2].any()
    assert np.delete(FILM.errors(film), 2).max() < 0.3


@pytest.mark.parametrize("interlaced", [True, False])
@pytest.mark.parametrize("shapes_at", [lambda step: filling(2 * step), swelling])
@pytest.mark.slow
def test_several_turns_of_a_changing_sample_get_a_warning(shapes_at, interlaced):
    film = Film.of(shapes_at, [16] * 6, interlaced=interlaced)
    with pytest.warns(UserWarning, match="views_per_timestep") as warned:
        tfr.reconstruct(film.tomo, film.theta)
    assert len(warned) == 1


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("interlaced", [True, False])
@pytest.mark.slow
def test_several_turns_of_a_still_sample_get_none(interlaced, noise):
    film = Film.of(still, [16] * 6, noise=noise, interlaced=interlaced)
    assert film.errors([tfr.reconstruct(film.tomo, film.theta, feature="log")] * 6).max() < 0.25


def test_a_wrong_axis_does_not_pass_for_a_change():
    with pytest.warns(UserWarning, match=r"axis from 24.80 to (23\.[89]|24\.[01])"):
        tfr.reconstruct(FILM.tomo, FILM.theta, 24.8, views_per_timestep=8)
