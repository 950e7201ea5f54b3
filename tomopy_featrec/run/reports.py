"""What is kept of a solve once its image is gone: for the record, the warnings and the file."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..methods import METHODS
from ..methods.batch import Solution
from ..preprocess.sinogram.misfit import Fit
from ..record import ErrorSums, Record
from .false_edges import FalseEdges
from .task import MethodPass, Task

EMPTY_AS_AIR, EMPTY_BY_WEIGHT = "air", "weight"


class PlanEntry(NamedTuple):
    """What is stored of one solve's plan, in the data's units and in binned pixels.

    docs/results.md describes the fields. They are part of the format, so none may go.
    """

    slice: int
    features: tuple[int, ...]
    method: str
    projector: str
    center: float
    truncated: bool
    grid: tuple[int, int]
    block: tuple[int, int] | None
    air: float | None
    noise: float
    contrast: float | None
    blur: float | None
    bounded: bool
    lam: float | None
    mu: float | None
    num_iter: int
    empty: str | None
    reach: float | None
    timestep: int | None = None


class SolveReport(NamedTuple):
    record: Record
    entry: PlanEntry
    fit: Fit | None
    solve: int = 0  # which of its method's solves of the slice this is
    errors: tuple[ErrorSums, ...] = ()  # for each of the entry's features, if the row was assessed


class Place(NamedTuple):
    """Where a slice lies, the block of any slab that it was solved in, and by which projector."""

    row: int
    timestep: int | None
    first_view: int  # of that time step
    block: tuple[int, int] | None
    projector: str


def reports_of(
    task: Task,
    method_pass: MethodPass,
    solutions: Sequence[Solution],
    errors: Sequence[ErrorSums] | None,
    place: Place,
) -> list[SolveReport]:
    """Return a report on each solve of a slice, given each kernel's errors if it was assessed."""
    requests, keeps_changes, reports = task.options.requests, task.options.record is not None, []
    served = _kernels_served(task, method_pass)
    for index, (solution, features) in enumerate(zip(solutions, served, strict=False)):
        # No view measures a rate, so its error is not known.
        sums = tuple(
            ErrorSums.total(errors[k] for k in own if not requests[feature].feature.is_rate)
            for feature, own in features.items()
            if errors
        )
        report = _report_of(solution, tuple(features), place, keeps_changes)
        reports.append(report._replace(solve=index, errors=sums))
    return reports


def _kernels_served(task: Task, method_pass: MethodPass) -> list[dict[int, list[int]]]:
    """Return for each solve of a slice the features that it goes into, and their kernels in it.

    FBP's kernels count as one solve.
    """
    requests = task.options.requests
    kernels_of = {
        place: [method_pass.kernels.index(kernel) for kernel in requests[place].feature.kernels]
        for place in method_pass.requests
    }
    if not METHODS[method_pass.method].iterates_for_each_kernel:
        return [kernels_of]
    return [
        {place: [kernel] for place, own in kernels_of.items() if kernel in own}
        for kernel in range(len(method_pass.kernels))
    ]


def _report_of(
    solution: Solution, features: tuple[int, ...], place: Place, keeps_changes: bool
) -> SolveReport:
    sinogram, plan, sample = solution.sinogram, solution.plan, solution.plan.sample
    entry = PlanEntry(
        slice=place.row,
        features=features,
        method=plan.method,
        projector=place.projector,
        center=float(sinogram.center),
        truncated=bool(sinogram.field_of_view.is_truncated),
        grid=(plan.grid.rows, plan.grid.columns),
        block=place.block,
        air=sinogram.estimates.air.level,
        noise=sinogram.estimates.noise.level,
        contrast=sample.contrast * sinogram.scale if sample else None,
        blur=sample.blur_variance**0.5 if sample else None,
        bounded=solution.is_bounded,
        lam=solution.lam,
        mu=solution.mu,
        num_iter=len(solution.changes),
        empty=_cause_of_emptiness(solution, place.timestep),
        reach=plan.geometry.reach if plan.geometry.is_truncated and solution.changes else None,
        timestep=place.timestep,
    )
    mended = sinogram.mended
    shared = {
        name: getattr(entry, name) for name in Record.__annotations__ if name in entry._fields
    }
    record = Record(
        **shared,
        converged=solution.converged,
        changes=solution.changes if keeps_changes else (),
        misfit=solution.fit.misfit if solution.fit else None,
        mended=replace(mended, views=tuple(place.first_view + view for view in mended.views)),
    )
    return SolveReport(record, entry, solution.fit)


def _cause_of_emptiness(solution: Solution, timestep: int | None) -> str | None:
    sinogram = solution.sinogram
    if timestep is not None and not sinogram.values.any():
        return EMPTY_AS_AIR
    if not solution.is_empty:
        return None
    is_air = solution.plan.tuning.skips(sinogram.estimates) or not sinogram.values.any()
    return EMPTY_AS_AIR if is_air else EMPTY_BY_WEIGHT


def records_of(
    reports: Sequence[SolveReport], ndim: int | None, false_edges: FalseEdges
) -> list[Record]:
    """Return the records with their errors. All rows of a volume get that of the whole.

    They list one method after another, in the order of the features.
    """
    methods = [name for _, name in sorted({(r.entry.features, r.entry.method) for r in reports})]
    reports = sorted(
        reports, key=lambda r: (methods.index(r.entry.method), r.entry.timestep or 0, r.entry.slice)
    )

    def pool_of(report: SolveReport) -> tuple:
        entry = report.entry
        return entry.method, report.solve, entry.timestep, None if ndim == 3 else entry.slice

    pools: dict[tuple, list[tuple[ErrorSums, ...]]] = defaultdict(list)
    for report in reports:
        pools[pool_of(report)] += [report.errors] if report.errors else []
    errors = {
        pool: tuple(ErrorSums.total(parts).relative for parts in zip(*rows, strict=True))
        for pool, rows in pools.items()
    }
    records = [report.record for report in reports]
    shares = false_edges.shares(keys := 2 if ndim == 3 else 3)
    for index, report in enumerate(reports):
        if (own := errors[pool_of(report)]) and report.entry.empty != EMPTY_AS_AIR:
            slices = ((k, report.entry.timestep, report.entry.slice) for k in report.entry.features)
            share = next((shares[key[:keys]] for key in slices if key[:keys] in shares), None)
            records[index] = replace(report.record, error=own[0], errors=own, false_edges=share)
    return records


def errors_by_feature(reports: Iterable[SolveReport], features: int) -> list[ErrorSums]:
    """Return each feature's sums over all slices and components that were assessed."""
    parts: list[list[ErrorSums]] = [[] for _ in range(features)]
    for report in reports:
        for place, sums in zip(report.entry.features, report.errors, strict=False):
            parts[place].append(sums)
    return [ErrorSums.total(own) for own in parts]


def one_for_each_slice(reports: Iterable[SolveReport]) -> dict[int, SolveReport]:
    """Return each slice's first report that has a fit, or else its last."""
    chosen: dict[int, SolveReport] = {}
    for report in reports:
        known = chosen.get(report.record.slice)
        chosen[report.record.slice] = known if known and known.fit else report
    return chosen
