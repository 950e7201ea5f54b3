"""Each kernel against the CPU's loops: on a GPU or its stand-in, and in numba-cuda's simulator."""

import importlib
import re
from functools import cache
from types import SimpleNamespace

import mock_gpu
import numba
import numpy as np
import pytest

from tomopy_featrec.beams import Beam
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.machine.devices import CPU, device_named
from tomopy_featrec.machine.lanes import add_scaled
from tomopy_featrec.machine.singles import Singles
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge import weighting
from tomopy_featrec.methods.edge.coupling import TimeCoupling
from tomopy_featrec.methods.edge.finish import smooth_staircases
from tomopy_featrec.methods.edge.prior import EdgePrior
from tomopy_featrec.methods.edge.stencils import Axes
from tomopy_featrec.methods.solver.momentum import extrapolate
from tomopy_featrec.methods.solver.sparsity import Sparsity
from tomopy_featrec.methods.solver.total_variation import TotalVariation
from tomopy_featrec.operators.detector_blur import DetectorBlur
from tomopy_featrec.operators.projection import Projection
from tomopy_featrec.operators.projectors import PROJECTORS, for_any_beam
from tomopy_featrec.operators.projectors.base import Geometry
from tomopy_featrec.operators.rotation_blur import RotationBlur

SHAPE = 5, 6, 3
BY_LANE = np.array([0.3, 0.2, 0.1])


def noise(team, shape=SHAPE, seed=0):
    array = team.device.zeros(shape, margin=64)
    array[...] = team.device.put(np.random.default_rng(seed).random(shape, np.float32))
    return array


def both_ways(team, operator):
    image, views = noise(team, operator.input_shape), noise(team, operator.output_shape, 1)
    results = noise(team, operator.output_shape), noise(team, operator.input_shape)
    operator.forward(image, results[0])
    operator.adjoint(views, results[1])
    return results


def projector(team):
    geometry = Geometry(ViewTable.of([0.2, 1.1, 2.0, 3.9]), 5, 6, 7)
    choice = PROJECTORS["cuda" if team.device.is_gpu else "simd"](geometry, 1, 0)
    return both_ways(team, Projection(choice.build(team), 5))


def any_beam(team):
    beam = Beam(lamino_angle=0.3, source_distance=12)
    geometry = Geometry(ViewTable.of([0.2, 2.0]), 3, 4, 5, beam, -1.5, range(3))
    return both_ways(team, Projection(for_any_beam(geometry, 1, 0).build(team), 4))


def detector_blur(team):
    return both_ways(team, DetectorBlur(SHAPE, np.full(3, 0.7), 0.4, team))


def rotation_blur(team):
    return both_ways(team, RotationBlur(SHAPE, 1.5, team))


def ramp(team):
    geometry = SimpleNamespace(coverage=np.pi, columns=6, is_truncated=False)
    white = SimpleNamespace(noise=SimpleNamespace(gain=np.ones_like))
    plans = [SimpleNamespace(geometry=geometry, data=white)] * 3
    weights, residual = team.device.get(noise(team, seed=1)), noise(team)
    weighting.RampWeighting(weights, plans, 2.0, team).weigh(residual, BY_LANE, 0.1)
    return [residual]


def edge_prior(team, coupled=2):
    prior = EdgePrior(Axes(SHAPE, coupled), np.ones(3), np.full(3, 2), BY_LANE, team, dual_steps=2)
    out = noise(team, seed=2)
    prior.reweight(noise(team), BY_LANE, np.ones(3))
    floor = np.array([0, 0, -np.inf])
    prior.proximal_step(noise(team), noise(team, seed=1), BY_LANE, floor, out, 2.2)
    return [out]


def edge_prior_of_a_volume(team):
    return edge_prior(team, 3)


def time_coupling(team):
    pairs, shape = np.array([(0, 1), (1, 2), (2, 3), (0, 3)]), (4, 3, 3, 3)
    coupling = TimeCoupling(shape, pairs, np.tile(BY_LANE, (4, 1)), True, team)
    images, descent = noise(team, shape), noise(team, shape, 1)
    coupling.reweight(images, BY_LANE)
    coupling.set_step_sizes(np.outer([1, 2, 3, 4], BY_LANE))
    coupling.pull_together(images)
    coupling.add_descent(descent)
    return images, descent


def paper_priors(team):
    results = []
    for prior in Sparsity(6, BY_LANE, BY_LANE, team), TotalVariation(SHAPE, BY_LANE, [], team):
        results.append(team.device.zeros(SHAPE))
        prior.update(0, results[-1], BY_LANE)
        prior.proximal_step(noise(team), noise(team, seed=1), results[-1])
    return results


def momentum(team):
    candidate, current, ahead = (noise(team, (35, 2, 3), seed) for seed in range(3))
    sums = extrapolate(candidate, current, ahead, np.float32(BY_LANE), team)
    add_scaled(current, 0.3, candidate, team)
    return ahead, current, team.device.put(np.float32(sums))


def staircases(team):
    images = noise(team, (9, 8, 1))
    images += team.device.put(np.arange(9, dtype=np.float32)[:, None, None])
    batch = SimpleNamespace(team=team, new_images=lambda: team.device.zeros(images.shape))
    smooth_staircases(batch, images)
    return [images]


PIECES = [
    projector,
    any_beam,
    detector_blur,
    rotation_blur,
    ramp,
    edge_prior,
    edge_prior_of_a_volume,
    time_coupling,
    paper_priors,
    momentum,
    staircases,
]


def results_on(device, piece):
    with device.in_use():
        return [device.get(own) for own in piece(Team(device=device))]


def assert_like_cpu(name, piece):
    for pair in zip(results_on(device_named(name), piece), results_on(CPU, piece), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-4, atol=1e-5)


@pytest.fixture
def kernels():
    pytest.importorskip("numba_cuda", reason="the extra 'gpu' is not installed")
    return importlib.import_module("tomopy_featrec.machine.kernels")


@pytest.mark.slow
@pytest.mark.parametrize("piece", PIECES)
def test_a_cuda_kernel_does_what_the_cpu_does(cuda, piece):
    assert_like_cpu(cuda, piece)


@pytest.mark.slow
@pytest.mark.parametrize("piece", PIECES)
def test_so_it_does_in_the_cuda_simulator(kernels, mock_gpus, monkeypatch, piece):
    from numba.cuda.simulator.api import jit

    class Interpreted(Singles):
        def of_unrolled(self, function):
            """These emit LLVM's instructions, which only a compiled caller can hold."""
            single = super().of_unrolled(function)
            return numba.njit(lambda *args: single(*args))

    def as_cuda_array(array, sync):
        return array.hidden

    device_function = jit(None, device=True)
    monkeypatch.setattr(kernels, "_singles", Interpreted(device_function, kernels._add_atomically))
    monkeypatch.setattr(kernels, "_dispatcher", cache(lambda body: jit(kernels.kernel_of(body))))
    monkeypatch.setattr(kernels, "_BLOCK", 8)
    monkeypatch.setattr(kernels, "_FEWEST_BLOCKS", 1)
    monkeypatch.setattr(kernels.cuda, "as_cuda_array", as_cuda_array)
    mock_gpus.run = kernels.launch
    assert_like_cpu("cuda", piece)
    assert mock_gpus.launches


@pytest.mark.slow
@pytest.mark.parametrize("piece", PIECES)
def test_cuda_kernels_compile_to_ptx_without_doubles(kernels, mock_gpus, monkeypatch, piece):
    hopper, compiled = SimpleNamespace(compute_capability=(9, 0)), {}
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: hopper)
    monkeypatch.setattr(kernels.cuda, "as_cuda_array", lambda array, sync: array.hidden)

    def compile_only(body, shape, args):
        if body not in compiled:
            types = numba.typeof(shape), numba.typeof(kernels._for_kernel(args))
            compiled[body], _ = kernels.cuda.compile_ptx(kernels.kernel_of(body), types, cc=(9, 0))

    mock_gpus.run = compile_only
    results_on(device_named("cuda"), piece)
    assert compiled
    for body, ptx in compiled.items():
        assert re.search(r"(st|atom|red)\.global", ptx), body
        assert not re.findall(r"\w+(?:\.\w+)*\.f64", ptx), body


@pytest.mark.slow
def test_the_mock_gpu_offers_nothing_that_cupy_lacks():
    cupy = pytest.importorskip("cupy", reason="the extra 'gpu' is not installed")
    import cupyx.scipy.fft

    def lacking(mock, real):
        for name, own in vars(mock).items():
            if not name.startswith("_"):
                if not hasattr(real, name):
                    yield name
                elif isinstance(own, SimpleNamespace):
                    yield from lacking(own, getattr(real, name))

    assert not [*lacking(mock_gpu.cupy, cupy), *lacking(mock_gpu.fft, cupyx.scipy.fft)]
    assert all(hasattr(cupy.ndarray, name) for name in mock_gpu.METHODS)
