"""A series from file to file."""

import re
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from changing import SIZE, Film, filling, still
from made_scans import distance, load, save_exchange, save_nxtomo
from PIL import Image
from plyfile import PlyData

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.io.volumes.journal import Journal
from tomopy_featrec.volumes import read_settings

SHORT, LONG = (Film.of(filling, [6] * steps, rows=3).measured() for steps in (4, 13))
LINE = "recon a.h5 --views-per-timestep 6 --rotation-axis 24"


def in_memory(scan, **options):
    return tfr.reconstruct(scan.tomo, np.deg2rad(scan.degrees), views_per_timestep=6, **options)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.slow
def test_hdf5_has_a_time_axis(featrec, ndim):
    save_exchange("a.h5", LONG)
    said = featrec(f"{LINE} --ndim {ndim} --feature gradient,change --num-iter 20 -o out.h5")
    expected = in_memory(LONG, ndim=ndim, feature=["gradient", "change"], num_iter=20)
    for name, own in zip(("gradient", "change"), expected, strict=True):
        assert distance(load("out.h5", f"features/{name}"), own) < 1e-3
    with h5py.File("out.h5") as file:
        assert file["exchange/data"].attrs["axes"] == "t:component:z:y:x"
        assert list(file["entry/change"].attrs["axes"]) == ["t", "z", "y", "x"]
        assert (file["entry/change/t"][-1], file["entry/change/t"].attrs["units"]) == (12, "step")
    settings = read_settings("out.h5")
    assert (settings["featrec_format"], settings["chosen"]["timesteps"]["views"]) == (3, [6] * 13)
    assert settings["plan"]["timestep"] == np.repeat(range(13), 3).tolist()
    errors = settings["findings"]["error_by_timestep"]
    assert errors["change"] == [None] * 13
    assert f"highest in time step {np.argmax(errors['gradient'])}" in said


def test_one_step_is_stored_as_an_ordinary_result(featrec):
    scan = LONG._replace(counts=LONG.counts.copy())
    scan.counts[62] = 100  # no beam
    save_exchange("a.h5", scan)
    line = f"{LINE} --feature log --method fbp"
    featrec(f"{line} -o film.h5")
    featrec(f"{line} --timestep 10 -o step.h5")
    np.testing.assert_array_equal(load("step.h5"), load("film.h5")[10])
    film, step = read_settings("film.h5"), read_settings("step.h5")
    assert step["featrec_format"] == 1
    assert film["findings"]["views_left_out"] == step["findings"]["views_left_out"] == [62]


@pytest.mark.slow
def test_steps_count_the_chosen_views_and_keep_their_mask(featrec):
    save_exchange("a.h5", LONG)
    mask = np.random.default_rng(0).random(LONG.counts.shape) > 0.1
    np.save("mask.npy", mask)
    featrec(f"{LINE} --start-proj 6 --mask mask.npy --feature log --method fbp -o out.h5")
    later = LONG._replace(tomo=LONG.tomo[6:], degrees=LONG.degrees[6:])
    expected = in_memory(later, feature="log", method="fbp", mask=mask[6:])
    assert distance(load("out.h5"), expected) < 1e-3


def with_period(path):
    with h5py.File(save_exchange(path, SHORT), "a") as file:
        file["measurement/instrument/detector/acquire_period"] = 0.5


def with_speed(path):
    with h5py.File(
        save_exchange(path, Film.of(still, [6] * 4, 3, interlaced=False).measured()), "a"
    ) as file:
        file["process/acquisition/rotation/speed"] = 60.0
        file["exchange/theta"][...] %= 360


def with_stamps(path):
    with h5py.File(save_exchange(path, SHORT), "a") as file:
        file["defaults/NDArrayTimeStamp"] = 9e8 + np.r_[-9, 0.5 * np.arange(24)]
        file["defaults/HDF5FrameLocation"] = [b"/exchange/data_white"] + [b"/exchange/data"] * 24


def with_start_times(path):
    with h5py.File(save_nxtomo(path, SHORT), "a") as file:
        detector = file["scan 7/line/pco"]
        detector["start_time"] = 500 * np.cumsum(detector["image_key_control"][()] == 0)
        detector["start_time"].attrs["units"] = "ms"


@pytest.mark.parametrize("save", [with_period, with_speed, with_stamps, with_start_times])
def test_the_times_come_from_the_scan(featrec, save):
    save("a.h5")
    featrec(f"{LINE} --method fbp -o out.h5")
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["process/time"], [1.25, 4.25, 7.25, 10.25])
        assert file["process/time"].attrs["units"] == "s"


@pytest.mark.draws
@pytest.mark.slow
def test_tiffs_are_hyperstacks_beside_a_strip_a_film_and_meshes(featrec):
    with_period("a.h5")
    line = f"{LINE} --ndim 3 --feature log,canny --pixel-size 2 --mesh out/pores.ply -o out"
    featrec(line)
    featrec(f"{line} --overwrite")  # it knows all of its files again
    log, edges = in_memory(SHORT, ndim=3, feature=["log", "canny"])
    with tifffile.TiffFile("out/log/log.tif") as stack:
        assert stack.series[0].axes == "TZYX"
        assert (stack.imagej_metadata["finterval"], stack.imagej_metadata["spacing"]) == (3, 2)
        assert distance(stack.asarray(), log) < 1e-3
    assert np.mean(tifffile.imread("out/canny/canny.tif") != edges) < 1e-3
    with Image.open("out/preview.gif") as film, Image.open("out/preview.png") as strip:
        assert film.n_frames == 4
        assert strip.width > strip.height
    meshes = sorted(Path("out").glob("*.ply"))
    assert [path.name for path in meshes] == [f"pores_000{step}.ply" for step in range(4)]
    # Each step fills a pore, which halves the strength of its surface.
    strengths = [PlyData.read(path)["vertex"]["strength"].sum() for path in meshes]
    assert np.all(np.diff(strengths) < 0)


@pytest.mark.slow
def test_a_series_of_vtk_meshes_has_its_times_and_is_replaced_whole(featrec):
    with_period("a.h5")
    line = f"{LINE} --ndim 3 --method fbp --mesh pores.vtp -o out.zarr --overwrite"
    featrec(line)
    featrec(f"{line} --end-proj 12")
    meshes = sorted(Path().glob("*.vtp"))
    assert [path.name for path in meshes] == ["pores_0000.vtp", "pores_0001.vtp"]
    times = [re.search(rb'"TimeValue".*?>(.*?)<', path.read_bytes())[1] for path in meshes]
    assert list(map(float, times)) == [1.25, 4.25]


@pytest.mark.parametrize("taken", ["out.h5.gif", "mesh_0002.ply"])
def test_no_file_of_a_series_is_overwritten_unasked(featrec, taken):
    save_exchange("a.h5", SHORT)
    Path(taken).write_text("mine")
    assert f"{taken} exists" in featrec(f"{LINE} --ndim 3 --mesh mesh.ply -o out.h5", 1)
    assert Path(taken).read_text() == "mine"


@pytest.mark.parametrize("mine", ["preview.gif", "log/log.tif", "pores_0001.ply"])
@pytest.mark.slow
def test_names_of_a_series_are_the_users_own_in_a_still_result(featrec, mine):
    save_exchange("a.h5", SHORT)
    line = f"{LINE} --timestep 1 --ndim 3 --method fbp --feature log --mesh out/pores.ply -o out"
    featrec(line)
    Path("out", mine).write_text("mine")
    assert "did not write" in featrec(f"{line} --overwrite", 1)
    assert Path("out", mine).read_text() == "mine"


@pytest.mark.slow
def test_a_shorter_series_replaces_all_of_a_longer_one(featrec):
    save_exchange("a.h5", SHORT)
    line = f"{LINE} --ndim 3 --method fbp --mesh mesh.ply -o out.h5 --overwrite"
    Path("mesh_0004.ply").write_text("mine")
    featrec(line)
    featrec(f"{line} --end-proj 12")
    assert sorted(path.stem[-1] for path in Path().glob("*.ply")) == ["0", "1", "4"]
    featrec(f"{line} --timestep 1")
    assert not Path("out.h5.gif").exists()


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.slow
def test_a_long_loss_of_the_beam_does_not_end_the_run(featrec, ndim):
    scan = Film.of(still, [6] * 30, rows=3).measured()
    scan.counts[54:126] = 100
    save_exchange("a.h5", scan)
    assert "time step 9, 10, " in featrec(f"{LINE} --ndim {ndim} --method fbp -o out.h5")
    assert load("out.h5").any(axis=(1, 2, 3)).tolist() == [not 9 <= k < 21 for k in range(30)]


@pytest.mark.slow
def test_the_axis_comes_from_the_steps_that_have_a_sample(featrec):
    def arriving(step):
        return [own._replace(x=own.x + 2, density=own.density * (step > 4)) for own in still(0)]

    save_exchange("a.h5", Film.of(arriving, [12] * 7).measured())
    assert "do not fit" not in featrec("recon a.h5 --views-per-timestep 12 -o out.h5")
    assert read_settings("out.h5")["chosen"]["rotation_axis"] == pytest.approx([24] * 2, abs=0.2)


@pytest.mark.parametrize("flag", ["--align", "--fan-beam 500 1"])
def test_what_needs_a_still_sample_is_refused(featrec, flag):
    save_exchange("a.h5", SHORT)
    assert "does not go with --views-per-timestep" in featrec(f"{LINE} {flag} -o out.h5", 1)


@pytest.mark.slow
def test_a_resumed_series_is_the_same(featrec, monkeypatch):
    save_exchange("a.h5", LONG)
    line = f"{LINE} --feature log,canny --num-iter 12 --nsino-per-chunk 2 --projector simd"
    featrec(f"{line} -o whole.h5")
    add = Journal.add

    def fail_in_the_second_window(journal, block):
        if block.start >= 5:
            raise OSError("no room")
        add(journal, block)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", fail_in_the_second_window)
        featrec(f"{line} -o out.h5", 1)
    assert "views_per_timestep" in featrec(f"{line} --views-per-timestep 13 -o out.h5 --resume", 1)
    assert "resuming with 32 of 39 slices" in featrec(f"{line} -o out.h5 --resume")
    for name in ("features/log", "features/canny"):
        np.testing.assert_array_equal(load("out.h5", name), load("whole.h5", name))
    assert read_settings("out.h5") == read_settings("whole.h5")


@pytest.mark.slow
def test_the_axis_is_found_although_the_sample_drifts(featrec):
    def drifting(step):
        return [own._replace(y=own.y + step - 2.5) for own in filling(step)]

    def off_centre(shapes, theta):
        return phantoms.sinogram(shapes, theta, SIZE + 12, 31.3)

    save_exchange("a.h5", Film.of(drifting, [10] * 6, project=off_centre).measured())
    assert "warning" not in featrec("recon a.h5 --views-per-timestep 10 -o out.h5")
    assert read_settings("out.h5")["chosen"]["rotation_axis"] == pytest.approx([31.3] * 2, abs=0.1)
    assert "views_per_timestep" in featrec("recon a.h5 --rotation-axis 31.3 -o mean.h5")


@pytest.mark.draws
@pytest.mark.slow
def test_info_and_try_look_at_a_series(featrec):
    save_exchange("a.h5", LONG)
    said = featrec("info a.h5 --views-per-timestep 6")
    assert "13, usually of 6 views" in said
    assert "nothing speaks against" in said
    featrec("try a.h5 --views-per-timestep 6 --values 23 24")
    assert Path("try-axis.png").exists()
    assert "still sample" in featrec("try a.h5 --views-per-timestep 6 --vary views", 1)


@pytest.mark.slow
def test_a_cluster_gives_the_same_series(featrec, scheduler):
    save_exchange("a.h5", LONG)
    line = f"{LINE} --ndim 3 --feature log,canny --num-iter 12"
    featrec(f"{line} -o local.h5")
    featrec(f"{line} -o cluster.h5 --scheduler {scheduler}")
    for name in ("features/log", "features/canny"):
        np.testing.assert_array_equal(load("cluster.h5", name), load("local.h5", name))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps(featrec):
    save_exchange("a.h5", Film.of(still, [6] * 100, rows=8).measured())
    line = f"{LINE} --num-iter 2 --no-mend --projector simd --num-gridx 96 --num-gridy 96 -o out.h5"
    peaks = []
    for steps in (3, 10, 100):
        tracemalloc.start()
        featrec(f"{line} --overwrite --end-proj {6 * steps}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
