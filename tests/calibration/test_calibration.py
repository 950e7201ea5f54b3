"""One calibration serves every entry point, and is plain data that a user can correct."""

import json
import warnings
from pathlib import Path

import astra
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_scans import load, measure, save_exchange
from support import (
    SHAPES,
    SINOGRAM,
    SIZE,
    THETA,
    Rod,
    distance,
    error,
    noisy,
    truth,
    truth_3d,
    varied_stack,
    worst_slice,
)

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.prepare import line_integrals
from tomopy_featrec.preprocess.reader import Reader
from tomopy_featrec.recon import algorithm, blocks
from tomopy_featrec.scans import open_scan
from tomopy_featrec.volumes import read_settings

ROD = Rod(rows=8)
OFF_AXIS = ROD.scan(center=26.3) / 40
LOG = truth(phantoms.image(SHAPES, SIZE), "log")
QUICK = {"feature": "log", "projector": "simd"}


def by_chunks(tomo, theta, **options):
    scan = np.ascontiguousarray(tomo.swapaxes(0, 1))
    rows, _, columns = scan.shape
    centers, out = np.full(rows, columns / 2, "f4"), np.full((rows, columns, columns), 1e-6, "f4")
    for top in range(0, rows, 3):
        tfr.featrec(*(own[top : top + 3] for own in (scan, centers, out)), theta, **options)
    return out


def by_command(featrec, tomo, theta, flags):
    with h5py.File("a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = tomo, np.rad2deg(theta)
    featrec(f"recon a.h5 -o out.h5 --overwrite --projector simd --nsino-per-chunk 8 {flags}")
    return load("out.h5")


@pytest.mark.filterwarnings("ignore:.*negative logarithm")
@pytest.mark.parametrize(("ndim", "feature"), [(2, "log"), (3, "log"), (2, "canny")])
@pytest.mark.parametrize("tomo", [OFF_AXIS, np.exp(-OFF_AXIS)], ids=["off axis", "transmission"])
def test_every_entry_point_gives_the_same_map(featrec, tomo, ndim, feature):
    options = {**QUICK, "ndim": ndim, "feature": feature}
    found = tfr.reconstruct(tomo, THETA, **options)
    np.testing.assert_array_equal(by_chunks(tomo, THETA, **options), found)
    by_file = by_command(featrec, tomo, THETA, f"--ndim {ndim} --feature {feature}")
    np.testing.assert_array_equal(by_file, found)
    if feature == "log":
        slices = np.array([truth(image, "log") for image in ROD.volume()])
        assert distance(40 * found, truth_3d(ROD.volume(), "log") if ndim == 3 else slices) < 0.12


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_saved_calibration_gives_the_map_of_a_call_without_one(featrec, ndim):
    options = {**QUICK, "ndim": ndim}
    calibration, expected = (
        tfr.calibrate(OFF_AXIS, THETA, ndim=ndim),
        tfr.reconstruct(OFF_AXIS, THETA, **options),
    )
    calibration.save("c.json")
    assert tfr.Calibration.load("c.json") == calibration
    for own in (calibration, "c.json"):
        np.testing.assert_array_equal(
            by_chunks(OFF_AXIS, THETA, calibration=own, **options), expected
        )
    flags = f"--feature log --ndim {ndim} --calibration c.json"
    np.testing.assert_array_equal(by_command(featrec, OFF_AXIS, THETA, flags), expected)
    assert tfr.Calibration.load("out.h5") == calibration


def test_astra_finds_the_axis_and_takes_a_calibration(tmp_path):
    views = phantoms.sinogram(SHAPES, THETA, SIZE, 34.3)
    tfr.calibrate(views, THETA).replace(center=32).save(tmp_path / "c.json")
    tfr.register_astra()
    given = astra.data2d.create("-sino", astra.create_proj_geom("parallel", 1, SIZE, THETA), views)
    out, errors = astra.data2d.create("-vol", astra.create_vol_geom(SIZE)), []
    projector = astra.create_projector("linear", *map(astra.data2d.get_geometry, (given, out)))
    for more in ({}, {"calibration": str(tmp_path / "c.json")}):
        cfg = {
            "type": "FEATREC",
            "ProjectionDataId": given,
            "ReconstructionDataId": out,
            "ProjectorId": projector,
        }
        astra.algorithm.run(handle := astra.algorithm.create(cfg | {"option": QUICK | more}))
        errors.append(error(astra.data2d.get(out), LOG))
        astra.algorithm.delete(handle)
    astra.data2d.delete([given, out])
    astra.projector.delete(projector)
    assert errors[0] < 0.1 < 0.5 < errors[1]


def test_a_corrected_field_is_used_as_it_is():
    calibration = tfr.calibrate(SINOGRAM, THETA)
    assert "center          32\n" in str(calibration)
    calibration.center, calibration.weight_factor = 33.5, 3
    found = tfr.reconstruct(SINOGRAM, THETA, calibration=calibration, **QUICK)
    with pytest.warns(UserWarning, match="do not fit"):
        expected = tfr.reconstruct(SINOGRAM, THETA, 33.5, strength=3, **QUICK)
    assert distance(found, expected) < 1e-4


def test_a_corrected_axis_ends_its_warning():
    with pytest.warns(UserWarning, match="do not fit"):
        calibration = tfr.calibrate(SINOGRAM, THETA, 35)
    with pytest.warns(UserWarning, match="do not fit"):
        tfr.reconstruct(SINOGRAM, THETA, calibration=calibration, method="fbp")
    calibration.center = 32
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tfr.reconstruct(SINOGRAM, THETA, calibration=calibration, method="fbp")


def test_estimates_follow_a_corrected_kind_of_values():
    light, options = np.exp(-OFF_AXIS), {**QUICK, "ndim": 3}
    wrong = tfr.calibrate(light, THETA, 26.3, ndim=3, input_kind="line-integrals")
    found = tfr.reconstruct(
        light, THETA, calibration=wrong.replace(input_kind="transmission"), **options
    )
    assert distance(found, tfr.reconstruct(OFF_AXIS, THETA, 26.3, **options)) < 1e-3


def test_the_calibration_of_a_raw_scan_serves_its_line_integrals(featrec):
    scan = measure(center=25.4, noise=0.005)
    featrec(f"info {save_exchange('a.h5', scan)} --ndim 3 --output c.json")
    assert tfr.Calibration.load("c.json") == tfr.calibrate(open_scan("a.h5"), ndim=3)
    featrec("recon a.h5 --ndim 3 --feature log -o out.h5")
    tomo, _ = line_integrals(*open_scan("a.h5").read(slice(None)))
    found = tfr.reconstruct(tomo, THETA, feature="log", ndim=3, calibration="c.json")
    assert distance(found, load("out.h5")) < 1e-3
    assert read_settings("out.h5")["calibration"]["input_kind"] == "counts"
    assert "--overwrite" in featrec("info a.h5 --output c.json", 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"centre": 3}, "Did you mean 'center'"),
        ({"center": "left"}, "center"),
        ({"center": 99}, "off the detector"),
        ({"center": [30, 31]}, "one center"),
        ({"paganin": -1}, "paganin"),
        ({"tilt": float("nan")}, "tilt"),
        ({"input_kind": "count"}, "Did you mean 'counts'"),
        ({"featrec_calibration": 99}, "update tomopy_featrec"),
        ({"featrec_calibration": None}, "no calibration"),
    ],
)
def test_a_wrong_field_in_a_file_is_named(tmp_path, changes, message):
    stored = json.loads(Path(__file__).with_name("calibration_1.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(stored | changes | {"shape": [24, 8, 48]}))
    with pytest.raises(ValueError, match=message):
        tfr.Calibration.load(tmp_path / "c.json")


def test_version_1_opens_and_gives_its_volume():
    """That file may never be written again."""
    path = Path(__file__).with_name("calibration_1.json")
    found = tfr.reconstruct(OFF_AXIS, THETA, ndim=3, calibration=path, **QUICK)
    assert distance(40 * found, truth_3d(ROD.volume(), "log")) < 0.12


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"tomo": OFF_AXIS[::2], "theta": THETA[::2]}, "for 24 views of 48 columns"),
        ({"theta": THETA[::-1]}, "other angles"),
        ({"tomo": OFF_AXIS[:, :4]}, "of_rows"),
        ({"paganin": 2}, "leave it out"),
    ],
)
def test_a_calibration_that_does_not_fit_is_refused(other, message):
    tilted = tfr.Calibration.load(Path(__file__).with_name("calibration_1.json")).replace(tilt=0.5)
    with pytest.raises(ValueError, match=message):
        tfr.reconstruct(**{"tomo": OFF_AXIS, "theta": THETA, "calibration": tilted} | other)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_calibration_reads_no_more_rows_of_a_taller_scan(monkeypatch, ndim):
    read, lines, counts = set(), Reader.lines, []
    monkeypatch.setattr(Reader, "lines", lambda self, rows: read.update(rows) or lines(self, rows))
    for copies in (10, 100):
        tfr.calibrate(np.tile(Rod.tall(16).scan(), (1, copies, 1)), THETA, ndim=ndim)
        counts.append(len(read))
        read.clear()
    assert counts[1] < 1.3 * counts[0] < 90


def test_a_few_rows_that_leave_the_detector_are_not_missed():
    scan = np.tile(Rod(rows=1, radius=14, balls=()).scan(noise=0), (1, 400, 1))
    scan[:, 130:133] += phantoms.sinogram([phantoms.Ellipse(20, 0, 9, 3)], THETA, 48)[:, None]
    assert tfr.calibrate(noisy(scan, 0.003), THETA, 24, ndim=3).volumes[0].reach


def test_where_the_views_cannot_fix_the_axis_a_script_keeps_the_middle():
    theta = phantoms.half_turn(12, 20)
    views = noisy(phantoms.sinogram(SHAPES, theta, SIZE), 0.05)
    with pytest.warns(UserWarning, match="cannot tell where the rotation axis is"):
        assert tfr.calibrate(views, theta).center == SIZE / 2


@pytest.mark.filterwarnings("ignore:.*do not fit")
def test_a_sweep_of_centres_is_taken_as_given():
    centers = [30, 32, 34]
    found = tfr.reconstruct(SINOGRAM[:, None].repeat(3, 1), THETA, centers, **QUICK)
    assert [error(own, LOG) < 0.1 for own in found] == [False, True, False]


@pytest.mark.filterwarnings("ignore:.*cannot tell")
def test_unrelated_sinograms_get_their_own_axes_and_thresholds():
    stack, centers = varied_stack(5)
    assert tfr.calibrate(stack, THETA).center == pytest.approx(centers, abs=0.2)
    edges = tfr.reconstruct(stack, THETA, centers, feature="canny", projector="simd")
    for row, center in enumerate(centers):
        alone = tfr.reconstruct(stack[:, row], THETA, center, feature="canny", projector="simd")
        np.testing.assert_array_equal(edges[row], alone[0])


@pytest.mark.parametrize(
    "tomo",
    [
        -SINOGRAM,
        1e-3 - SINOGRAM / 50,
        phantoms.sinogram(
            [phantoms.Ellipse(0, 0, 60, 60), phantoms.Ellipse(2, 0, 40, 40, 0, -1)], THETA, SIZE
        )
        / 90,
    ],
    ids=["a negative density", "with an offset", "inside a tube"],
)
def test_line_integrals_that_are_lower_in_the_middle_stay_so(tomo):
    found = tfr.calibrate(tomo, THETA, 32)
    assert (found.input_kind, found.exposure_angle) == ("line-integrals", 0)


def test_a_half_acquisition_gets_its_grid_or_says_that_it_is_cropped():
    theta = phantoms.half_turn(41, 360)
    views = phantoms.sinogram(SHAPES, theta, 42, 10)
    assert error(tfr.reconstruct(views, theta, 10, **QUICK), LOG) < 0.15
    with pytest.warns(UserWarning, match="half acquisition.*num_gridx=64"):
        tfr.reconstruct(views, theta, 10, num_gridx=42, num_gridy=42, method="fbp")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is empty")
def test_a_saved_calibration_makes_the_blocks_of_httomo_agree(tmp_path):
    rod, rows = Rod.tall(90, 40), 90
    tomo = rod.scan(noise=0, center=np.linspace(20.2, 22.4, rows))
    tomo = noisy(tomo * np.interp(np.arange(rows), [20, 70], [1, 0.2])[:, None], 0.01)
    calibration = tfr.calibrate(tomo, THETA, ndim=3)
    assert calibration.tilt == pytest.approx(2.2, abs=0.2)
    calibration.save(tmp_path / "c.json")
    step = {"feature": "log", "calibration": str(tmp_path / "c.json")}
    pad, _ = blocks.padding(**step)
    padded = np.pad(tomo, ((0, 0), (pad, pad), (0, 0)), "edge")
    cores = [
        algorithm.featrec(
            padded[:, top : top + 30 + 2 * pad], THETA, global_index=(0, top - pad, 0),
            global_shape=tomo.shape, **step,
        )[:, pad:-pad]
        for top in range(0, rows, 30)
    ]  # fmt: skip
    whole = tfr.reconstruct(tomo, THETA, feature="log", ndim=3)
    assert worst_slice(np.concatenate(cores, 1).swapaxes(0, 1), whole) < 0.02
    with pytest.raises(ValueError, match="--ndim 2"):
        blocks.padding(ndim=2, **step)


@given(st.lists(st.floats(-9, 9), min_size=2, max_size=9), st.slices(9))
def test_a_table_of_views_is_sliced_by_view(angles, views):
    table = ViewTable.of(angles, right=np.square(angles))
    if len(angles[views]):
        assert table[views].theta.tolist() == angles[views]
        np.testing.assert_array_equal(table[views].shifts, table.shifts[views])
        assert {table[views]} == {ViewTable.of(angles[views], right=np.square(angles)[views])}
