"""What needs all slices of a run: its report, its meshes and its edge maps."""

import logging
import math
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import warn
from ..edges.detectors import Canny
from ..edges.linking import LINKING_PLANES, link_edges
from ..edges.thresholds import levels_over_time
from ..engine.context import RunContext
from ..engine.empty_maps import why_empty
from ..engine.reports import PlanEntry
from ..machine.team import Team
from ..measure.surfaces import planes_for_patch
from ..sinogram.angles import has_wedge
from ..volumes.draft import Draft
from . import settings
from .findings import log_findings, summary_of
from .outputs import MeshRequest, Output
from .run import Run

log = logging.getLogger(__name__)


def finish(run: Run, draft: Draft, request: dict[str, Any], mesh: MeshRequest | None) -> None:
    """Complete a draft whose blocks are all solved, and publish it."""
    findings, plan, series = draft.findings(), _plan(run, draft), run.tasks.series
    summary = summary_of(
        findings, run.outputs, series.views_of(series.wanted[0])[0] if series else 0
    )
    is_limited = has_wedge(run.source.reader.selection.theta)
    log_findings(summary, plan, run.slices, is_limited)
    angles = _angles_used(run, findings.left_out)
    task, context = run.tasks.first, RunContext(run.cores)
    pixels = math.prod(task.shape)
    with closing(task.team(context, LINKING_PLANES * pixels)) as team:
        outputs, lacks_edges = _link_edges(run, draft, team)
    if mesh:
        with closing(task.team(context, planes_for_patch(task.shape) * pixels)) as team:
            triangles = draft.save_meshes(Canny(mesh.low, mesh.high), angles, team)
        log.info("the %s %d triangles", "meshes have" if angles[1:] else "mesh has", triangles)
        lacks_edges = lacks_edges or not triangles
    warn(why_empty(plan, run.options, lacks_edges))
    found = {"findings": summary | {"warning": run.complaint}, "plan": settings.plan_columns(plan)}
    final = settings.chosen(run.source, outputs, series) | request | found
    draft.publish(final, angles[0] if run.gradient_at is not None and is_limited else None)


def _plan(run: Run, draft: Draft) -> list[PlanEntry]:
    """Return all solves in order. The gradient for the preview or the mesh counts as no feature."""
    entries = (PlanEntry(*entry) for entry in draft.plan())
    return [
        entry._replace(features=tuple(k for k in entry.features if k < len(run.outputs)))
        for entry in sorted(entries, key=lambda entry: (entry.timestep or 0, entry.slice))
    ]


def _angles_used(run: Run, times_left_out: np.ndarray) -> list[np.ndarray]:
    """Return for each time step the angles of the views that most slices have used."""
    source, series = run.source, run.tasks.series
    theta = source.reader.all_views.theta if source.every_ray else source.read(range(1)).theta
    steps = [series.views_of(step) for step in series.wanted] if series else [range(theta.size)]
    is_used = 2 * times_left_out < len(source.rows)
    return [theta[views][is_used[np.subtract(views, steps[0].start)]] for views in steps]


def _link_edges(run: Run, draft: Draft, team: Team) -> tuple[dict[str, Output], bool]:
    """Write the edge maps. Return the outputs with their thresholds, and if one has no edge."""
    outputs, ndim, lacks_edges = dict(run.outputs), run.options.ndim or 2, False

    def write(name: str, step: int, block: range, edges: np.ndarray) -> None:
        draft.write(step, block, {name: edges})

    for name, request in zip(run.outputs, run.options.requests, strict=False):
        if detector := request.feature.detector:
            traces = [draft.traces(name, step) for step in range(len(run.tasks.wanted))]
            levels = levels_over_time([own.levels() for own in traces])
            linked = [
                link_edges(detector, levels, ndim, own.read, partial(write, name, step), team)
                for step, own in enumerate(traces)
            ]
            outputs[name] = replace(outputs[name], threshold=linked[0][0])
            lacks_edges = lacks_edges or not any(has_edges for _, has_edges in linked)
    return outputs, lacks_edges
