"""The order of a series, from the numbers in its names."""

import logging
import re
from typing import NamedTuple

import numpy as np

from ..contents import Member
from .roles import NUMBER, first_few

_DATE = 1e6  # a lone number that much above the counter is a date, and no frame's

log = logging.getLogger(__name__)


class Ordered(NamedTuple):
    """A series in order, each member's place in it, and what else the names hold."""

    members: list[Member]
    places: np.ndarray
    labels: list[np.ndarray]  # numbers that may be angles
    outliers: list[Member]  # numbered too far from the rest to belong to it


class _Column(NamedTuple):
    values: np.ndarray
    is_plain: bool  # it has no sign and no fraction, and so may be a counter


def in_order(series: list[Member], fields: list[Member], where: object, remedy: str) -> Ordered:
    """``fields`` are flats and darks, which may have taken their numbers from the same counter."""
    if len(series) == 1:
        return Ordered(series, np.zeros(1, int), [], [])
    columns = _columns(series)
    unique = [one for one in columns if np.unique(one.values).size == len(series)]
    candidates = [one for one in unique if one.is_plain] or unique
    steps = [np.median(np.diff(np.sort(one.values))) for one in candidates]
    best = [
        one
        for one, step in zip(candidates, steps, strict=True)
        if step == min(steps) or not one.is_plain
    ]
    if not best or any(not _rises(other.values[np.argsort(best[0].values)]) for other in best):
        doubt = "two numbers that give different orders" if best else "no single running number"
        raise ValueError(
            f"the names in {where} have {doubt} (compare {series[0]} and {series[-1]}); {remedy}"
        )
    order, outliers = _without_outliers(series, best[0].values, where, remedy)
    numbers = best[0].values[order]
    others = [
        one.values[order] for one in columns if not (one.is_plain and _rises(one.values[order]))
    ]
    labels = [values for values in others if np.ptp(values) > 0]
    places = _places(numbers - _taken_before(numbers, fields))
    report_gaps(numbers, places, series[0])
    return Ordered([series[k] for k in order], places, labels, outliers)


def report_gaps(numbers: np.ndarray, places: np.ndarray, example: Member) -> None:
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
    """Return each number of the names. A hyphen that all of them have is no minus sign."""
    columns = []
    for column in zip(*(list(NUMBER.finditer(one.name.lower())) for one in series), strict=True):
        signs, wholes, fractions = zip(*(match.groups("") for match in column), strict=True)
        hyphens = np.array([sign.count("-") for sign in signs])
        if len(set(wholes)) == 1 and all(fractions) and not np.ptp(hyphens):  # as in scan1.17
            columns.append(_Column(np.array(fractions, float), True))
            continue
        values = np.array([f"{a}.{b}0" for a, b in zip(wholes, fractions, strict=True)], float)
        is_negative = hyphens > hyphens.min()
        if any(fractions) and all(re.search(r"[_ [(-]-$", m.string[: m.start(2)]) for m in column):
            is_negative[:] = is_negative if is_negative.any() else True
        is_plain = not (any(fractions) or is_negative.any())
        columns.append(_Column(np.where(is_negative, -values, values), is_plain))
    return columns


def _taken_before(numbers: np.ndarray, fields: list[Member]) -> np.ndarray:
    """Count the flats and darks before each frame, if they share its counter and no number."""
    taken = np.unique([int(one[-1]) for field in fields if (one := re.findall(r"\d+", field.name))])
    is_shared = np.diff(numbers).min() == 1 and not np.isin(taken, numbers).any()
    return np.searchsorted(taken, numbers) * is_shared


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all())


def _places(numbers: np.ndarray) -> np.ndarray:
    """Count in the steps of the numbers. Fractions that keep to no grid have no gaps."""
    offsets, steps = numbers - numbers[0], np.diff(numbers)
    if not (numbers % 1).any():
        return offsets.astype(np.int64) // max(1, int(np.gcd.reduce(steps.astype(np.int64))))
    counts = steps / np.median(steps)
    is_grid = (abs(counts - counts.round()) < 0.1).all() and counts.round().min() == 1
    return np.append(0, counts.round().cumsum()).astype(int) if is_grid else np.arange(numbers.size)


def _without_outliers(
    series: list[Member], numbers: np.ndarray, where: object, remedy: str
) -> tuple[np.ndarray, list[Member]]:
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
    if steps.max() > 100 * length:  # No missing wedge is that wide.
        raise ValueError(
            f"{where} holds frames numbered far apart (compare {series[main[0]]} and "
            f"{series[far[0]]}); {remedy}"
        )
    return order, []
