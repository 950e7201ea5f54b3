"""How a task is cut into blocks of rows, and which further rows each block needs.

A method that couples the rows of a volume solves a block within a slab, which overlaps its
neighbours by a halo. Everywhere else, the cut changes no result.

In a volume, each of these ranges of rows holds the one before, and all end where their part does:

    block      whose features are wanted
    mapped     whose feature maps are made: one more on each side, for an edge detector
    solved     the slab: the block and its halo; or the mapped rows, if the method couples none
    prepared   that are mended and normalised: those that the solved rows look at
    read       two more, from which a view that a row lacks is interpolated
"""

import math
from itertools import pairwise
from typing import NamedTuple

from ..calibration.crossing import Band
from ..calibration.grid import grids_for
from ..geometry import ViewTable
from ..machine.chunks import chunks
from ..methods import METHODS
from ..operators.plan import Plan, ScanGeometry
from ..preprocess.rows import AIR_REACH
from ..preprocess.sinogram.raw import WIDEST_GAP, widened
from .budget import DOUBLED_ENDS, MOST_LANES, Budget
from .context import RunContext
from .task import MethodPass, Task

# A deeper slab saves little overlap, and would make memory grow with the volume up to its depth.
_DEEPEST_SLAB = 64
_LANE_STEP = 8  # the projectors pad a slab to a multiple of so many lanes
_WORTH_HALVING = 0.9  # of its memory, which a block of crossing rays must at least come down to
_THINNEST_SLAB = 2.5  # halos; with less, a run would take over five times as long as undivided


class Cut(NamedTuple):
    """The blocks of a task, and how many of them are solved side by side."""

    blocks: list[range]
    workers: int


def cut(task: Task, context: RunContext) -> Cut:
    """Cut all rows of a task into blocks of at most the context's ``most_rows``."""
    rows = task.rows
    most_rows = context.most_rows or len(rows)
    slabs = [method_pass for method_pass in task.volume_plans if is_coupled(task, method_pass)]
    if task.crossing:
        return _cut_across_rows(task, most_rows)
    if slabs:
        blocks = [
            block for run in _runs(task) for block in _slab_blocks(task, slabs[0], run, most_rows)
        ]
        lanes = max(lanes_of(task, slabs[0], block) for block in blocks)
        most = context.cores if task.window else min(context.cores, len(blocks))
        # While one slab is on a GPU, the host can prepare the next, which then waits for memory.
        fitting = volume_budget(task, slabs[0]).side_by_side(lanes) + task.options.uses_gpu
        return Cut(blocks, min(most, fitting))
    affordable = min(budget.lanes() for budget in _budgets(task))
    workers, size = _share_cores(len(rows), context.cores, affordable, most_rows)
    if task.traces_across_slices:  # each block then solves one more slice on both sides
        size = max(1, min(most_rows, min(MOST_LANES, affordable) - 2))
    return Cut([block for run in _runs(task) for block in chunks(run, size)], workers)


def _cut_across_rows(task: Task, most_rows: int) -> Cut:
    """Halve blocks until they fit. That helps only as far as it makes their bands thinner."""
    budget = volume_budget(task, task.passes[0])

    def size(block: range) -> int:
        band = band_of(task, block)
        return budget.bytes_for(len(band.lanes), slices=len(band.slices))

    def halved(block: range) -> list[range]:
        halves = chunks(block, -(-len(block) // 2))
        if size(block) <= budget.room and len(block) <= most_rows:
            return [block]
        if max(map(size, halves)) > _WORTH_HALVING * size(block):
            budget.check(size(block), f"A slab of {len(band_of(task, block).slices)} slices")
            return [block]
        return [part for half in halves for part in halved(half)]

    runs = _runs(task)
    blocks = [halved(run) if task.part_around(run) else chunks(run, _DEEPEST_SLAB) for run in runs]
    return Cut([block for own in blocks for block in own], 1)


def band_of(task: Task, block: range) -> Band:
    """Return what is solved for a block, if the rays cross rows."""
    assert task.crossing is not None
    return task.crossing.band(_widened(task, block, _halo(task.passes[0], task.crossing.plan)))


def working_bytes(task: Task, own: Cut) -> int:
    """Return about the memory that so many blocks take side by side, with any stored weights."""
    pairs = zip(task.passes, _budgets(task), strict=True)
    return max(
        budget.projector.weight_bytes
        + own.workers * budget.bytes_for(max(lanes_of(task, method, b) for b in own.blocks))
        for method, budget in pairs
    )


def has_room(task: Task) -> bool:
    """Tell whether the smallest block of a task stays within its budget."""
    try:
        return not any(budget.is_exceeded for budget in _budgets(task))
    except MemoryError:
        return False


def is_coupled(task: Task, method_pass: MethodPass) -> bool:
    return task.volume is not None and METHODS[method_pass.method].reconstructs_image


def volume_budget(task: Task, method_pass: MethodPass) -> Budget:
    assert task.volume is not None
    plan, thinnest = task.volume_plans[method_pass], 0
    if task.crossing:
        thinnest = 1
    elif is_coupled(task, method_pass):
        thinnest = math.ceil(_THINNEST_SLAB * _halo(method_pass, plan))
        thinnest = min(max(map(len, task.parts)), thinnest)
    return Budget(task, method_pass, plan.grids, plan.geometry, thinnest)


def halo_rows(kernel_depth: int, seam_reach: float) -> int:
    """Return how many rows a slab needs on each side of its block."""
    # A slab's end spoils the rows next to it, which the outer half of a kernel hardly weights.
    return max(1, kernel_depth, round(seam_reach + kernel_depth / 2))


def mapped_rows(task: Task, block: range) -> range:
    """Return the rows of a volume whose feature maps a block needs."""
    return _widened(task, block, int(task.traces_across_slices))


def solved_rows(task: Task, method_pass: MethodPass, block: range) -> range:
    """Return the rows of a volume that a method solves for a block."""
    if is_coupled(task, method_pass):
        return _widened(task, block, _halo(method_pass, task.volume_plans[method_pass]))
    return mapped_rows(task, block)


def doubled_ends(task: Task, method_pass: MethodPass, block: range) -> tuple[bool, bool]:
    """Tell whether a slab has its first row twice, and its last.

    The gradient lives between rows, so the row at which a part of the volume ends needs a copy.
    """
    if not is_coupled(task, method_pass):
        return False, False
    rows, part = solved_rows(task, method_pass, block), task.part_around(block) or block
    return rows.start == part.start, rows.stop == part.stop


def lanes_of(task: Task, method_pass: MethodPass, block: range) -> int:
    """Return how many slices a method solves for a block."""
    if task.crossing:
        return len(band_of(task, block).slices) if task.part_around(block) else 0
    return len(solved_rows(task, method_pass, block)) + sum(doubled_ends(task, method_pass, block))


def neighbourhood_reach(task: Task, method_pass: MethodPass) -> int:
    """Return how many rows on each side of a solved one have to be looked at."""
    return AIR_REACH if is_coupled(task, method_pass) else max(AIR_REACH, method_pass.depth)


def prepared_rows(task: Task, block: range) -> range:
    """Return the rows of a volume that are turned into sinograms for a block."""
    needs = [
        _widened(
            task, solved_rows(task, method_pass, block), neighbourhood_reach(task, method_pass)
        )
        for method_pass in task.volume_plans
    ]
    return max(needs, key=len)


def rows_to_read(task: Task, block: range) -> range:
    if task.crossing and task.part_around(block):
        rows = band_of(task, block).rows
        return range(min(rows.start, block.start), max(rows.stop, block.stop))
    return _widened(task, prepared_rows(task, block), WIDEST_GAP) if task.volume else block


def _widened(task: Task, rows: range, margin: int) -> range:
    return widened(rows, margin, task.part_around(rows) or rows)


def _halo(method_pass: MethodPass, plan: Plan) -> int:
    return halo_rows(method_pass.depth, plan.seam_reach)


def _runs(task: Task) -> list[range]:
    """Split the rows wherever a part of a volume begins or ends. No block crosses such a place."""
    rows, parts = task.rows, task.parts
    ends = {end for run in (rows, *parts) for end in (run.start, run.stop)}
    ends = {end for end in ends if rows.start <= end <= rows.stop}
    return [range(start, stop) for start, stop in pairwise(sorted(ends))]


def _slab_blocks(task: Task, method_pass: MethodPass, run: range, most_rows: int) -> list[range]:
    """Cut a run of rows into as few slabs as the budget has room for, and those about equal."""
    halo = _halo(method_pass, task.volume_plans[method_pass])
    deepest = max(_DEEPEST_SLAB, 4 * halo)
    thinnest = math.ceil(_THINNEST_SLAB * halo) + DOUBLED_ENDS
    affordable = max(volume_budget(task, method_pass).lanes(), thinnest)
    undivided = min(affordable, deepest + DOUBLED_ENDS)
    if len(run) <= most_rows and lanes_of(task, method_pass, run) <= undivided:
        return [run]

    def cut_to(lanes: int) -> list[range]:
        blocks, rest = [], run
        while rest:
            sizes = range(min(len(rest), most_rows, lanes), 0, -1)
            size = next(
                n for n in sizes if n == 1 or lanes_of(task, method_pass, rest[:n]) <= lanes
            )
            blocks.append(rest[:size])
            rest = rest[size:]
        return blocks

    # Lanes that fill whole vectors cost the least.
    lanes = min(affordable, deepest)
    fewest = cut_to(lanes)
    for fewer in range((lanes - 1) // _LANE_STEP * _LANE_STEP, 2 * halo, -_LANE_STEP):
        if len(thinner := cut_to(fewer)) > len(fewest):
            break
        fewest = thinner
    return fewest


def _budgets(task: Task) -> list[Budget]:
    """Return each method's budget. For slices it is a guess, as truncation widens their grid."""
    if task.volume:
        return [volume_budget(task, method_pass) for method_pass in task.volume_plans]
    views, columns = task.reader.view_shape
    geometry = ScanGeometry(ViewTable((0.0,) * views), columns, columns / 2, False, views, math.pi)
    return [
        Budget(task, own, grids_for(geometry, METHODS[own.method], task.shape), geometry)
        for own in task.passes
    ]


def _share_cores(slices: int, cores: int, affordable: int, most_rows: int) -> tuple[int, int]:
    """Return how many blocks to solve side by side, and their size.

    Full batches come first, as they use the vector lanes well, and then a block for each core.
    """
    if slices < MOST_LANES and slices <= min(affordable, most_rows):
        return 1, slices  # a second batch would be too small to keep its core busy
    size = min(MOST_LANES, max(MOST_LANES // 2, math.ceil(slices / cores)), slices, most_rows)
    workers = min(cores, math.ceil(slices / size))
    if workers * size > affordable:
        size = min(size, 2 ** int(math.log2(affordable)))
        workers = max(1, min(workers, affordable // size))
    return workers, size
