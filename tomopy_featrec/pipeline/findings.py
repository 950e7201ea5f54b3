"""What the blocks of a run have found out about the views: summed for the file, and logged."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.reports import EMPTY_AS_AIR, PlanEntry, one_for_each_slice
from ..engine.solving import BlockResult
from ..volumes.findings import Findings
from .reader import ScanReader

_LISTED_VIEWS = 12

log = logging.getLogger(__name__)


def findings_of(reader: ScanReader, block: range, result: BlockResult) -> Findings:
    views, selection = result.unmeasured_views.shape[1], reader.selection
    total = Findings(np.zeros(views), np.zeros(views), np.zeros(views))
    # Near the ends, a view that was shifted out of a row is no fault.
    margin = math.ceil(abs(reader.shifts[:, 0]).max(initial=0))
    for row, report in one_for_each_slice(result.reports).items():
        mended, misfits = report.record.mended, np.full(views, np.nan)
        if report.fit:
            misfits = report.fit.misfits
        is_inside = margin <= row < len(selection.rows) - margin
        is_lost = result.unmeasured_views[row - block.start] & is_inside
        is_lost[len(selection.theta) :] = False  # a fan's added views may have no ray
        is_lost[list(mended.views)] = True
        by_view = np.nan_to_num(misfits) ** 2, np.isfinite(misfits), is_lost
        by_slice = mended.stripes > 0, mended.drift > 0, mended.hardening > 0
        total = total.plus(Findings(*by_view, mended.rays, *by_slice))
    return total


def log_findings(summary: dict[str, Any], plan: Sequence[PlanEntry], slices: int) -> None:
    views = summary["views_left_out"]
    listed = ", ".join(map(str, views[:_LISTED_VIEWS])) + ", ..." * (len(views) > _LISTED_VIEWS)
    done = {
        "views_left_out": f"left out {len(views)} views in some or all slices ({listed})",
        "rays_left_out": "left out {} rays with spots (zingers)",
        "slices_with_stripes": f"corrected stripes in {{}} of {slices} slices",
        "slices_with_drift": f"corrected a drifting level in {{}} of {slices} slices",
        "slices_with_hardening": f"corrected beam hardening in {{}} of {slices} slices",
    }
    for key, text in done.items():
        if summary[key]:
            log.info("%s", text.format(summary[key]))
    if air := {entry.slice for entry in plan if entry.empty == EMPTY_AS_AIR}:
        log.info("%d of %d slices show no sample, and are empty", len(air), slices)
    if summary["misfit"] is not None:
        log.info("the misfit is %.2f; noise explains about 1", summary["misfit"])
