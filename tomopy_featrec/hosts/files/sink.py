"""The sink of a run that is stored: a draft on disk, with its settings, preview and meshes."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import warn
from ...angles import has_wedge
from ...features.edges.detectors import Canny
from ...features.measure.surfaces import planes_for_patch
from ...io.volumes.draft import Draft
from ...io.volumes.findings import Findings
from ...io.volumes.layout import Layout
from ...io.volumes.pictures import load_plotting, percent
from ...methods.options.options import Options
from ...preprocess.source import Source
from ...run.context import RunContext
from ...run.empty_maps import NO_EDGES
from ...run.findings import log_findings, summary_of
from ...run.flow import Outcome
from ...run.job import Job
from ...run.reports import PlanEntry
from . import settings
from .outputs import MeshRequest, options_for, outputs_of, with_gradient

log = logging.getLogger(__name__)


class FileSink:
    """``options`` has a feature for each output, and then any gradient for mesh or preview."""

    shows_errors = True

    def __init__(
        self,
        draft: Draft,
        source: Source,
        asked: Options,
        mesh: MeshRequest | None,
        request: dict[str, Any],
        timesteps: int | None,
    ) -> None:
        self._draft, self._mesh, self._request, self._timesteps = draft, mesh, request, timesteps
        self._outputs = outputs_of(asked)
        self.options, self._gradient_at = options_for(self._outputs, asked), None
        # With a wedge, the preview of a still sample marks the edges that no view saw.
        if mesh or (has_wedge(source.theta) and not asked.is_film):
            self.options, self._gradient_at = with_gradient(self.options, is_needed=bool(mesh))
        earlier = draft.earlier["chosen"] if draft.earlier else {}
        self.window: int | None = earlier.get("timesteps", {}).get("window")

    def begin(self, job: Job) -> np.ndarray:
        scalar = len(job.source.rows), *job.first.shape
        vector = job.options.ndim or 2, *scalar
        shapes = {name: vector if own.is_vector else scalar for name, own in self._outputs.items()}
        known = self._request | settings.chosen(job, self._outputs)
        room = settings.room_for_plan(job.options, job.slices)
        self._draft.begin(Layout(shapes, job.source.rows, known, room, self._timesteps))
        return self._draft.finished(len(job))

    def write(self, step: int, block: range, features: Mapping[int, np.ndarray]) -> None:
        arrays = {place: own if len(own) > 1 else own[0] for place, own in features.items()}
        if self._gradient_at in arrays:
            self._draft.keep_gradient(step, block, arrays[self._gradient_at])
        named = {name: arrays[k] for k, name in enumerate(self._outputs) if k in arrays}
        self._draft.write(step, block, named)

    def keep_strengths(
        self, place: int, step: int, block: range, strengths: np.ndarray, levels: np.ndarray
    ) -> None:
        self._draft.traces(list(self._outputs)[place], step).write(block, strengths, levels)

    def strengths(self, place: int, step: int) -> tuple[np.ndarray, Callable[[range], np.ndarray]]:
        traces = self._draft.traces(list(self._outputs)[place], step)
        return traces.levels(), traces.read

    def finish(
        self, window: int, block: range, findings: Findings, plan: Sequence[PlanEntry]
    ) -> None:
        self._draft.finish(window, block, findings, plan)
        load_plotting()

    def finished(self) -> tuple[dict[tuple[int, int], Findings], list[PlanEntry]]:
        return self._draft.findings(), [PlanEntry(*entry) for entry in self._draft.plan()]

    def publish(self, outcome: Outcome, context: RunContext) -> None:
        """Report on a run whose blocks are all solved, add its meshes, and give it its name."""
        job, findings, plan, thresholds, false_edges = outcome
        series, task, outputs = job.series, job.first, dict(self._outputs)
        summary = summary_of(
            findings, outputs, series.views_of(series.wanted[0])[0] if series else 0
        )
        log_findings(summary, plan, job.slices, has_wedge(job.source.theta))
        for place, name in enumerate(outputs):
            if place in false_edges:
                log.info("%s of the edges in %s are likely false", _about(false_edges[place]), name)
        angles = _angles_used(job, findings.left_out)
        if self._mesh:
            floats = planes_for_patch(task.shape) * math.prod(task.shape)
            with context.team(task.threads_for(floats)) as team:
                detector = Canny(self._mesh.low, self._mesh.high)
                lean = job.reader.beam.rays(job.reader.theta).lean if job.reader.beam else 0.0
                triangles = self._draft.save_meshes(detector, angles, team, lean)
            log.info("the %s %d triangles", "meshes have" if angles[1:] else "mesh has", triangles)
            warn(None if triangles else NO_EDGES)
        for place, name in enumerate(self._outputs):
            outputs[name] = replace(outputs[name], threshold=thresholds.get(place))
        # The gradient for the preview or the mesh counts as no feature.
        plan = [
            own._replace(features=tuple(k for k in own.features if k < len(outputs)))
            for own in plan
        ]
        found = {"findings": summary | {"warning": job.calibration.warning}}
        final = self._request | settings.chosen(job, outputs) | found
        is_marked = self._gradient_at is not None and has_wedge(job.source.theta)
        self._draft.publish(
            final | {"plan": settings.plan_columns(plan)}, angles[0] if is_marked else None
        )


def _about(share: float) -> str:
    return "under 1 %" if share < 0.01 else f"about {percent(share)}"


def _angles_used(job: Job, times_left_out: np.ndarray) -> list[np.ndarray]:
    """Return for each time step the angles of the views that most slices have used."""
    theta, series = job.reader.theta, job.series
    steps = [series.views_of(step) for step in series.wanted] if series else [range(theta.size)]
    is_used = 2 * times_left_out < len(job.source.rows)
    return [theta[views][is_used[np.subtract(views, steps[0].start)]] for views in steps]
