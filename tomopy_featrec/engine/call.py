"""One call, from its checked arguments to its finished arrays."""

import math
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from ..arguments.arrays import Stack, check_rows
from ..arguments.options import Options
from ..edges.maps import link_in_place
from ..machine.team import Team
from .batches import Host, Job, Work
from .planning import check_fits
from .targets import Plain, Target, by_method, new_levels, targets_for

if TYPE_CHECKING:
    from .survey import Survey


def new_outputs(options: Options, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return one array ``(components, *shape)`` for each feature."""
    counts = [request.feature.components for request in options.requests]
    check_fits(4 * sum(counts) * math.prod(shape), f"A result of the shape {shape}")
    return [np.empty((count, *shape), np.float32) for count in counts]


def run(
    stack: Stack,
    options: Options,
    outputs: Sequence[np.ndarray],
    host: Host,
    init: np.ndarray | None,
) -> None:
    """Fill the outputs with all slices of ``stack``."""
    if options.ndim != 3:
        pairs = zip(options.requests, outputs, strict=True)
        targets = [Plain(request.feature, output, stack.rows) for request, output in pairs]
        _run_slices(stack, options, targets, outputs[0].shape[2:], host, init)
        return
    from .survey import survey_of  # It loads SciPy's filters, which our import must not.

    check_rows(len(stack.rows), 3)
    with closing(Team(host.cores, host.checkpoint)) as team:
        survey = survey_of(stack.take, len(stack.rows), options.mends, team)
    all_levels = run_block(stack, survey, stack.rows, options, outputs, host, init)
    for request, output, levels in zip(options.requests, outputs, all_levels, strict=True):
        if request.feature.detector is not None and levels is not None:
            link_in_place(request.feature.detector, output[0], levels)


def run_block(
    stack: Stack,
    survey: "Survey | None",
    wanted: range,
    options: Options,
    outputs: Sequence[np.ndarray],
    host: Host,
    init: np.ndarray | None = None,
) -> list[np.ndarray | None]:
    """Fill the outputs with the ``wanted`` slices of a scan, which is a volume if it has a survey.

    An edge map is left as strengths, as its thresholds wait for all slices. For each output that
    is one, the slices' ``Levels`` are returned.
    """
    levels = [new_levels(len(wanted)) if one.feature.detector else None for one in options.requests]
    if survey is None:
        targets = targets_for(options.requests, outputs, levels, wanted, None)
        _run_slices(stack.take(wanted), options, targets, outputs[0].shape[2:], host, init)
    else:
        from .slabs import run_rows

        run_rows(stack, survey, wanted, options, outputs, levels, host, init)
    return levels


def _run_slices(
    stack: Stack,
    options: Options,
    targets: Sequence[Target],
    shape: tuple[int, ...],
    host: Host,
    init: np.ndarray | None,
) -> None:
    kinds: dict[bool, list[int]] = {False: [], True: []}
    if all(request.method == request.without_air for request in options.requests):
        kinds[False] += stack.rows
    else:
        for index, row in enumerate(stack.rows):
            host.checkpoint()
            kinds[stack.sinogram(index, options.mends).is_truncated].append(row)
    for is_truncated, rows in kinds.items():
        for method, own in by_method(options.requests, targets, is_truncated) if rows else ():
            work = Work(stack, method, own, shape, rows, stack.rows, init)
            Job(work, options, host).run()
