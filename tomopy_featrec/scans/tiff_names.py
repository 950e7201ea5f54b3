"""Sort the TIFF files of a folder into projections, flats, darks and strays."""

import logging
import re
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

_ROLES = {
    "flats": re.compile(r"flat|white|bright|open_?beam|(?<![a-z])(ff|ob|ref|refs)(?![a-z])"),
    "darks": re.compile(r"dark|(?<![a-z])(df|dc)(?![a-z])"),
}
# The words of a name that can only be a flat's or a dark's, unlike "white_oak" or "flatworm".
_REFERENCE_WORD = re.compile(
    r"(flat|white|bright|dark)(field)?s?|open|(open)?beam|ff|ob|refs?|df|dc"
    r"|fields?|current|before|after|pre|post|start|end|img|image|frame"
)
_PICTURE = re.compile(r"preview|overview|thumb|snapshot")
_FEWEST_VIEWS = 4

log = logging.getLogger(__name__)


def list_tiffs(path: Path) -> list[Path]:
    """Return the TIFF files in a folder, or those that match a pattern such as ``proj_*``."""
    files = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    tiffs = [file for file in files if re.fullmatch(r"[^.].*\.tiff?", file.name.lower())]
    return sorted(tiffs, key=lambda file: (file.name.lower(), file.name))


def sort_by_role(files: list[Path]) -> dict[str, list[Path]]:
    """Take the longest series for data, and tell flats and darks by how their names differ."""
    groups = _by_pattern(files)
    if len(groups) == 1:
        return {"data": files}
    # A scan of few views may have more flats than projections.
    series = ["", *(pattern for pattern, group in groups.items() if len(group) > 1)]
    eligible = [
        pattern
        for pattern in groups
        if not any(_is_surely_reference(_own_words(pattern, other)) for other in series)
    ]
    main = max(
        eligible,
        key=lambda name: (len(groups[name]), _role(_own_words(name)) == "data"),
        default="",
    )
    roles: dict[str, list[Path]] = defaultdict(list)
    for pattern, group in groups.items():
        words = _own_words(pattern)
        telling = words if _is_surely_reference(words) else _own_words(pattern, main)
        roles[_role(telling)] += group
    return dict(roles)


def reference_files(files: list[Path], role: str) -> list[Path]:
    """Return the flats or darks: the files named so, or else the folder's series."""
    roles = sort_by_role(files)
    named = roles.get(role, [])
    if not named:
        groups = _by_pattern(roles.get("data", []))
        if len(roles) > 1 or not groups:
            groups = {name: groups[name] for name in groups if _role(_own_words(name)) == role}
        if not groups:
            raise ValueError(
                f"no TIFF file in {files[0].parent} is named like {role}; give --{role} another "
                "folder, or a quoted pattern such as 'folder/img_*.tif'"
            )
        longest = max(map(len, groups.values()))
        named = [file for group in groups.values() if 2 * len(group) > longest for file in group]
    chosen = [file for file in named if not _PICTURE.search(file.stem.lower())] or named
    if strays := sorted(file.name for file in set(roles.get(role, files)) - set(chosen)):
        log.warning("ignoring TIFF files that do not look like %s: %s", role, _first_few(strays))
    return chosen


def numbered_series(files: list[Path]) -> tuple[list[Path], np.ndarray]:
    """Return the longest series of names in order, and each file's place in it, counted from 0."""
    (pattern, series), *others = _by_pattern(files).items()
    counters = np.array([[float(n) for n in re.findall(r"\d+", file.stem)] for file in series]).T
    unique = [counter for counter in counters if np.unique(counter).size == len(series)]
    if len(files) == 1:
        return files, np.zeros(1, int)
    has_rival = any(
        2 * len(group) > len(series)
        or (len(group) >= _FEWEST_VIEWS and _role(_own_words(pattern, other)) != "data")
        for other, group in others
    )
    if not unique or has_rival:
        example = others[0][1][0] if unique else files[-1]
        raise ValueError(
            f"{files[0].parent} holds no single numbered series of TIFF files (compare "
            f"{series[0].name} and {example.name}); choose one with a quoted pattern "
            "such as 'folder/proj_*.tif'"
        )
    strays = [file.name for _, group in others for file in group]
    if strays:
        log.warning("ignoring TIFF files that are not named %s: %s", pattern, _first_few(strays))
    order = _order_without_outliers(series, unique[0])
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


def _order_without_outliers(series: list[Path], numbers: np.ndarray) -> np.ndarray:
    """Sort by number, and pass over a few files far from the rest, such as one named by a date."""
    order = np.argsort(numbers)
    steps = np.diff(numbers[order])
    length = len(series) * np.quantile(steps, 0.5, method="lower")
    main = max(np.split(order, np.flatnonzero(steps > length) + 1), key=len)
    outliers = [series[index].name for index in np.setdiff1d(order, main)]
    if len(outliers) <= max(1, len(series) // 10):
        if outliers:
            log.warning("ignoring TIFF files numbered far from the rest: %s", _first_few(outliers))
        return main
    if steps.max() > 100 * length:  # No missing wedge is that wide.
        raise ValueError(
            f"{series[0].parent} holds TIFF files numbered far apart (compare "
            f"{series[main[0]].name} and {outliers[0]}); move the strays away, or choose the "
            "projections with a quoted pattern"
        )
    return order


def _by_pattern(files: list[Path]) -> dict[str, list[Path]]:
    """Group the files whose names differ only in their numbers, the longest series first."""
    groups = defaultdict(list)
    for file in files:
        groups[re.sub(r"\d+", "*", file.stem.lower())].append(file)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _own_words(pattern: str, other: str = "") -> list[str]:
    own, others = (Counter(re.findall(r"[a-z]+", name)) for name in (pattern, other))
    return list(own - others)


def _role(words: list[str]) -> str:
    return next((role for role, names in _ROLES.items() if names.search("_".join(words))), "data")


def _is_surely_reference(words: list[str]) -> bool:
    return _role(words) != "data" and all(map(_REFERENCE_WORD.fullmatch, words))


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
