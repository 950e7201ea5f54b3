"""How much is solved: no air, nothing twice without need, and nothing three times."""

import numpy as np
import pytest
from support import THETA, Rod, distance, noisy, truth_3d, worst_slice

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.calibration.reach import with_reach, with_reaches
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge import constants, iteration
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.preprocess.rows import calibrated_slice
from tomopy_featrec.preprocess.sinogram.raw import RawSinogram

OPTIONS = {"feature": "log", "projector": "simd", "ncore": 1}


@pytest.fixture
def solves(monkeypatch):
    """The shape of the images in each solve."""
    shapes, fista = [], iteration.fista
    monkeypatch.setattr(
        iteration, "fista", lambda *given: shapes.append(given[2].shape) or fista(*given)
    )
    return shapes


def run_alone(solves, scan, theta, **options):
    """Reconstruct, and forget the trial solves of the calibration."""
    calibration = tfr.calibrate(scan, theta, refine=False, ndim=options["ndim"])
    solves.clear()
    return tfr.reconstruct(scan, theta, calibration=calibration, **options)


def test_a_slab_leaves_out_zingers_that_only_its_residual_shows_in_one_solve(solves, monkeypatch):
    monkeypatch.setattr(
        "tomopy_featrec.preprocess.faults.screening.find_zingers", lambda v, _: v > np.inf
    )
    rod, rng = Rod(), np.random.default_rng(0)
    clean = rod.scan()
    spoilt, hit = clean.copy(), (rng.integers(24, size=20), np.arange(20), rng.integers(8, 40, 20))
    spoilt[hit] -= 0.3 * clean.max()
    found = run_alone(solves, spoilt, THETA, ndim=3, **OPTIONS)
    assert len(solves) == 1
    expected = truth_3d(rod.volume(), "log")
    best, worst = (
        distance(tfr.reconstruct(scan, THETA, ndim=3, mend=mend, **OPTIONS), expected)
        for scan, mend in ((clean, True), (spoilt, False))
    )
    assert distance(found, expected) < 1.15 * best < 0.6 * worst


@pytest.mark.parametrize("ndim", [2, 3])
def test_rows_of_air_are_not_solved(solves, ndim):
    sample = Rod(rows=8).scan(noise=0)
    scan = noisy(np.pad(sample, ((0, 0), (16, 16), (0, 0))), 0.003)
    heard = set()
    found = run_alone(
        solves, scan, THETA, ndim=ndim, callback=lambda row, *_: heard.add(row), **OPTIONS
    )
    assert heard == set(range(40))
    assert sum(shape[2] for shape in solves) <= (8 if ndim == 2 else 20)
    volume = np.pad(Rod(rows=8).volume(), ((16, 16), (0, 0), (0, 0)))
    assert not found[:6].any()
    if ndim == 3:
        assert distance(found, truth_3d(volume, "log")) < 0.08


@pytest.mark.parametrize("exposure_angle", [None, THETA[1]])
def test_skipping_the_corners_changes_next_to_nothing(monkeypatch, exposure_angle):
    scan = Rod(rows=6, size=112, radius=54).scan()
    options = {**OPTIONS, "ndim": 3, "exposure_angle": exposure_angle}
    quick = tfr.reconstruct(scan, THETA, **options)
    monkeypatch.setattr(constants, "CORNER_MARGIN", np.inf)
    assert 0 < worst_slice(quick, tfr.reconstruct(scan, THETA, **options)) < 0.02


def jittered(scan, pixels):
    shifts = np.rint(np.random.default_rng(0).normal(0, pixels, len(scan))).astype(int)
    return np.stack([np.roll(view, k, -1) for view, k in zip(scan, shifts, strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("fault", ["jitter", "beyond the detector", "gain", "order"])
def test_views_that_do_not_fit_are_solved_twice_at_most_on_the_usual_grid(solves, fault, ndim):
    theta, rng = half_turn(60), np.random.default_rng(0)
    scan = Rod(rows=4, size=128, radius=57).scan(theta)
    scan = {
        "jitter": jittered(scan, 1.5),
        "beyond the detector": jittered(scan, 8),
        "gain": scan * rng.uniform(0.5, 1.5, (60, 1, 1)),
        "order": rng.permutation(scan),
    }[fault]
    run_alone(solves, scan, theta, ndim=ndim, **OPTIONS)
    # A slice that seems truncated first has its outline solved, in binned views on a wide grid.
    own = solves[fault == "beyond the detector" and ndim == 2 :]
    assert {shape[:2] for shape in own} == {(128, 128)}
    assert len(own) <= 2


def test_slices_share_the_solve_of_their_outlines_and_keep_their_own_reach(solves):
    radii = 36, 60, 36, 90
    rows = [phantoms.sinogram(phantoms.porous(r, 9, 0, [-1]), THETA, 48) for r in radii]
    slices = [calibrated_slice(RawSinogram(row, row == row, THETA, 24.0)) for row in rows]
    together = [row.estimates.reach for row in with_reaches(slices, Team())]
    assert len(solves) == 1
    assert together == [with_reach(row).estimates.reach for row in slices]
    assert min(np.multiply(together, 24) - radii) > -10  # each grid about holds its sample
    assert together[0] < together[3]


@pytest.mark.slow
def test_jitter_beyond_the_detector_is_still_named():
    theta = half_turn(60)
    scan = jittered(Rod(rows=1, size=128, radius=57).scan(theta), 8)
    with pytest.warns(UserWarning, match="jitter"):
        tfr.reconstruct(scan, theta, **OPTIONS)
