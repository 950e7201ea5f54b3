"""Which GPU a run takes, how much of its memory, and what happens when it cannot be had."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from made_scans import distance, load, measure, save_exchange

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.machine.devices import device_named

SCAN = measure(rows=40, noise=0.005)
THETA = np.deg2rad(SCAN.degrees)
FEW = SCAN.tomo[:, :2], THETA, 25.0
VOLUME = "--rotation-axis 25 --no-refine --ndim 3 --feature log"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "gpu"}, "'cpu', 'cuda' or"),
        ({"device": 0}, "'cpu', 'cuda' or"),
        ({"device": "cuda:-1"}, "'cpu', 'cuda' or"),
        ({"device": "cuda:2"}, "Use 'cuda:0', 'cuda:1' or 'cpu'"),
        ({"device": "cuda", "projector": "astra"}, "Leave projector out"),
        ({"projector": "cuda"}, "Leave projector out"),
    ],
)
def test_a_gpu_that_is_wrongly_named_is_refused(mock_gpus, options, message):
    with pytest.raises(ValueError, match=message):
        tfr.reconstruct(*FEW, **options)


def test_without_cupy_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delitem(sys.modules, "tomopy_featrec.machine.gpu", raising=False)
    with pytest.raises(ImportError, match=r"\[gpu\]"):
        tfr.reconstruct(*FEW, device="cuda")


def test_without_a_gpu_the_command_writes_nothing(mock_gpus, featrec, tmp_path):
    mock_gpus.count = 0
    printed = featrec(f"recon {save_exchange('a.h5', SCAN)} -o out.h5 --device cuda", status=1)
    assert "no usable GPU" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


@pytest.mark.parametrize("ndim", [2, 3])
def test_too_little_memory_on_the_gpu_is_refused_before_any_work(mock_gpus, ndim):
    mock_gpus.memory = 100_000
    with pytest.raises(MemoryError, match="on the GPU, which has room for"):
        tfr.reconstruct(SCAN.tomo, THETA, device="cuda", ndim=ndim)
    assert not mock_gpus.launches


def test_the_default_leaves_the_gpu_alone(mock_gpus):
    tfr.reconstruct(*FEW, method="fbp")
    assert not mock_gpus.peak


@pytest.mark.slow
def test_cuda_is_the_current_gpu_for_all_threads_of_a_run(mock_gpus):
    """That is how each of HTTomo's ranks gets its own."""
    with device_named("cuda:1").in_use():
        tfr.reconstruct(SCAN.tomo, THETA, 25.0, device="cuda", ncore=3, refine=False)
    assert {index for index, _ in mock_gpus.launches} == {1}


@pytest.mark.slow
def test_the_trial_solves_run_on_the_gpu(mock_gpus, monkeypatch):
    monkeypatch.setattr("tomopy_featrec.operators.projectors.simd.choose", None)
    with pytest.warns(UserWarning, match="refine"):
        found = tfr.calibrate(SCAN.tomo[:, :4], 2 * THETA, 25.0, device="cuda")
    assert found.angle_factor == pytest.approx(0.5, rel=0.02)
    assert mock_gpus.launches


@pytest.mark.slow
def test_no_image_leaves_the_gpu_while_it_iterates(mock_gpus):
    copied, options = [], {"ndim": 3, "device": "cuda", "refine": False, "mend": False}
    for iterations in (8, 28):
        before = mock_gpus.copied_bytes
        result = tfr.reconstruct(SCAN.tomo, THETA, 25.0, num_iter=iterations, **options)
        copied.append(mock_gpus.copied_bytes - before)
    assert (copied[1] - copied[0]) / 20 < 0.2 * result.nbytes


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"ndim": 3}, {"ndim": 3, "exposure_angle": "step"}, {"method": "tv"}],
    ids=str,
)
def test_blocks_are_cut_to_the_memory_of_the_gpu(mock_gpus, options):
    theta, options = phantoms.half_turn(12), {"refine": False, "ncore": 2, "num_iter": 9, **options}
    tomo = phantoms.sinogram(phantoms.pebble(64), theta, 64)[:, None].repeat(48, axis=1)
    expected = tfr.reconstruct(tomo, theta, device="cuda", **options)
    mock_gpus.memory = mock_gpus.peak * 4 // 5
    assert distance(tfr.reconstruct(tomo, theta, device="cuda", **options), expected) < 0.02


@pytest.mark.slow
def test_a_draft_survives_a_failure_of_the_gpu_and_the_cpu_finishes_it(mock_gpus, featrec):
    import mock_gpu

    line = f"recon {save_exchange('a.h5', SCAN)} {VOLUME} --nsino-per-chunk 10"
    featrec(f"{line} -o whole.h5 --device cuda")
    count = len(mock_gpus.launches)

    def fail_late(*arguments):
        if len(mock_gpus.launches) > 1.7 * count:
            raise mock_gpu.CUDARuntimeError("cudaErrorLaunchFailure")
        mock_gpu.emulate(*arguments)

    mock_gpus.run = fail_late
    assert "cuda:0 has failed" in featrec(f"{line} -o out.h5 --device cuda", status=1)
    assert "resuming with" in featrec(f"{line} -o out.h5 --resume")
    assert distance(load("out.h5"), load("whole.h5")) < 0.003


@pytest.mark.slow
def test_a_dask_worker_solves_on_its_gpu(mock_gpus, featrec):
    distributed = pytest.importorskip("distributed")
    line = f"recon {save_exchange('a.h5', SCAN)} {VOLUME}"
    featrec(f"{line} -o here.h5")
    here = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **here) as cluster:
        line += f" --scheduler {cluster.scheduler_address}"
        assert "no GPU 'cuda:5'" in featrec(f"{line} -o no.h5 --device cuda:5", status=1)
        featrec(f"{line} -o there.h5 --device cuda:1")
    assert {index for index, _ in mock_gpus.launches} == {1}
    assert distance(load("there.h5"), load("here.h5")) < 0.003


@pytest.mark.slow
def test_tomopys_threads_share_a_gpu(cuda):
    tomo, recon = SCAN.tomo[:, :4].swapaxes(0, 1).copy(), np.zeros((4, 48, 48), np.float32)
    center, options = np.full(4, 25, np.float32), {"device": cuda, "refine": False}

    def chunk(rows):
        tfr.featrec(tomo[rows], center[rows], recon[rows], THETA, **options)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(chunk, [slice(0, 2), slice(2, 4)]))
    assert distance(recon, tfr.reconstruct(SCAN.tomo[:, :4], THETA, 25.0, **options)) < 1e-5


def test_two_threads_take_turns_on_astras_cuda(monkeypatch):
    """ASTRA's CPU stands in for its GPU, and notes whether it is ever run twice at once."""
    astra = pytest.importorskip("astra")
    create, run, projector = astra.algorithm.create, astra.algorithm.run, astra.create_projector
    busy, overlaps = threading.Lock(), []

    def watched(handle):
        overlaps.append(busy.locked())
        with busy:
            time.sleep(0.005)
            run(handle)

    monkeypatch.setattr(astra, "use_cuda", lambda: True)
    monkeypatch.setattr(astra, "create_projector", lambda _, *rest: projector("linear", *rest))
    monkeypatch.setattr(astra.algorithm, "create", lambda c: create(c | {"type": c["type"][:2]}))
    monkeypatch.setattr(astra.algorithm, "run", watched)
    options = {"projector": "astra:cuda", "method": "fbp", "refine": False, "ncore": 1}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda k: tfr.reconstruct(SCAN.tomo, THETA + k, 25.0, **options), (0, 1)))
    assert len(overlaps) >= 80
    assert not any(overlaps)
