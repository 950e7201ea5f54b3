"""Why a map is empty. No run may return one without saying so."""

from collections.abc import Iterable

from ..features.edges.maps import why_nothing
from ..methods.options.options import Options
from .reports import EMPTY_AS_AIR, EMPTY_BY_WEIGHT, PlanEntry

NO_EDGES = why_nothing("the edge map")
_LOWER_THE_WEIGHT = "lower strength, or give a lam well below 1"


def why_empty(entries: Iterable[PlanEntry], options: Options, lacks_edges: bool) -> str | None:
    """Return the warning for a run, given all its solves and whether an edge map has no edge."""
    entries = list(entries)
    return (
        _why_slices_are_empty(entries, options)
        or _why_all_is_empty(entries, lacks_edges)
        or _why_steps_are_empty(entries)
    )


def _why_steps_are_empty(entries: Iterable[PlanEntry]) -> str | None:
    is_empty: dict[int | None, bool] = {}
    for entry in entries:
        is_empty[entry.timestep] = is_empty.get(entry.timestep, True) and bool(entry.empty)
    steps = sorted(step for step, empty in is_empty.items() if empty and step is not None)
    if not steps:
        return None
    return (
        f"the map of time step {', '.join(map(str, steps))} is empty, because it has no usable "
        "view or shows no sample; check the beam and the mask at that time"
    )


def _why_slices_are_empty(entries: Iterable[PlanEntry], options: Options) -> str | None:
    """Return the warning for a weight of the user's that has emptied any slice with a sample."""
    if options.lam is None and options.tuning.strength <= 1:
        return None
    causes = _causes(entries)
    emptied = [row for (_, row), cause in causes.items() if cause == EMPTY_BY_WEIGHT]
    if not emptied:
        return None
    given = f"strength={options.strength:g}" if options.lam is None else f"lam={options.lam:g}"
    return (
        f"slice {min(emptied)} is empty, and others may be, because {given} leaves nothing of it; "
        + _LOWER_THE_WEIGHT
    )


def _why_all_is_empty(entries: Iterable[PlanEntry], lacks_edges: bool) -> str | None:
    """Return the warning for a map of which every slice is empty."""
    by_feature: dict[int, set[str | None]] = {}
    for (feature, _), cause in _causes(entries).items():
        by_feature.setdefault(feature, set()).add(cause)
    for causes in by_feature.values():
        if causes == {EMPTY_AS_AIR}:
            return (
                "the map is empty, because no sample could be told from the noise; check the rows, "
                "the mask and the values, or give a lam such as 0.1 to solve them anyway"
            )
        if None not in causes:
            return (
                "the map is empty, because the regularisation weight that the noise calls for "
                f"leaves nothing of it; {_LOWER_THE_WEIGHT}"
            )
    return NO_EDGES if lacks_edges else None


def _causes(entries: Iterable[PlanEntry]) -> dict[tuple[int, int], str | None]:
    """Return for each feature and slice why all its solves are empty, or None if one is not."""
    causes: dict[tuple[int, int], str | None] = {}
    for entry in entries:
        for feature in entry.features:
            key = feature, entry.slice
            causes[key] = causes.get(key, entry.empty) and entry.empty
    return causes
