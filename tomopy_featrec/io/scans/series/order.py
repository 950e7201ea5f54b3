"""The order of a series, from the numbers in its names."""

import logging
import re
from typing import NamedTuple

import numpy as np

from ..contents import Member
from .roles import NUMBER, first_few

_DATE = 1e6  # a single number this far above all others is a date, and not a frame's number
_GRID_TOLERANCE = 0.04  # of a step; numbers such as rounded angles miss an even grid by this much
_WIDEST_GAP = 100  # times the series' length; a wider gap in its numbers is no missing wedge
_CLOCK = r"[0-2]\d{0}[0-5]\d{0}[0-5]\d(?:[-_.]\d\d\d(?!\d))?"
_DAY = r"(?:19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d[-_ t]?"
_TIME = re.compile(rf"(?<!\d)(?:{_DAY}{_CLOCK.format('[-_.:]?')}|{_CLOCK.format('[-.:]')})(?!\d)")

log = logging.getLogger(__name__)


class Ordered(NamedTuple):
    """A sorted series, with each member's number and its position, which allows for gaps."""

    members: list[Member]
    numbers: np.ndarray
    places: np.ndarray
    labels: list[np.ndarray]  # numbers that may be angles
    outliers: list[Member]  # numbered too far from the rest to belong to it


class _Column(NamedTuple):
    values: np.ndarray
    is_plain: bool  # it has no sign and no fraction, and so may be a counter


def in_order(series: list[Member], references: list[Member], where: object, remedy: str) -> Ordered:
    """Sort a series by the running number in its names, or raise if that is ambiguous.

    ``references`` are the flats and darks, which may be numbered by the same counter.
    """
    if len(series) == 1:
        return Ordered(series, np.zeros(1), np.zeros(1, int), [], [])
    columns = _columns(series)
    unique = [column for column in columns if np.unique(column.values).size == len(series)]
    candidates = [column for column in unique if column.is_plain] or unique
    steps = [np.median(np.diff(np.sort(column.values))) for column in candidates]
    best = [
        column
        for column, step in zip(candidates, steps, strict=True)
        if step == min(steps) or not column.is_plain
    ]
    if not best or any(not _rises(other.values[np.argsort(best[0].values)]) for other in best):
        problem = "two numbers that give different orders" if best else "no single running number"
        raise ValueError(
            f"the names in {where} have {problem} (compare {series[0]} and {series[-1]}); {remedy}"
        )
    # If two numbers give the same order, such as a file's first and last frame, use the first.
    agreeing = (
        column for column in candidates if _rises(column.values[np.argsort(best[0].values)])
    )
    counter = best[0] if min(steps) == 1 else next(agreeing)
    order, outliers = _without_outliers(series, counter.values, where, remedy)
    numbers = counter.values[order]
    others = [
        column.values[order]
        for column in columns
        if not (column.is_plain and _rises(column.values[order]))
    ]
    labels = [values for values in others if np.ptp(values) > 0]
    if not labels and (np.median(np.diff(numbers)) > 1 or "deg" in series[0].name.lower()):
        labels = [numbers]  # whole degrees
    places = _places(numbers - _taken_before(numbers, references))
    return Ordered([series[k] for k in order], numbers, places, labels, outliers)


def report_gaps(ordered: Ordered) -> None:
    numbers, places, example = ordered.numbers, ordered.places, ordered.members[0]
    step = (np.diff(numbers) / np.diff(places)).min()
    gaps = [
        f"{before + step:.12g}" + f" to {after - step:.12g}" * bool(count > 2)
        for before, after, count in zip(numbers, numbers[1:], np.diff(places), strict=False)
        if count > 1
    ]
    if gaps:
        log.warning(
            "gaps in the numbering of %s and the like: %s missing", example, first_few(gaps)
        )


def _columns(series: list[Member]) -> list[_Column]:
    """Return a column for each number in the names, with its value in every name.

    A hyphen that all names have is a separator, unless it follows "_", a space or an opening
    bracket: then it is a minus sign.
    """
    names, columns = [member.name.lower() for member in series], []
    times = [re.sub(r"\D", "", match[0]) for name in names if (match := _TIME.search(name))]
    is_timed = len(times) == len(names) and len(set(times)) > 1
    names = [_TIME.sub("_", name, count=1) for name in names] if is_timed else names
    for column in zip(*(list(NUMBER.finditer(name)) for name in names), strict=True):
        signs, wholes, fractions = zip(*(match.groups("") for match in column), strict=True)
        hyphens = np.array([sign.count("-") for sign in signs])
        if len(set(wholes)) == 1 and all(fractions) and not np.ptp(hyphens):  # as in scan1.17
            columns.append(_Column(np.array(fractions, float), True))
            continue
        values = np.array([f"{a}.{b}0" for a, b in zip(wholes, fractions, strict=True)], float)
        is_negative = hyphens > hyphens.min()
        if not is_negative.any():
            is_negative[:] = all(
                re.search(r"[_ [(]-$", match.string[: match.start(2)]) for match in column
            )
        is_plain = not (any(fractions) or is_negative.any())
        columns.append(_Column(np.where(is_negative, -values, values), is_plain))
    # A timestamp gives only the order. It comes last, because a counter also shows missing frames.
    ranks = np.unique(times, return_inverse=True)[1].astype(float)
    return columns + [_Column(ranks, True)] * is_timed


def _taken_before(numbers: np.ndarray, references: list[Member]) -> np.ndarray:
    """Count the flats and darks that were taken before each frame.

    The counts are zero unless they share the projections' counter, so that all numbers together are
    consecutive.
    """
    taken = np.unique(
        [int(match[0]) for member in references if (match := re.search(r"\d+$", member.name))]
    )
    both = np.sort(np.concatenate([taken, numbers]))
    is_shared = taken.size > 1 and (np.diff(both) == 1).all()
    return np.searchsorted(taken, numbers) * is_shared


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all())


def _places(numbers: np.ndarray) -> np.ndarray:
    """Return each number's position in units of the usual step, so that gaps show.

    Numbers that lie on no even grid are taken to have no gaps.
    """
    steps = np.diff(numbers)
    counts = steps / np.quantile(steps, 0.5, method="lower")
    is_grid = (abs(counts - counts.round()) < _GRID_TOLERANCE).all() and counts.round().min() == 1
    return np.append(0, counts.round().cumsum()).astype(int) if is_grid else np.arange(numbers.size)


def _without_outliers(
    series: list[Member], numbers: np.ndarray, where: object, remedy: str
) -> tuple[np.ndarray, list[Member]]:
    """Return the order of the series, and the members numbered too far away to belong to it."""
    order = np.argsort(numbers)
    steps = np.diff(numbers[order])
    length = len(series) * np.quantile(steps, 0.5, method="lower")
    main = max(np.split(order, np.flatnonzero(steps > length) + 1), key=len)
    far = np.setdiff1d(order, main)
    if far.size == 1 and numbers[far[0]] > numbers[main].max() + _DATE:
        log.warning("ignoring %s, which is numbered far from the rest", series[far[0]])
        return main, []
    if far.size <= max(1, len(series) // 10) and main.size > 1:
        return main, [series[index] for index in far]
    if steps.max() > _WIDEST_GAP * length:
        raise ValueError(
            f"{where} holds frames numbered far apart (compare {series[main[0]]} and "
            f"{series[far[0]]}); {remedy}"
        )
    return order, []
