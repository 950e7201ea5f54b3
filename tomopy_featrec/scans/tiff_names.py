"""Sort the TIFF files of a folder into projections, flats, darks and strays."""

import logging
import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

_ROLES = {
    "flats": re.compile(r"flat|white|bright|open_?beam|(?<![a-z])(ff|ob|ref|refs)(?![a-z])"),
    "darks": re.compile(r"dark|(?<![a-z])(df|dc)(?![a-z])"),
}

log = logging.getLogger(__name__)


def list_tiffs(path: Path) -> list[Path]:
    """Return the TIFF files in a folder, or those that match a pattern such as ``proj_*``."""
    files = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    tiffs = [file for file in files if re.fullmatch(r"[^.].*\.tiff?", file.name.lower())]
    return sorted(tiffs, key=lambda file: (file.name.lower(), file.name))


def sort_by_role(files: list[Path]) -> dict[str, list[Path]]:
    """Tell flats and darks from the rest by the part of their names in which the files differ."""
    words = [set(re.findall(r"[a-z]+", file.stem.lower())) for file in files]
    shared = set.intersection(*words)
    roles = defaultdict(list)
    for file, own in zip(files, words, strict=True):
        telling = "_".join(sorted(own - shared, reverse=True))
        role = next((role for role, names in _ROLES.items() if names.search(telling)), "data")
        roles[role].append(file)
    return dict(roles)


def numbered_series(files: list[Path]) -> tuple[list[Path], np.ndarray]:
    """Return the longest series of names in order, and each file's place in it, counted from 0."""
    groups = defaultdict(list)
    for file in files:
        groups[re.sub(r"\d+", "*", file.stem.lower())].append(file)
    (pattern, series), *others = sorted(groups.items(), key=lambda group: -len(group[1]))
    counters = np.array([[float(n) for n in re.findall(r"\d+", file.stem)] for file in series]).T
    unique = [counter for counter in counters if np.unique(counter).size == len(series)]
    if len(files) == 1:
        return files, np.zeros(1, int)
    if not unique or (others and 2 * len(others[0][1]) > len(series)):
        example = others[0][1][0] if unique else files[-1]
        raise ValueError(
            f"{files[0].parent} holds no single numbered series of TIFF files (compare "
            f"{series[0].name} and {example.name}); choose one with a quoted pattern "
            "such as 'folder/proj_*.tif'"
        )
    strays = [file.name for _, group in others for file in group]
    if strays:
        log.warning("ignoring TIFF files that are not named %s: %s", pattern, _first_few(strays))
    order = np.argsort(unique[0])
    numbers = unique[0][order].astype(np.int64)
    step = max(1, int(np.gcd.reduce(np.diff(numbers))))
    gaps = [
        str(before + step) if after - before == 2 * step else f"{before + step} to {after - step}"
        for before, after in pairwise(numbers)
        if after - before > step
    ]
    if gaps:
        log.warning("gaps in the numbering of %s: %s missing", pattern, _first_few(gaps))
    return [series[index] for index in order], (numbers - numbers[0]) // step


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
