"""Fly scans and phase contrast in the command: its flags, and what files state."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from made_scans import Measured, distance, load, save_exchange, save_nxtomo
from support import SHAPES, SIZE, THETA, propagated, soft_rod, swept

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.io.volumes import hdf5
from tomopy_featrec.scans import open_scan
from tomopy_featrec.volumes import read_settings

LINE = "recon a.h5 --rotation-axis 32 --feature log --projector simd"
INSTRUMENT = "measurement/instrument"
SPEED = "process/acquisition/rotation/speed"
FRINGED = propagated(soft_rod()[0], 4, 30_000)
# At 20 keV, 50 mm and pixels of 1.5 µm, this delta / beta makes the filter 4 pixels long.
RATIO = 4 * np.pi * (4 * 1.5) ** 2 / (6.1992e-5 * 5e4)


def measured(tomo, theta=THETA):
    beam = np.full((1, *tomo.shape[1:]), 3e4, np.float32)
    return Measured(
        (beam * np.exp(-tomo)).astype(np.float32), beam, 0 * beam, np.rad2deg(theta), tomo
    )


def state(path, values):
    with h5py.File(path, "a") as file:
        for name, value in values.items():
            file[name], *unit = value if isinstance(value, tuple) else (value,)
            if unit:
                file[name].attrs["units"] = unit[0]


def save_fly_scan(share, stated):
    theta = phantoms.half_turn(18)
    tomo = swept(SHAPES, theta, share * theta[1])[:, None] / SIZE
    state(save_exchange("a.h5", measured(tomo, theta)), stated)
    return tomo, theta


def chosen(path="out.h5"):
    return read_settings(path)["chosen"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "stated"),
    [
        ("--exposure-angle 10", {}),
        ("--exposure-angle step", {}),
        ("", {f"{INSTRUMENT}/detector/exposure_time": 0.05, SPEED: 200}),
        ("", {f"{INSTRUMENT}/detector/exposure_time": (50, "ms"), SPEED: (-200, "deg/s")}),
        (
            "",
            {f"{INSTRUMENT}/detector/{name}": 0.05 for name in ("exposure_time", "acquire_period")},
        ),
    ],
)
def test_the_exposure_angle_comes_from_a_flag_or_from_the_file(featrec, flags, stated):
    tomo, theta = save_fly_scan(1, stated)
    said = featrec(f"{LINE} {flags} -o out.h5")
    assert "10 degrees in each exposure" in said
    assert "middle of its exposure" in said
    assert ("from the file" in said) == bool(stated)
    assert "warning" not in said
    expected = tfr.reconstruct(tomo, theta, feature="log", exposure_angle=theta[1])
    assert distance(load("out.h5"), expected) < 0.02


def test_the_period_of_a_golden_step_scan_is_no_fly_scan(featrec):
    theta = np.arange(21) * np.pi * (3 - 5**0.5)
    save_exchange("a.h5", measured(phantoms.sinogram(SHAPES, theta, SIZE)[:, None] / SIZE, theta))
    times = {"exposure_time": 0.05, "acquire_period": 0.06}
    state("a.h5", {f"{INSTRUMENT}/detector/{name}": value for name, value in times.items()})
    said = featrec(f"{LINE} -o out.h5")
    assert "step scan" in said
    assert "warning" not in said


def test_step_is_that_of_the_scan_as_saved(featrec):
    save_fly_scan(1, {})
    featrec(f"{LINE} --exposure-angle step --proj-step 2 --num-iter 2 -o out.h5")
    assert chosen()["exposure_angle"] == pytest.approx(np.deg2rad(10))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "stated", "words", "is_modelled"),
    [
        ("", {f"{INSTRUMENT}/detector/acquire_period": 0.05}, "refuted by left-out views", False),
        ("", {SPEED: 900}, "exceeds the step", False),
        ("", {SPEED: 200}, "warning: left-out views are sharper", True),
        ("--exposure-angle 0", {SPEED: 200}, "", False),
        ("--method fbp", {SPEED: 200}, "", False),
    ],
)
def test_a_step_scan_whose_file_suggests_otherwise(featrec, flags, stated, words, is_modelled):
    save_fly_scan(0, {f"{INSTRUMENT}/detector/exposure_time": 0.05, **stated})
    assert words in featrec(f"{LINE} {flags} -o out.h5")
    assert ("exposure_angle" in chosen()) == is_modelled


@pytest.mark.parametrize(
    "flags",
    [
        "--paganin 4",
        "--paganin auto",
        f"--delta-beta {RATIO}",
        f"--delta-beta {RATIO / 2} --energy 40 --propagation-distance 200",
        f"--retrieve-phase-method paganin --retrieve-phase-alpha {1 / (4 * np.pi**2 * RATIO)}",
    ],
)
def test_each_way_to_give_the_filter(featrec, flags):
    stated = {"monochromator/energy": 20_000, "sample_motor_stack/detector_distance": 50}
    state(
        save_exchange("a.h5", measured(FRINGED)),
        {f"{INSTRUMENT}/{k}": v for k, v in stated.items()},
    )
    said = featrec(f"{LINE} {flags} --pixel-size 1.5 --method fbp --nsino-per-chunk 5 -o out.h5")
    assert "warning" not in said
    length = chosen()["paganin"]
    assert length == pytest.approx(4, rel=0.05 if "auto" in flags else 1e-4)
    expected = tfr.reconstruct(FRINGED, THETA, feature="log", method="fbp", paganin=length)
    assert distance(load("out.h5"), expected) < 0.02


def test_nxtomo_states_its_beam_and_its_exposure(tmp_path):
    path = save_nxtomo(tmp_path / "a.nx", measured(FRINGED), "entry")
    stated = {
        "line/beam/incident_energy": (3.2044e-15, "J"),
        "line/pco/distance": 0.3,
        "rock/propagation_distance": (5, "cm"),
        "line/pco/count_time": [0.2, 0.1, 0.1, 0.1],
        "line/pco/frame_time": (125, "ms"),
    }
    state(path, {f"entry/{name}": value for name, value in stated.items()})
    assert open_scan(path).acquisition[:4] == pytest.approx((20, 50, 0.1, 0.125), rel=1e-4)


def test_chosen_rows_and_binning_are_filtered_as_part_of_the_whole_frames(featrec):
    clean = soft_rod()[0]
    save_exchange("a.h5", measured(propagated(clean, 4)))
    save_exchange("clean.h5", measured(clean))
    flags = "--start-row 4 --end-row 8 --binning 1 --method fbp"
    featrec(f"{LINE} {flags} --paganin 4 -o out.h5")
    featrec(f"{LINE.replace('a.h5', 'clean.h5')} {flags} -o expected.h5")
    assert distance(load("out.h5"), load("expected.h5")) < 0.03


@pytest.mark.slow
def test_a_resumed_run_keeps_the_filter_and_the_exposure(featrec, monkeypatch):
    save_exchange("a.h5", measured(FRINGED))
    line, write = f"{LINE} --paganin auto --exposure-angle 2 --nsino-per-chunk 4", hdf5.write

    def fail_late(volume, layout, step, start, features):
        if start == 8:
            raise OSError("no room")
        write(volume, layout, step, start, features)

    featrec(f"{line} -o whole.h5")
    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "write", fail_late)
        featrec(f"{line} -o out.h5", 1)
    assert "paganin" in featrec(f"{line} --paganin 3 -o out.h5 --resume", 1)
    featrec(f"{line} -o out.h5 --resume")
    np.testing.assert_array_equal(load("out.h5"), load("whole.h5"))


@pytest.mark.slow
def test_a_cluster_gives_the_same_for_a_wide_sample_with_both(featrec):
    distributed = pytest.importorskip("distributed")
    save_exchange("a.h5", measured(FRINGED[..., 16:48]))
    line = "recon a.h5 --rotation-axis 16 --paganin 4 --exposure-angle 3 --ndim 3 --num-iter 8"
    featrec(f"{line} -o local.h5")
    local = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with local:
        featrec(f"{line} --scheduler {local.scheduler_address} -o out.h5")
    assert distance(load("out.h5"), load("local.h5")) < 1e-4


@pytest.mark.slow
def test_undeclared_fringes_are_named_by_recon_and_info(featrec):
    save_exchange("a.h5", measured(FRINGED))
    assert "with paganin=3.9" in featrec(f"{LINE} --method fbp -o out.h5")
    assert "with paganin=3.9" in featrec("info a.h5 --rotation-axis 32 --method fbp")
    silenced = featrec(f"{LINE} --method fbp --retrieve-phase-method none --energy 20 -o none.h5")
    assert "paganin" not in silenced.lower()


def test_try_shows_filters_around_the_likely_one(featrec, monkeypatch):
    save_exchange("a.h5", measured(FRINGED))
    drawn = {}

    def keep(panels, *_, **__):
        drawn.update(panels)
        return b""

    monkeypatch.setattr("tomopy_featrec.cli.trial.contact_sheet", keep)
    featrec("try a.h5 --rotation-axis 32 --vary paganin --feature log --method fbp")
    lengths = [float(label.split()[1]) for label in drawn if "paganin" in label]
    assert (lengths[0], lengths[4]) == pytest.approx((0, 4), abs=0.2)
    assert (np.diff([image.std() for image in drawn.values()][:-1]) < 0).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--delta-beta 300", "give --energy and --propagation-distance and --pixel-size"),
        ("--delta-beta 300 --energy 20000", "in keV"),
        ("--delta-beta 300 --paganin 4", "only one of"),
        ("--energy 20", "also give"),
        ("--retrieve-phase-method paganin", "also give"),
        ("--retrieve-phase-method none --paganin 3", "turns the filter off"),
        ("--delta-beta 900 --energy 9 --propagation-distance 9e3 --pixel-size 1", "pixels long"),
        (
            "--delta-beta 9 --energy 20 --propagation-distance 0.05 --pixel-size 9",
            "distances in mm",
        ),
        ("--exposure-angle 180", "cannot be right"),
    ],
)
def test_refusals(featrec, flags, words):
    save_exchange("a.h5", measured(FRINGED))
    assert words in featrec(f"{LINE} {flags} -o out.h5", 1)
    assert not Path("out.h5").exists()
