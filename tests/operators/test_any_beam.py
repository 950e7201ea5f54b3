"""The projector for any beam, against exact line integrals of ellipsoids."""

from contextlib import closing

import astra
import numpy as np
import pytest
from ellipsoids import BALLS, line_integrals, sampled
from hypothesis import given
from hypothesis import strategies as st
from support import distance, filled

from tomopy_featrec.beams import Beam
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.machine.team import Team
from tomopy_featrec.operators.projectors import PROJECTORS, any_beam
from tomopy_featrec.operators.projectors.base import Geometry

THETA = np.array([0, 0.3, np.pi / 4, 1.9, 3.3, 4.4, 5.6])
SIZE, BINS, ROWS = 44, 52, 38


def moved(beam, seed=0, pixel=(1, 1), rise=0.0, turn=0.0):
    """Return the beam as vectors, with other pixels, along a helix, or with a detector askew."""
    rays, rng = beam.rays(THETA), np.random.default_rng(seed)
    lift = np.outer(np.linspace(-rise, rise, THETA.size), [0, 0, 1])
    axes = [size * own for size, own in zip(pixel, (rays.right, rays.up), strict=True)]
    axes += turn * rng.normal(size=np.shape(axes))
    vectors = np.hstack([rays.source + lift * rays.diverges, rays.middle + lift, *axes])
    return Beam(vectors=tuple(map(tuple, vectors)), is_cone=rays.diverges)


CONE = Beam(source_distance=90)
BEAMS = {
    "laminography": Beam(lamino_angle=0.5),
    "steep": Beam(lamino_angle=-1.1),
    "cone": CONE,
    "leaning cone": Beam(lamino_angle=0.4, source_distance=120),
    "helix": moved(CONE, rise=6),
    "askew": moved(CONE, turn=0.08),
    "parallel askew": moved(Beam(), turn=0.1),
    "upside down": moved(CONE, pixel=(-1, -1)),
    "coarse pixels": moved(CONE, pixel=(2.7, 1.6)),
    "fine pixels": moved(Beam(lamino_angle=0.2), pixel=(0.4, 0.6)),
}


def projector(beam, size=SIZE, bins=BINS, rows=ROWS, slices=range(2, ROWS - 2), team=None):
    grid = Geometry(ViewTable.of(THETA), size, size, bins, beam, (1 - rows) / 2, slices)
    return any_beam.choose(grid, 1, 0).build(team or Team())


@pytest.mark.parametrize("name", BEAMS)
def test_the_views_are_the_line_integrals(name):
    beam, views = BEAMS[name], filled(np.ones((THETA.size, BINS, ROWS)))
    rays, volume = beam.rays(THETA), sampled(BALLS, (ROWS - 4, SIZE, SIZE))
    projector(beam).forward(filled(volume[:, ::-1].transpose(1, 2, 0)), views)
    vectors = np.hstack([rays.source, rays.middle, rays.right, rays.up])
    exact = line_integrals(BALLS, vectors, rays.diverges, ROWS, BINS).swapaxes(1, 2)
    assert distance(views, exact) < 0.04
    assert views.sum() == pytest.approx(exact.sum(), rel=0.005)


@given(st.sampled_from(list(BEAMS)), *[st.integers(1, 19)] * 4, st.integers(1, 2))
def test_the_adjoint_is_exact_on_any_number_of_threads(name, size, bins, rows, lanes, threads):
    rng = np.random.default_rng(size)
    image, views = filled(rng.random((size, size, lanes))), filled(rng.random((7, bins, rows)))
    projected, back = filled(views), filled(image)
    with closing(Team(threads)) as team:
        own = projector(BEAMS[name], size, bins, rows, range(lanes), team)
        own.forward(image, projected)
        own.adjoint(views, back)
    assert np.vdot(projected, views) == pytest.approx(np.vdot(image, back), rel=2e-5, abs=1e-5)


def test_an_ordinary_beam_has_the_weights_of_the_other_projectors():
    image = filled(np.random.default_rng(0).random((SIZE, SIZE, 5)))
    ours, theirs = (filled(np.zeros((THETA.size, BINS, 5))) for _ in range(2))
    projector(Beam(), rows=5, slices=range(5)).forward(image, ours)
    grid = Geometry(ViewTable.of(THETA), SIZE, SIZE, BINS)
    PROJECTORS["simd"](grid, 1, 0).build(Team()).forward(image, theirs)
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_fan_is_astras_fan():
    volume, views = sampled(BALLS, (3, SIZE, SIZE)), filled(np.zeros((THETA.size, BINS, 3)))
    fan = Beam(source_distance=90, is_flat=True)
    projector(fan, rows=1, slices=range(0)).forward(filled(volume.transpose(1, 2, 0)), views)
    geometry = astra.create_proj_geom("fanflat", 1, BINS, THETA, 90, 0)
    handle = astra.create_projector("strip_fanflat", geometry, astra.create_vol_geom(SIZE))
    expected = [astra.OpTomo(handle).FP(np.float32(own)) for own in volume]
    astra.projector.delete(handle)
    assert distance(views, np.stack(expected, axis=2)) < 0.01
