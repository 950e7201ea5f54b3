import errno
import os
import shlex
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from made_scans import distance, load, measure, save_exchange

from tomopy_featrec.io.volumes import hdf5, journal, tiff
from tomopy_featrec.io.volumes.draft import Draft
from tomopy_featrec.machine.progress import Progress
from tomopy_featrec.preprocess.reader import Reader
from tomopy_featrec.run import cluster

SCAN = measure(rows=12)
LINE = "recon a.h5 --rotation-axis 25 --method fbp --nsino-per-chunk 2"
KILL_AFTER_TWO_BLOCKS = """
import os, signal, sys
from tomopy_featrec.cli import main
from tomopy_featrec.io.volumes.journal import Journal

add = Journal.add
Journal.add = lambda self, block: (
    add(self, block) if block.start < 4 else os.kill(os.getpid(), signal.SIGKILL)
)
main(sys.argv[1:])
"""


@pytest.fixture
def slices_read(monkeypatch):
    """The slices that are read for a run's blocks."""
    seen, read = [], Reader.lines
    monkeypatch.setattr(
        Reader, "lines", lambda self, block: seen.extend(block) or read(self, block)
    )
    return seen


@pytest.mark.slow
def test_resume_after_kill_9(featrec, slices_read):
    save_exchange("a.h5", SCAN)
    words = shlex.split(f"{LINE} -o out.h5 --ncore 1")
    killed = subprocess.run([sys.executable, "-c", KILL_AFTER_TWO_BLOCKS, *words], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert not Path("out.h5").exists()
    assert not any(map(h5py.is_hdf5, Path("out.h5.partial").iterdir()))
    with open("out.h5.partial/finished-blocks.txt", "a") as file:
        file.write("4 12")

    assert "--resume" in featrec(f"{LINE} -o out.h5", 1)
    assert "sigma" in featrec(f"{LINE} -o out.h5 --resume --sigma 3", 1)
    featrec(f"{LINE} -o out.h5 --resume --nsino-per-chunk 5")
    assert "finished already" in featrec(f"{LINE} -o out.h5 --resume")
    assert slices_read == list(range(4, 12))
    featrec(f"{LINE} -o whole.h5")
    assert distance(load("out.h5"), load("whole.h5")) < 1e-5
    assert not Path("out.h5.partial").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("writer", "output"), [(hdf5, "out.h5"), (tiff, "out")])
def test_resume_after_a_full_disk(featrec, monkeypatch, slices_read, writer, output):
    save_exchange("a.h5", SCAN)
    line, write = f"{LINE} --feature canny,log -o {output}", writer.write

    def fill_up(volume, layout, step, start, features):
        write(volume, layout, step, start, {k: (start != 6) * part for k, part in features.items()})
        if start == 6:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*.tif")} or load(output).tobytes()

    featrec(line)
    whole = contents()
    with monkeypatch.context() as patch:
        patch.setattr(writer, "write", fill_up)
        assert "disk" in featrec(f"{line} --overwrite", 1)
    assert Path(output).exists()
    slices_read.clear()
    featrec(f"{line} --overwrite --resume")
    assert slices_read == list(range(6, 12))
    assert contents() == whole


def test_resume_refuses_a_changed_scan(featrec):
    save_exchange("a.h5", SCAN)
    featrec(f"{LINE} -o out.h5")
    with h5py.File("a.h5", "a") as file:
        file["exchange/data"][3, 11, 20] = 5
    assert "the scan" in featrec(f"{LINE} -o out.h5 --resume", 1)


def test_two_runs_cannot_share_an_output(featrec):
    save_exchange("a.h5", SCAN)
    with Draft(Path("out.h5"), [], resume=False, overwrite=False):
        assert "another run" in featrec(f"{LINE} -o out.h5 --overwrite", 1)


def test_a_journal_locks_out_a_second_one_until_it_is_closed(tmp_path):
    first = journal.Journal(tmp_path / "a")
    with pytest.raises(BlockingIOError, match="another run"):
        journal.Journal(tmp_path / "a")
    first.add(range(2))
    first.close()
    second = journal.Journal(tmp_path / "a")
    assert second.finished(3).tolist() == [True, True, False]
    second.close()


@pytest.mark.parametrize(
    ("theirs", "said"), [(SimpleNamespace(__version__="0.1.0"), "0.1.0"), (None, "none")]
)
def test_a_worker_needs_the_same_version(monkeypatch, theirs, said):
    cloudpickle = pytest.importorskip("cloudpickle")
    sent = cloudpickle.dumps(cluster._portable(len, range(3)))
    assert cloudpickle.loads(sent)() == 3
    monkeypatch.setitem(sys.modules, "tomopy_featrec", theirs)
    monkeypatch.setitem(sys.modules, cluster.__name__, None)
    with pytest.raises(ImportError, match=f"a worker on .* has {said}"):
        cloudpickle.loads(sent)()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows(featrec):
    # Wide enough that a block outweighs the 300 kB by which Python's own free lists grow.
    save_exchange("a.h5", measure(rows=160, columns=192, center=96.0))
    line = f"{LINE} --rotation-axis 96 -o out.h5 --overwrite --nsino-per-chunk 4 --no-mend"
    peaks = []
    for rows in (4, 16, 160, 160):
        tracemalloc.start()
        featrec(f"{line} --end-row {rows}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Growth with the rows would show in both long runs, and a chance allocation in only one.
    assert min(peaks[2:]) < 1.2 * peaks[1]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(featrec, monkeypatch, slices_read):
    distributed = pytest.importorskip("distributed")
    save_exchange("a.h5", measure(rows=24))
    line = "recon a.h5 --rotation-axis 25 --num-iter 20 --feature log,gradient --nsino-per-chunk 2"
    line += " --no-refine"
    featrec(f"{line} -o local.h5")
    slices_read.clear()
    local = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with local:
        victims, write = [local.workers[0].pid], Draft.write

        def kill_then_write(*arguments):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            write(*arguments)

        monkeypatch.setattr(Draft, "write", kill_then_write)
        featrec(f"{line} -o cluster.h5 --scheduler {local.scheduler_address}")
    assert not victims
    assert len(slices_read) == 3  # the client only judges the fit
    for name in ("features/log", "features/gradient"):
        np.testing.assert_array_equal(load("cluster.h5", name), load("local.h5", name))


@pytest.mark.parametrize("method", ["edge", "l1"])
def test_progress_moves_within_a_block_and_adds_up(featrec, monkeypatch, method):
    steps = []
    monkeypatch.setattr(Progress, "advance", lambda self, slices: steps.append(slices))
    save_exchange("a.h5", measure(rows=3))
    featrec(f"recon a.h5 --rotation-axis 25 --method {method} -o out.h5")
    assert np.count_nonzero(steps) > 10
    assert sum(steps) == pytest.approx(3)
