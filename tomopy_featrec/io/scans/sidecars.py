"""Text files that lie beside a scan: their encoding, and those with lines of ``key = value``."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

_LARGEST_FILE = 64 * 2**20  # bytes; a larger file cannot be a list of angles
# Digits are the same in every legacy code page, so one stands for all.
_RANKS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "latin_1": 1, "utf_16_le": 2, "utf_16_be": 2}
_ENTRY = re.compile(r"\s*\[?\s*(\w+)\s*=\s*([^#\]]*)")
# The keys of an ESRF .info file that are used.
_INFO_KEYS = "tomo_n", "dark_n", "scanrange", "pixelsize", "energy", "distance", "count_time"


def decoded(raw: bytes) -> str:
    """Numbers tell too little of a language, so readings without NUL go by their rank."""
    readings = from_bytes(raw, cp_isolation=list(_RANKS), threshold=np.inf)
    return str(min(readings, key=lambda own: ("\0" in str(own), _RANKS[own.encoding]), default=""))


def read_text(path: Path) -> str:
    """Return a file's text, in any encoding that an editor or a spreadsheet saves."""
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"{path} is too large for a text file about a scan (over 64 MiB)")
    text = decoded(path.read_bytes())
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\ufeff\x1a]", "", text)


def read_mdoc(path: Path) -> np.ndarray:
    """Return the degrees in SerialEM's description of a stack, in the order of its frames."""
    sections: list[list[float]] = []  # each frame's number, and its angles
    for line, key, value in _entries(path):
        if key == "zvalue":
            sections.append([_number(path, line, value)])
        elif key == "tiltangle" and sections:
            sections[-1].append(_number(path, line, value))
    sections.sort()
    if not sections or any(own[0] != k or len(own) != 2 for k, own in enumerate(sections)):
        raise ValueError(
            f"{path} does not have one TiltAngle for each ZValue from 0 on; give --angles a file "
            "with one angle on each line"
        )
    return np.array(sections)[:, 1]


def read_info(path: Path) -> dict[str, float]:
    """Return the numbers in the ESRF's description of a scan, by their keys in lower case."""
    return {
        key: _number(path, line, value)
        for line, key, value in _entries(path)
        if key in _INFO_KEYS and value
    }


def _entries(path: Path) -> Iterator[tuple[int, str, str]]:
    """Yield the number, the key in lower case and the value of each line that has them."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if match := _ENTRY.match(line):
            yield number, match[1].lower(), match[2].strip()


def _number(path: Path, line: int, value: str) -> float:
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{path}, line {line}: {value!r} is not a number such as 12.5; correct it")
    return number
