"""The solver and the chain of operators work on arrays that are not NumPy's."""

import numpy as np
import pytest
from scipy import optimize

from tomopy_featrec.machine.arrays import beside
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.solver.fista import Schedule, fista
from tomopy_featrec.operators.base import Chain, Operator

xp = pytest.importorskip("array_api_strict")
RNG = np.random.default_rng(0)
FIRST, SECOND, VIEWS = RNG.normal(size=(9, 4)), RNG.normal(size=(7, 9)), RNG.normal(size=(1, 7, 2))


class Matrix(Operator):
    def __init__(self, values):
        self.values = values
        self.output_shape, self.input_shape = ((1, size, 2) for size in values.shape)

    def forward(self, source, target):
        target[...] = beside(source, self.values) @ source

    def adjoint(self, source, target):
        target[...] = beside(source, self.values.T) @ source


class Fit:
    model = Chain([Matrix(FIRST), Matrix(SECOND)])

    def curvature(self, iteration):
        return np.full(2, np.linalg.norm(SECOND @ FIRST, 2) ** 2)

    def descent(self, iteration, image, step, out):
        self.model.forward(image, views := self.model.new_views(image))
        self.model.adjoint((views - beside(image, VIEWS)) * beside(image, step), out)


class Positive:
    curvature = 0

    def update(self, iteration, image, step):
        pass

    def proximal_step(self, point, descent, out):
        out[...] = xp.clip(point - descent, 0.0)


def test_a_solve_stays_on_a_device_that_refuses_numpy():
    start = xp.zeros((1, 4, 2), dtype=xp.float32, device=xp.Device("device1"))
    with pytest.raises((RuntimeError, ValueError, TypeError)):
        np.asarray(start)
    schedule = Schedule(least=1, most=np.array([300, 400]), tolerance=0)
    found, _ = fista(Fit(), Positive(), start, schedule, Team(), lambda *_: None)
    assert found.device == start.device
    for lane in range(2):
        expected = optimize.nnls(SECOND @ FIRST, VIEWS[0, :, lane])[0]
        assert [float(found[0, k, lane]) for k in range(4)] == pytest.approx(expected, abs=1e-4)
