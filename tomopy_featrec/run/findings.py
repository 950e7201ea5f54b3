"""What the blocks of a run have found out about the views: summed for the file, and logged."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._checks import warn
from ..io.volumes.findings import Findings
from ..io.volumes.pictures import percent
from ..preprocess.detector.lost_rays import Loss
from ..preprocess.reader import Reader
from .reports import EMPTY_AS_AIR, PlanEntry, errors_by_feature, one_for_each_slice
from .solving import BlockResult
from .task import Task

_LISTED_VIEWS = 12
_LOSSES = {
    Loss.DEAD: "met %d dead pixels and filled them from their neighbours",
    Loss.NO_LIGHT: "filled in %d pixels that had no light above the dark; if that is a surprise, "
    "check the darks and --input-kind",
    Loss.NO_BEAM: "left out %d pixels in views that had no beam",
    Loss.GAP: "left out %d pixels that mark gaps, a border or missing values",
    Loss.SATURATED_AIR: "took %d saturated pixels for air",
    Loss.SATURATED: "left out %d saturated pixels",
    Loss.OPAQUE: "left out %d rays through something opaque, such as metal; "
    "it will itself be missing from the result",
}

log = logging.getLogger(__name__)


def findings_of(task: Task, block: range, results: Sequence[BlockResult]) -> Findings:
    """Return what a block shows in these time steps."""
    by_step = (
        _of_step(task.reader, block, own, task.first_view_of(own.timestep)) for own in results
    )
    return reduce(Findings.followed_by, by_step)


def _of_step(reader: Reader, block: range, result: BlockResult, first_view: int) -> Findings:
    views, source = result.unmeasured_views.shape[1], reader.whole_source
    errors = np.array(errors_by_feature(result.reports, len(result.outputs)))
    total = Findings(*np.zeros((3, views)))._replace(losses=result.losses, errors=errors)
    # Near the ends, a view that was shifted out of a row is no fault.
    margin = math.ceil(abs(reader.shifts[:, 0]).max(initial=0))
    for row, report in one_for_each_slice(result.reports).items():
        mended, misfits = report.record.mended, np.full(views, np.nan)
        if report.fit:
            misfits = report.fit.misfits
        is_inside = margin <= row < len(source.rows) - margin
        is_lost = result.unmeasured_views[row - block.start]
        is_lost = is_lost & is_inside & (result.timestep is not None or not is_lost.all())
        is_lost[len(source.theta) :] = False  # a fan's added views may have no ray
        is_lost[[view - first_view for view in mended.views]] = True
        by_view = np.nan_to_num(misfits) ** 2, np.isfinite(misfits), is_lost
        by_slice = mended.stripes > 0, mended.drift > 0, mended.hardening > 0
        total = total.plus(Findings(*by_view, mended.rays, *by_slice))
    return total if result.timestep is None else total._replace(errors_of_steps=errors[None])


def summary_of(findings: Findings, names: Collection[str], first_view: int) -> dict[str, Any]:
    """Return what is stored, given the names of the features."""
    lost = {loss.name.lower(): round(findings.losses[loss]) for loss in _LOSSES}
    errors = dict(zip(names, findings.relative_errors, strict=False))
    summary = findings.summary(first_view) | {"lost_pixels": lost, "error": errors}
    if len(findings.errors_of_steps) > 1:
        by_step = findings.errors_by_feature_and_step
        summary["error_by_timestep"] = dict(zip(names, by_step, strict=False))
    return summary


def error_statement(errors: Mapping[str, float | None], has_wedge: bool) -> str | None:
    """Return each feature's estimated error, and what that cannot see."""
    known = [f"{percent(error)} for {name}" for name, error in errors.items() if error is not None]
    unseen = "the directions in the missing wedge, nor " * has_wedge
    limit = f"left-out views cannot show {unseen}a distortion that all views share"
    return f"about {', '.join(known)}; {limit}" if known else None


def warn_of_losses(findings: Findings, is_array: bool) -> None:
    for loss, text in _LOSSES.items():
        if count := round(findings.losses[loss]):
            (log.info if loss == Loss.GAP and not is_array else warn)(text % count)


def log_findings(
    summary: dict[str, Any], plan: Sequence[PlanEntry], slices: int, has_wedge: bool
) -> None:
    views = summary["views_left_out"]
    listed = ", ".join(map(str, views[:_LISTED_VIEWS])) + ", ..." * (len(views) > _LISTED_VIEWS)
    done = {
        "views_left_out": f"left out {len(views)} views in some or all slices ({listed})",
        "rays_left_out": "left out {} rays with spots (zingers)",
        "slices_with_stripes": f"corrected stripes (rings) in {{}} of {slices} slices",
        "slices_with_drift": f"corrected a drifting level in {{}} of {slices} slices",
        "slices_with_hardening": f"corrected beam hardening in {{}} of {slices} slices",
    }
    for key, text in done.items():
        if summary[key]:
            log.info("%s", text.format(summary[key]))
    if air := {(entry.timestep, entry.slice) for entry in plan if entry.empty == EMPTY_AS_AIR}:
        log.info("%d of %d slices show no sample, and are empty", len(air), slices)
    if summary["misfit"] is not None:
        log.info("the misfit is %.2f; noise explains about 1", summary["misfit"])
    if statement := error_statement(summary["error"], has_wedge):
        log.info("the estimated error is %s", statement)
    for name, errors in summary.get("error_by_timestep", {}).items():
        if known := [(error, step) for step, error in enumerate(errors) if error is not None]:
            error, step = max(known)
            log.info("for %s it is highest in time step %d, with %s", name, step, percent(error))
