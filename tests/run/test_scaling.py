"""A run on more cores or on a cluster, and what `featrec info` foretells of it."""

import itertools
import re
import shlex
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from made_scans import load, measure, save_exchange
from support import THETA, Rod

from tomopy_featrec.cli import forecast, main
from tomopy_featrec.io.scans.h5 import nodes
from tomopy_featrec.preprocess.reader import Reader
from tomopy_featrec.run import cluster

pytestmark = pytest.mark.slow


def save_packed(path, rows):
    scan = Rod.tall(rows, 48).scan(center=25.0)
    with h5py.File(path, "w") as file:
        counts = np.rint(3e4 * np.exp(-scan / scan.max())).astype(np.uint16)
        file.create_dataset("exchange/data", data=counts, chunks=(1, rows, 48), compression=1)
        file["exchange/data_white"] = np.full((2, rows, 48), 30000, np.uint16)
        file["exchange/theta"] = np.rad2deg(THETA)


def test_any_number_of_cores_gives_the_same_bits(featrec):
    save_packed("a.h5", 130)
    for cores in (1, 2, 7):
        line = f"recon a.h5 --ndim 3 --feature log,canny -o {cores}.h5 --mesh {cores}.ply"
        assert main([*shlex.split(line), "--ncore", str(cores)]) == 0
        assert Path(f"{cores}.ply").read_bytes() == Path("1.ply").read_bytes()
        for name in ("features/log", "features/canny"):
            np.testing.assert_array_equal(load(f"{cores}.h5", name), load("1.h5", name))
    assert load("1.h5", "features/canny").any()


@pytest.mark.parametrize("shares_disk", [True, False])
def test_workers_read_the_rows_and_unpack_nothing(featrec, monkeypatch, shares_disk):
    """The workers are threads of this process here, so that they can be watched."""
    distributed = pytest.importorskip("distributed")
    save_packed("a.h5", 140)
    line = "recon a.h5 --ndim 3 --rotation-axis 25 --no-refine --num-iter 5 --feature log"
    featrec(f"{line} -o local.h5")
    unpacked_by_workers, read_by_client = [], []

    def is_worker():
        try:
            return bool(distributed.get_worker())
        except ValueError:
            return False

    open_file, read = nodes.Hdf5Source.open, Reader.lines

    def watched_open(self):
        unpacked_by_workers.append(bool(self.packed_frames) and is_worker())
        return open_file(self)

    def watched_read(self, rows):
        read_by_client.extend([] if is_worker() else rows)
        return read(self, rows)

    def hide(self, paths, can_read=cluster.ClusterWorkers.can_read):
        for path in paths:
            path.unlink()
        return can_read(self, paths)

    monkeypatch.setattr(nodes.Hdf5Source, "open", watched_open)
    monkeypatch.setattr(Reader, "lines", watched_read)
    if not shares_disk:
        monkeypatch.setattr(cluster.ClusterWorkers, "can_read", hide)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as local:
        printed = featrec(f"{line} -o cluster.h5 --scheduler {local.scheduler_address}")
    assert any(unpacked_by_workers) == ("cannot see" in printed) == (not shares_disk)
    assert len(set(read_by_client)) < 40  # those that calibration samples
    np.testing.assert_array_equal(
        load("cluster.h5", "features/log"), load("local.h5", "features/log")
    )
    assert not Path("cluster.h5.partial").exists()


@pytest.mark.parametrize("ndim", [2, 3])
def test_info_foretells_the_memory_and_scales_the_time(featrec, monkeypatch, ndim):
    costs, cost, clock = [], forecast.Forecast.cost, itertools.count(step=100)
    monkeypatch.setattr(
        forecast.Forecast, "cost", lambda self: costs.append(cost(self)) or costs[-1]
    )
    monkeypatch.setattr(forecast.time, "process_time", lambda: next(clock))
    save_exchange("a.h5", measure(rows=160, columns=128, center=64.0, noise=0.01))
    line = f"a.h5 --ndim {ndim} --rotation-axis 64 --feature log --projector simd"
    assert re.search(
        r"run +about \d+ minutes on 1 core, and 0\.\d GiB", featrec(f"info {line} --ncore 1")
    )
    featrec(f"info {line} --ncore 2 --end-row 80")
    assert 3.3 < costs[0].seconds / costs[1].seconds < 4.4
    featrec(f"recon {line} -o first.h5 --end-row 16")  # it loads what writes the result
    tracemalloc.start()
    featrec(f"recon {line} -o out.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < (costs[0].peak_bytes - forecast._FIXED_BYTES) / peak < 1.6
