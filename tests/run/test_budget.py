"""The budget allows for the scratch memory that the compiled loops really take."""

import numpy as np

from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge.prior import EdgePrior
from tomopy_featrec.methods.edge.stencils import Axes
from tomopy_featrec.operators.projectors.kernels import BAND
from tomopy_featrec.operators.projectors.vectors import WIDTHS
from tomopy_featrec.run import budget


def test_the_lines_of_a_thread_that_reweights():
    columns, lanes = 256, 16
    ones = np.ones(lanes)
    prior = EdgePrior(Axes((4, columns, lanes), 3), ones, ones, ones, Team())
    assert 0.8 < prior._scratch.size / (budget._SCRATCH_LINES * columns * lanes) <= 1


def test_the_lanes_of_a_projector():
    folded = 2 * WIDTHS[-1]
    assert folded <= budget._PROJECTED_LANES
    assert BAND * folded <= budget._BAND_LINES
