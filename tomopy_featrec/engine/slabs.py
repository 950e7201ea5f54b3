"""A volume through a method. Its rows see their neighbours, and ``edge`` takes them in slabs."""

import math
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise

import numpy as np

from ..arguments.arrays import Stack
from ..arguments.options import Options
from ..machine.memory import GIB
from ..machine.team import Team
from ..methods import METHODS
from ..methods.edge.constants import CUT_HALO, HALO, WEDGE_HALO
from ..methods.grid import Extent
from ..projectors.base import Geometry
from ..sinogram.rows import AIR_REACH, WIDEST_GAP, Row, around, bridged
from ..sinogram.slices import Sinogram
from .batches import Host, Job, Work
from .planning import check_fits, slab_bytes
from .survey import Survey
from .targets import by_method, targets_for

# A deeper slab saves little overlap, and would make memory grow with the volume up to its depth.
_DEEPEST_SLAB = 64


def overlap(options: Options, survey: Survey) -> int:
    """Return how many rows beyond its own a block of slices needs on each side."""
    depths = [
        _halo(_depth(request.feature.kernels), METHODS[request.method].on_gradient_field, survey)
        for request in options.requests
    ]
    return max(depths) + AIR_REACH + WIDEST_GAP + 1  # one more for a detector's neighbours


def block_size(options: Options, survey: Survey) -> int:
    """Return the height of even blocks that are one slab each."""
    halo, rows = overlap(options, survey) - AIR_REACH - WIDEST_GAP, survey.parts[-1].stop
    core = max(_DEEPEST_SLAB - 2 * halo, 2 * halo)
    return _DEEPEST_SLAB if rows <= _DEEPEST_SLAB else math.ceil(rows / math.ceil(rows / core))


def run_rows(
    stack: Stack,
    survey: Survey,
    wanted: range,
    options: Options,
    outputs: Sequence[np.ndarray],
    levels: Sequence[np.ndarray | None],
    host: Host,
    init: np.ndarray | None,
) -> None:
    """Fill outputs and levels with the ``wanted`` slices of a volume; ``stack`` is a part of it."""
    requests = options.requests
    is_blank = ~np.isin(wanted, [row for part in survey.parts for row in _shared(part, wanted)])
    for output in outputs:
        output[:, is_blank] = 0
    host.progress.advance(int(is_blank.sum()) * len({one.method for one in requests}))
    for part in survey.parts:
        if not (own := _shared(part, wanted)):
            continue
        at = slice(own.start - wanted.start, own.stop - wanted.start)
        traced = _shared(part, range(own.start - 1, own.stop + 1))
        own_levels = [None if one is None else one[at] for one in levels]
        all_targets = targets_for(
            requests, [one[:, at] for one in outputs], own_levels, own, traced
        )
        rows = stack.take(_shared(part, stack.rows))
        starts = None if init is None else init[rows.first - stack.first :]
        for method, targets in by_method(requests, all_targets, survey.extent.is_truncated):
            solved = traced if any(target.feature.detector for target in targets) else own
            work = Work(rows, method, targets, outputs[0].shape[2:], solved, own, starts)
            kind = _SlabJob if METHODS[method].on_gradient_field else _RowJob
            kind(work, options, host, survey, part).run()


class _RowJob(Job):
    """Slice by slice, from views that are filtered across the rows too."""

    def __init__(self, work: Work, options: Options, host: Host, survey: Survey, part: range):
        super().__init__(work, options, host)
        self._survey, self._part = survey, part

    def _extent(self, sinogram: Sinogram | None = None) -> Extent:
        return self._survey.extent

    def _sinograms(self, span: Sequence[int], team: Team) -> list[Sinogram]:
        stack, depth = self._work.stack, _depth(self._kernels)
        reach = max(AIR_REACH, 0 if self._method.on_gradient_field else depth)
        near = _shared(stack.rows, range(span[0] - reach, span[-1] + 1 + reach))

        def prepare(row: int) -> Sinogram:
            values, measured = bridged(stack.values, stack.measured, row - stack.first)
            if not measured.any():  # the rows beside a gap share no ray, so it counts as air
                values, measured = np.zeros(values.shape), ~measured
            common = self._survey.common
            return stack.sinogram_of(values, measured, row - stack.first, self._mends, common)

        rows = team.map(prepare, near)
        return team.map(lambda row: Row(around(rows, row - near.start, reach)), span)


class _SlabJob(_RowJob):
    """One slab after another, on all cores: that leaves the least to the overlaps."""

    def run(self) -> None:
        geometry, solved = self._geometry(self._extent()), self._solved
        halo, depth = self._halo, self._affordable(geometry)
        count = next(
            count
            for count in range(1, len(solved) + 1)
            if max(len(self._slab(core)) for core in _cut(solved, count))
            <= max(depth, 2 * halo + 1)
        )
        with closing(Team(self._host.cores, self._checkpoint)) as team:
            for core in _cut(solved, count):
                self._run_slab(core, geometry, team)
        self._hand_over_records()

    @property
    def _solved(self) -> range:
        return range(self._work.solved[0], self._work.solved[-1] + 1)

    @property
    def _halo(self) -> int:
        return _halo(_depth(self._kernels), True, self._survey)

    def _slab(self, core: range) -> range:
        return _shared(self._part, range(core.start - self._halo, core.stop + self._halo))

    def _run_slab(self, core: range, geometry: Geometry, team: Team) -> None:
        rows = self._slab(core)
        sinograms = self._sinograms(rows, team)
        # A copy of the volume's first and last row gives them corners on both sides too.
        before = sinograms[: rows.start == self._part.start]
        after = sinograms[-1:] if rows.stop == self._part.stop else []
        halo = core.start - rows.start + len(before), rows.stop - core.stop + len(after)
        slab = [*before, *sinograms, *after]
        self._run_batch(core, slab, geometry, team, volume=self._survey.evidence, halo=halo)

    def _bytes(self, geometry: Geometry, slices: int) -> int:
        return slab_bytes(geometry, self._method, len(self._kernels), slices, self._host.cores)

    def _least_bytes(self, geometry: Geometry) -> int:
        return self._bytes(geometry, self._least_rows + 2)

    @property
    def _least_rows(self) -> int:
        """With a core of less than half an overlap, the run would take over five times as long."""
        return min(len(self._slab(self._solved)), math.ceil(2.5 * self._halo))

    def _affordable(self, geometry: Geometry) -> int:
        """Return how many rows a slab may have."""
        size = self._least_bytes(geometry)
        what = (
            f"A slab of {self._least_rows} rows on a grid of {geometry.rows} x {geometry.columns}"
        )
        check_fits(size, what)
        if self._options.memory_gb is not None and size > self._budget:
            raise MemoryError(
                f"{what}, the least for ndim=3, needs {size * 1.005 / GIB:.3g} GiB of memory. "
                "Raise memory_gb to that, bin the data, or use ndim=2."
            )
        deepest = max(_DEEPEST_SLAB, 4 * self._halo)
        fitting = (
            n for n in range(deepest + 1) if self._bytes(geometry, n + 2) <= self._room(geometry)
        )
        return max(self._least_rows, *fitting, 0)


def _depth(kernels: Sequence) -> int:
    return max(kernel._depth for kernel in kernels)


def _halo(depth: int, is_coupled: bool, survey: Survey) -> int:
    if not is_coupled:
        return depth
    # A slab's end spoils the rows next to it, which the outer half of a kernel hardly weighs.
    reach = HALO + (WEDGE_HALO - HALO) * survey.evidence.wedge
    reach = CUT_HALO if survey.extent.is_truncated else reach
    return max(depth, round(reach + depth / 2 + 2 * math.sqrt(survey.evidence.softness)))


def _cut(rows: range, count: int) -> list[range]:
    return [rows[a:b] for a, b in pairwise(len(rows) * k // count for k in range(count + 1))]


def _shared(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))
