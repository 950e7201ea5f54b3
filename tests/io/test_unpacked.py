"""Frames that are compressed whole are unpacked once, however many blocks read them."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from support import THETA, Rod

from tomopy_featrec.io.scans.images import tiff
from tomopy_featrec.io.scans.unpacked import unpacked
from tomopy_featrec.pipeline import reconstruct_scan
from tomopy_featrec.scans import open_scan

FRAMES = Rod.tall(20).scan()


def saved(folder, kind):
    if kind == "tiff":
        tifffile.imwrite(folder / "a.tif", FRAMES, compression="zlib")
        return folder / "a.tif"
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("exchange/data", data=FRAMES, chunks=(kind, 20, 32), compression="gzip")
    return folder / "a.h5"


@pytest.mark.parametrize("kind", [1, 5, "tiff"])
@pytest.mark.parametrize("horizontal", [False, True])
def test_any_rows_and_views_read_back_the_same(tmp_path, kind, horizontal):
    path, frames = saved(tmp_path, kind), FRAMES.swapaxes(1, 2) if horizontal else FRAMES
    scan = open_scan(path, angles=THETA, horizontal_axis=horizontal)
    with unpacked(scan, tmp_path / "not" / "there") as quick:
        assert quick.projections.source is not scan.projections.source
        assert quick.fingerprint() == scan.fingerprint()
        np.testing.assert_array_equal(
            quick.take(slice(3, 20, 4)).read(slice(5, 9))[0], frames[3:20:4, 5:9]
        )
        for one in (quick, pickle.loads(pickle.dumps(quick))):
            np.testing.assert_array_equal(one.read(slice(11, 20))[0], frames[:, 11:20])
    assert list(tmp_path.iterdir()) == [path]


def test_a_run_unpacks_each_frame_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls, unpack = [], tiff._unpacked_rows
    monkeypatch.setattr(tiff, "_unpacked_rows", lambda *given: calls.append(1) or unpack(*given))
    scan = open_scan(saved(Path(), "tiff"), angles="0:180")
    calls.clear()
    reconstruct_scan(scan, "out.h5", method="fbp", nsino_per_chunk=2)
    assert len(calls) == len(THETA)
