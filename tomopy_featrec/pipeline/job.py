"""The work on one block of rows, the same on one machine and on a cluster."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arguments.arrays import Stack, check_rows
from ..arguments.options import Options
from ..engine.batches import Host
from ..engine.call import new_outputs, run_block
from ..engine.slabs import overlap
from ..engine.survey import Survey, survey_of
from ..engine.watch import Watch
from ..features.catalog import DEFAULT_SIGMA, RECIPES, recipe_for
from ..features.kernels import Kernel
from ..machine.limits import usable_cores
from ..machine.progress import Progress
from ..machine.team import Team
from ..record import Record
from ..sinogram.views import is_full_turn
from ..volumes.findings import Findings
from .axis_line import AxisLine
from .feed import Feed
from .outputs import Output, outputs_of


class Result(NamedTuple):
    """One array for each output, the dead pixels that went into them, and any records.

    An edge map is still its strengths, with the ``Levels`` of its slices beside it.
    """

    features: list[np.ndarray]
    levels: list[np.ndarray | None]
    dead: int
    records: list[Record]
    findings: Findings


@dataclass(frozen=True)
class Job:
    """All that a worker needs to turn a range of slices into features. It reads its own rows."""

    feed: Feed
    axis: AxisLine
    options: Options
    outputs: dict[str, Output]
    survey: Survey | None = None
    is_rough: bool = False
    gradient_at: int | None = None  # among the features; it may follow the outputs

    @classmethod
    def of(cls, feed: Feed, axis: AxisLine, options: Options) -> "Job":
        """Return the job with one request for each output, in names that any worker knows."""
        outputs = outputs_of(options)
        features = [_portable(output.feature, options.ndim or 2) for output in outputs.values()]
        sigmas = [output.sigma for output in outputs.values()]
        sigma = sigmas if len(set(sigmas)) > 1 else sigmas[0]
        return cls(feed, axis, replace(options, feature=features, sigma=sigma), outputs)

    def with_gradient(self, is_needed: bool) -> "Job":
        """Return the job with the gradient of the first sigma, if that is needed or comes cheap."""
        requests = self.options.requests
        sigma = next((one.sigma for one in requests if one.sigma), DEFAULT_SIGMA)
        given = [(one.given, one.sigma) for one in requests]
        if ("gradient", sigma) in given:
            return replace(self, gradient_at=given.index(("gradient", sigma)))
        features, sigmas = zip(*given, ("gradient", sigma), strict=True)
        options = replace(self.options, feature=list(features), sigma=list(sigmas))
        added = options.requests[-1]
        solved = {(one.method, kernel) for one in requests for kernel in one.feature.kernels}
        is_cheap = any(one.method in ("edge", "fbp") for one in requests) or all(
            (added.method, kernel) in solved for kernel in added.feature.kernels
        )
        if not (is_needed or is_cheap):
            return self
        return replace(self, options=options, gradient_at=len(requests))

    def __call__(self, slices: range) -> Result:
        return self.solve(slices, self.read(slices), Progress(0, False))

    def read(self, slices: range) -> tuple[Stack, np.ndarray]:
        """Return the rows that these slices need, and the dead pixels of each."""
        margin = overlap(self.options, self.survey) if self.survey else 0
        return self._read(
            range(len(self.feed.rows))[max(0, slices.start - margin) : slices.stop + margin]
        )

    def solve(self, slices: range, given: tuple[Stack, np.ndarray], progress: Progress) -> Result:
        stack, dead = given
        records: list[Record] = []
        options = replace(self.options, record=None if self.options.record is None else records)
        outputs = new_outputs(options, (len(slices), *self.grid))
        host = Host(options.ncore or usable_cores(), progress, is_rough=self.is_rough)
        levels = run_block(stack, self.survey, slices, options, outputs, host)
        features = [output if len(output) > 1 else output[0] for output in outputs]
        own = dead[slices.start - stack.first : slices.stop - stack.first]
        return Result(features, levels, int(own.sum()), records, self._summed(host.watch, stack))

    def surveyed(self) -> "Job":
        """Return the job with what it must know of a whole volume."""
        if self.options.ndim != 3:
            return self
        check_rows(len(self.feed.rows), 3)
        with closing(Team(self.options.ncore or usable_cores())) as team:
            survey = survey_of(
                lambda rows: self._read(rows)[0], len(self.feed.rows), self.options.mends, team
            )
        return replace(self, survey=survey)

    def angles_used(self, findings: Findings) -> np.ndarray:
        """Return the angles of the views of which most rays were measured and used."""
        theta = self.feed.theta
        if self.feed.preparation.fan_beam and self.options.method == "fbp":
            theta = self._read(range(1))[0].theta
        return theta[2 * findings.left_out[: theta.size] < len(self.feed.rows)]

    @property
    def grid(self) -> tuple[int, int]:
        """The size of a slice: by default the detector's width, or all that a full turn sees."""
        size = self.feed.columns
        reach = max(abs(end / self.feed.factor - size / 2) for end in self.axis) + size / 2
        if reach > 0.55 * size and is_full_turn(self.feed.scan.theta):
            size = 2 * math.ceil(reach)
        return self.options.num_gridx or size, self.options.num_gridy or size

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shape, ndim = (len(self.feed.rows), *self.grid), self.options.ndim or 2
        return {
            name: (ndim, *shape) if out.is_vector else shape for name, out in self.outputs.items()
        }

    def _summed(self, watch: Watch, stack: Stack) -> Findings:
        views = stack.theta.size
        total = Findings(np.zeros(views), np.zeros(views), np.zeros(views))
        # Near the ends, a view that was shifted out of a row is no fault.
        margin = math.ceil(abs(self.feed.shifts[:, 0]).max(initial=0))
        for row, (fit, _, mended, is_truncated) in watch.findings.items():
            misfits = fit.misfits if fit else np.full(views, np.nan)
            is_lost = ~stack.measured[row - stack.first].any(axis=1)
            is_lost &= margin <= row < len(self.feed.rows) - margin
            is_lost[len(self.feed.theta) :] = False  # a fan's added views may have no ray
            is_lost[list(mended.views)] = True
            by_view = np.nan_to_num(misfits) ** 2, np.isfinite(misfits), is_lost
            slices = mended.stripes > 0, mended.drift > 0, mended.hardening > 0, is_truncated
            total = total.plus(Findings(*by_view, mended.rays, *slices))
        return total

    def _read(self, slices: range) -> tuple[Stack, np.ndarray]:
        centers = self.axis.centers(self.feed, slices)
        # FBP would have to make up the rest of a view.
        every_ray = self.options.method != "fbp"
        block = self.feed.to_parallel(self.feed.read(slices), centers, every_ray)
        return block.stack(centers, slices.start, self.options.ndim), block.dead


def _portable(name: str, ndim: int) -> str | Kernel:
    """Return a built-in name or a kernel: a worker knows nothing that was registered here."""
    recipe = recipe_for(name)
    if recipe.takes:  # Only built-in recipes take options, and their own names come first.
        return next(known for known, other in RECIPES.items() if other is recipe)
    return recipe.make(ndim).kernels[0]
