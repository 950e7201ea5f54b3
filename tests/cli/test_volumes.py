"""``--ndim 3`` from file to file."""

import errno
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from made_scans import load
from matplotlib.image import imread
from support import THETA, Rod, worst_slice

import tomopy_featrec as tfr
from tomopy_featrec.io.volumes import preview
from tomopy_featrec.io.volumes.draft import Draft
from tomopy_featrec.volumes import read_settings

SCAN = Rod.tall(44).scan()
LINE = "recon a.npy --angles 0:180 --rotation-axis 16 --ndim 3 --projector simd"


@pytest.fixture(autouse=True)
def saved_scan(featrec):
    np.save("a.npy", SCAN)


def expected(feature, **options):
    return tfr.reconstruct(SCAN, THETA, feature=feature, ndim=3, projector="simd", **options)


@pytest.mark.slow
def test_blocks_leave_no_seam_and_hysteresis_crosses_them(featrec):
    featrec(f"{LINE} --feature log,canny --nsino-per-chunk 7 -o out.h5")
    log, edges = expected(["log", "canny"])
    assert worst_slice(load("out.h5"), log) < 0.03
    assert (load("out.h5", "features/canny") != edges).sum() < 0.01 * edges.sum()


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["canny", "log_edges", "gradient"])
def test_blocks_change_nothing_for_a_method_that_couples_no_rows(featrec, feature):
    featrec(f"{LINE} --feature {feature} --method fbp --nsino-per-chunk 5 -o out.h5")
    np.testing.assert_allclose(load("out.h5"), expected(feature, method="fbp"), atol=1e-5)


def test_format_version_2_in_both_forms(featrec):
    for output in ("out.h5", "out"):
        featrec(f"{LINE} --feature gradient --method fbp --end-row 6 -o {output}")
        assert read_settings(output).items() >= {"featrec_format": 2, "ndim": 3}.items()
    with h5py.File("out.h5") as file:
        assert file.attrs["featrec_format"] == 2
        gradient = file["features/gradient"][()]
    assert gradient.shape == (3, 6, 32, 32)
    for component, name in zip(gradient, ("slice", "row", "col"), strict=True):
        np.testing.assert_array_equal(
            tifffile.imread(f"out/gradient/{name}/gradient_00004.tif"), component[4]
        )


@pytest.mark.draws
def test_the_preview_shows_a_slice_and_both_cuts(featrec, monkeypatch):
    drawn, draw = {}, preview.cuts_sheet
    monkeypatch.setattr(
        preview, "cuts_sheet", lambda cuts, *more: drawn.update(cuts) or draw(cuts, *more)
    )
    featrec(f"{LINE} --feature log --method fbp --nsino-per-chunk 9 -o out.h5")
    log = load("out.h5")
    for cut, wanted in zip(drawn["log"], (log[22], log[:, 16], log[:, :, 16]), strict=True):
        np.testing.assert_array_equal(cut, wanted)
    assert imread("out.h5.png").std() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("writes", [2, 6], ids=["while solving", "while linking"])
def test_resume(featrec, monkeypatch, writes):
    line, write, calls = (
        f"{LINE} --feature canny --nsino-per-chunk 11 --num-iter 6 --no-mend",
        Draft.write,
        [],
    )

    def fill_up(*arguments):
        if len(calls) == writes:
            raise OSError(errno.ENOSPC, "full")
        calls.append(write(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(Draft, "write", fill_up)
        featrec(f"{line} -o out.h5", 1)
    assert not Path("out.h5").exists()
    assert f"resuming with {min(44, 11 * writes)} of 44" in featrec(f"{line} -o out.h5 --resume")
    featrec(f"{line} -o whole.h5")
    np.testing.assert_array_equal(load("out.h5"), load("whole.h5"))


@pytest.mark.slow
def test_a_cluster_gives_the_same_volume(featrec, scheduler):
    line = f"{LINE} --feature canny,log --nsino-per-chunk 22 --num-iter 6"
    featrec(f"{line} -o local.h5")
    featrec(f"{line} -o cluster.h5 --scheduler {scheduler}")
    for name in ("features/canny", "features/log"):
        np.testing.assert_array_equal(load("cluster.h5", name), load("local.h5", name))


@pytest.mark.slow
def test_slabs_are_cut_for_the_memory_of_the_workers(featrec):
    distributed = pytest.importorskip("distributed")
    line = f"{LINE} --num-iter 1 --no-mend"
    featrec(f"{line} -o local.h5")
    assert {*map(tuple, read_settings("local.h5")["plan"]["block"])} == {(0, 44)}
    addresses = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    no_limits = {f"distributed.worker.memory.{act}": False for act in ("target", "spill", "pause")}
    with (
        pytest.importorskip("dask").config.set(no_limits),
        distributed.LocalCluster(
            n_workers=1, processes=False, memory_limit="16MB", **addresses
        ) as cluster,
    ):
        featrec(f"{line} -o cluster.h5 --scheduler {cluster.scheduler_address}")
    assert len({*map(tuple, read_settings("cluster.h5")["plan"]["block"])}) > 1


@pytest.mark.slow
def test_the_command_and_reconstruct_cut_alike(featrec):
    featrec(f"{LINE} --feature log,canny --memory-gb 0.008 --num-iter 4 -o out.h5")
    assert len({*map(tuple, read_settings("out.h5")["plan"]["block"])}) > 1
    log, edges = expected(["log", "canny"], memory_gb=0.008, num_iter=4)
    np.testing.assert_array_equal(load("out.h5"), log)
    np.testing.assert_array_equal(load("out.h5", "features/canny"), edges)


@pytest.mark.slow
def test_rows_without_signal_are_no_surface(featrec):
    broken = SCAN.copy()
    broken[:, :5] = broken[:, 30] = np.nan
    np.save("a.npy", broken)
    featrec(f"{LINE} --feature gradient_slice --input-kind line-integrals -o out.h5")
    result, clean = load("out.h5"), expected("gradient_slice")
    assert not result[:5].any()
    assert abs(result[5:]).max() < 1.1 * abs(clean).max()
    assert abs(result - clean)[28:33].max() < 0.25 * abs(clean).max()


def test_too_few_rows_and_too_small_a_budget_say_what_is_needed(featrec):
    assert "at least 3 neighbouring rows" in featrec(f"{LINE} --end-row 2 -o out.h5", 1)
    assert "GiB" in featrec(f"{LINE} --memory-gb 0.0001 -o out.h5", 1)
    assert not list(Path().glob("out*"))
