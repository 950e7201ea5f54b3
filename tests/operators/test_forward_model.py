"""Any chain of operators has an adjoint and a stable step, and a term of physics is one entry."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, eigsh
from support import IMAGE, SIZE, distance, filled

from tomopy_featrec import phantoms
from tomopy_featrec.calibration.grid import scan_geometry
from tomopy_featrec.calibration.plans import completed
from tomopy_featrec.calibration.trial_solves import batch_in_geometry
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.machine.memory import aligned_zeros
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge.data_term import column_offsets_for, data_term_for
from tomopy_featrec.methods.edge.views import weighted_views
from tomopy_featrec.methods.solver.least_squares import LeastSquares
from tomopy_featrec.operators import model
from tomopy_featrec.operators.base import Chain, Operator
from tomopy_featrec.operators.detector_blur import DetectorBlur
from tomopy_featrec.operators.plan import SampleEstimates
from tomopy_featrec.operators.projection import Projection
from tomopy_featrec.operators.projectors import PROJECTORS
from tomopy_featrec.operators.projectors.base import Geometry
from tomopy_featrec.operators.rotation_blur import RotationBlur
from tomopy_featrec.preprocess.rows import calibrated_slice
from tomopy_featrec.preprocess.sinogram.raw import RawSinogram


class ViewMean(Operator):
    """The mean of every few views: a term that asks the projector for other angles."""

    def __init__(self, shape, count):
        self.input_shape, self.output_shape = (shape[0] * count, *shape[1:]), shape
        self._count = count

    def forward(self, source, target):
        target[:] = source.reshape(-1, self._count, *source.shape[1:]).mean(axis=1)

    def adjoint(self, source, target):
        target[:] = np.repeat(source, self._count, axis=0) / self._count


class RayGains(Operator):
    """A gain for each ray, which turns the strong low frequencies into high ones."""

    works_in_place = True

    def __init__(self, shape):
        self.input_shape = self.output_shape = shape
        self._gains = np.random.default_rng(1).uniform(0, 3, (*shape[:2], 1)).astype(np.float32)

    def forward(self, source, target):
        np.multiply(source, self._gains, out=target)

    adjoint = forward


def turning_stage(geometry, plans, team):
    offsets = (np.arange(5) - 2) / 5 * (geometry.theta[1] - geometry.theta[0])
    finer = replace(geometry, table=ViewTable.of((geometry.theta[:, None] + offsets).ravel()))
    return ViewMean((geometry.views, geometry.bins, len(plans)), offsets.size), finer


def ray_gains(geometry, plans, team):
    return RayGains((geometry.views, geometry.bins, len(plans))), geometry


CHAINS = {
    "as released": model.PHYSICS,
    "turning": (turning_stage, *model.PHYSICS),
    "gains": (*model.PHYSICS, ray_gains),
    "all": (ray_gains, turning_stage, *model.PHYSICS, ray_gains),
}


def empty_batch(theta, measured, lanes=1, blur=0.0, ndim=2, is_truncated=False, team=None):
    """Return a batch whose views are zero, so that the data term's gradient is its Hessian."""
    raw = RawSinogram(np.zeros(measured.shape), measured, theta, measured.shape[1] / 2)
    sinogram = calibrated_slice(raw)
    geometry = scan_geometry(sinogram)._replace(is_truncated=is_truncated)
    batch = batch_in_geometry([sinogram] * lanes, geometry, team or Team())
    sample = SampleEstimates(1, 0, blur, 0, True)
    return replace(batch, plans=[completed(replace(p, ndim=ndim), sample) for p in batch.plans])


def model_of(batch):
    return model.forward_model(batch.grid, batch.plans, batch.projector_for, batch.team)


def step_times_curvature(data_term, shape):
    """Return the largest eigenvalue of one step, by ARPACK. FISTA diverges from 4/3 on."""
    step, out = 1 / data_term.curvature(0), aligned_zeros(shape)

    def descent(image):
        data_term.descent(0, filled(image.reshape(shape)), step, out)
        return out.ravel().astype(float)

    hessian = LinearOperator((out.size,) * 2, descent, dtype=float)
    start = np.random.default_rng(2).standard_normal(out.size)
    return eigsh(hessian, 1, which="LA", v0=start, tol=0.01, return_eigenvectors=False)[0]


def edge_step(batch):
    views = weighted_views(batch, np.ones(len(batch.lanes)))
    data_term = data_term_for(batch, views, column_offsets_for([batch]))
    return step_times_curvature(data_term, batch.new_images().shape)


def assert_adjoint(operator):
    rng = np.random.default_rng(0)
    image, views = (
        filled(rng.random(shape)) for shape in (operator.input_shape, operator.output_shape)
    )
    image -= 0.4
    projected, back = aligned_zeros(views.shape), aligned_zeros(image.shape)
    operator.forward(image, projected)
    operator.adjoint(filled(views), back)
    scale = np.linalg.norm(projected) * np.linalg.norm(views)
    assert (projected * views.astype(float)).sum() == pytest.approx(
        (image * back.astype(float)).sum(), abs=1e-6 * float(scale)
    )


@pytest.mark.parametrize("physics", CHAINS.values(), ids=CHAINS)
@given(
    views=st.integers(2, 9),
    columns=st.integers(1, 20),
    lanes=st.integers(1, 19),
    blur=st.floats(0, 4),
    ndim=st.sampled_from([2, 3]),
    threads=st.integers(1, 2),
)
def test_every_chain_and_each_of_its_links_has_its_adjoint(
    physics, views, columns, lanes, blur, ndim, threads
):
    measured = np.ones((views, columns), bool)
    with closing(Team(threads)) as team, pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "PHYSICS", physics)
        chain = model_of(
            empty_batch(phantoms.half_turn(views), measured, lanes, blur, ndim, team=team)
        )
        assert len(chain.links) == 1 + len(physics)
        for operator in (chain, *chain.links):
            assert_adjoint(operator)


@pytest.mark.parametrize("name", ["astra", "astra:strip", "astra:line", "simd", "trapezoid"])
def test_a_chain_takes_any_projector(name):
    geometry = Geometry(ViewTable.of(phantoms.half_turn(7)), 12, 15, 20)
    projection = Projection(PROJECTORS[name](geometry, 100, 2**20).build(Team()), 2)
    blur = DetectorBlur(projection.output_shape, np.array([0.3, 1.0]), 0, Team())
    assert_adjoint(Chain([projection, blur]))
    with pytest.raises(ValueError, match="Projection gives the shape"):
        Chain([projection, RayGains((7, 21, 2))])


@pytest.mark.parametrize(("variances", "rows"), [(np.linspace(0, 4, 12), 0), (np.ones(12), 2.0)])
def test_the_detector_blur_is_a_gaussian_of_each_lanes_variance(variances, rows):
    views = filled(ndimage.gaussian_filter(np.random.default_rng(0).random((3, 40, 12)), (0, 2, 2)))
    blurred = aligned_zeros(views.shape)
    DetectorBlur(views.shape, variances, rows, Team()).forward(views, blurred)
    across = ndimage.gaussian_filter(views, (0, 0, rows**0.5))
    for lane, variance in enumerate(variances):
        expected = ndimage.gaussian_filter(across[..., lane], (0, variance**0.5))
        np.testing.assert_allclose(blurred[..., lane], expected, atol=1.5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("physics", CHAINS.values(), ids=CHAINS)
@given(
    views=st.integers(2, 150),
    degrees=st.floats(20, 360),
    size=st.integers(16, 90),
    clustered=st.booleans(),
    missing=st.floats(0, 0.5),
)
def test_the_step_is_stable_for_any_chain_angles_and_mask(
    physics, views, degrees, size, clustered, missing
):
    rng, theta = np.random.default_rng(views), phantoms.half_turn(views, degrees)
    theta = theta**3 / theta.max() ** 2 if clustered else theta
    measured = rng.random((views, size)) >= missing
    measured[:, 0] = True
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "PHYSICS", physics)
        batch = empty_batch(theta, measured)
        assert edge_step(batch) < 4 / 3
        chain = model_of(batch)
    known = filled(rng.random(chain.output_shape) >= missing)
    least_squares = LeastSquares(chain, chain.new_views(), known)
    assert 0.8 < step_times_curvature(least_squares, chain.input_shape) <= 1


@pytest.mark.parametrize("physics", CHAINS.values(), ids=CHAINS)
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_step_is_not_needlessly_short(physics, ndim, monkeypatch):
    monkeypatch.setattr(model, "PHYSICS", physics)
    batch = empty_batch(phantoms.half_turn(24), np.ones((24, 48), bool), 12, 0.5, ndim)
    assert 0.7 < edge_step(batch) < 4 / 3


@pytest.mark.parametrize(("views", "degrees"), [(12, 180), (77, 154), (90, 180)])
def test_the_step_is_stable_on_a_wide_grid_behind_a_narrow_detector(views, degrees):
    theta, measured = phantoms.half_turn(views, degrees), np.ones((views, 256), bool)
    batch = empty_batch(theta, measured, blur=0.3, is_truncated=True)
    assert (batch.grid.rows, batch.grid.bins) == (384, 256)
    assert edge_step(batch) < 4 / 3


@given(
    rows=st.integers(3, 40),
    columns=st.integers(3, 40),
    lanes=st.integers(1, 19),
    angle=st.floats(0.01, 0.7),
    with_corners=st.booleans(),
)
def test_the_rotation_blur_has_its_adjoint_and_the_same_bits_in_any_lane_and_team(
    rows, columns, lanes, angle, with_corners
):
    shape = rows, columns, lanes
    image = filled(np.random.default_rng(0).random(shape))
    alone = RotationBlur((rows, columns, 1), angle, Team(), with_corners)
    with closing(Team(2)) as team:
        blur = RotationBlur(shape, angle, team, with_corners)
        assert_adjoint(blur)
        for way in ("forward", "adjoint"):
            getattr(blur, way)(image, together := aligned_zeros(shape))
            getattr(alone, way)(filled(image[..., :1]), single := aligned_zeros(alone.input_shape))
            np.testing.assert_array_equal(together[..., :1], single)


@pytest.mark.parametrize("angle", [0.02, 0.13, 0.5])
def test_the_rotation_blur_is_the_mean_of_scipys_rotations(angle):
    image = ndimage.gaussian_filter(IMAGE, 1.2)
    turns = np.rad2deg((np.arange(40) - 19.5) / 40 * angle)
    expected = np.mean([ndimage.rotate(image, turn, reshape=False) for turn in turns], axis=0)
    blurred = aligned_zeros((SIZE, SIZE, 1))
    RotationBlur(blurred.shape, angle, Team()).forward(filled(image[..., None]), blurred)
    assert distance(blurred[..., 0] - image, expected - image) < 0.3
    assert distance(blurred[..., 0], expected) < 0.004
