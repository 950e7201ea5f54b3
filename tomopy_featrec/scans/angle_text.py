"""Read lists of angles from text files, whether typed by hand or saved from a spreadsheet."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from itertools import groupby
from pathlib import Path

import numpy as np

_LARGEST_FILE = 64 * 2**20  # bytes; a larger file cannot be a list of angles
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])(m?rad(?:ians?)?|deg(?:rees?)?)(?![a-z])|°", re.IGNORECASE)
_ANGLE_TITLE = re.compile(r"angle|theta|θ|omega|rotation|winkel|" + _UNIT.pattern, re.IGNORECASE)
# These titles do not say "angle", but are accepted for the only column beside a frame counter,
# unless the title also names another quantity or its unit (_OTHER_TITLE).
_VAGUE_TITLE = re.compile(r"tilt|phi|alpha|rot|pos|val|motor|stage", re.IGNORECASE)
_OTHER_TITLE = re.compile(
    r"(?<![a-z])(time(stamp)?|exposure|current|temp(erature)?|intensity|energy|m?s|sec|[mµμun]m|ma)"
    r"(?![a-z])",
    re.IGNORECASE,
)
# A number with a typing error, such as the letter O for 0, or a marker for a missing value.
_MISTYPED_NUMBER = re.compile(
    r"[-+.,Ool]*\d[-+.,\dOol]*\S{0,2}|[-+]?(nan|inf)|#?n/a|#\w+[!?]", re.IGNORECASE
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?\.\d\d?\.\d{4}")
_REMEDY = "write one angle on each line"


def read_angle_text(path: Path) -> tuple[np.ndarray, str]:
    """Return the angles in a file, and the unit that its header names, if any."""
    lines = [(number, line.strip()) for number, line in enumerate(_decode(path).splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip(',;" \t')]
    start = _first_data_line([line for _, line in lines])
    if start is None:
        raise ValueError(f"{path} holds no angles; {_REMEDY}")
    header = [line.lstrip("# ") for _, line in lines[:start]]
    title = header[-1] if header else ""
    body = [(number, kept) for number, line in lines[start:] if (kept := line.split("#")[0])]
    delimiter = _delimiter(path, title, [line for _, line in body])
    table = [(number, _fields(line, delimiter)) for number, line in body]
    if start and len(table) > 1:
        _check_header(path, lines[start - 1], delimiter, len(table[0][1]))
    if len(table) == 1:
        cells = [(table[0][0], field) for field in table[0][1] if field]
    else:
        titles = _titles(header, delimiter)
        is_comment = start > 0 and lines[start - 1][1].startswith("#")
        column = _angle_column(path, titles, table, delimiter, is_comment)
        table = _sorted_by_frame_number(table) if column else table
        cells = [(number, fields[column]) for number, fields in table]
        if len(titles) == len(table[0][1]) and header:
            header[-1] = titles[column]
    units = [unit for line in [*header, cells[0][1]] if (unit := _UNIT.search(line))]
    return np.array([_number(path, *cell) for cell in cells]), units[-1][0] if units else ""


def _decode(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"{path} is too large for a list of angles (over 64 MiB)")
    raw = path.read_bytes()
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # Digits are the same in every legacy code page.
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\ufeff\x1a]", "", text)


def _first_data_line(lines: list[str]) -> int | None:
    """Return the index of the first line after the header, or None if there is no data.

    A data line holds only numbers, or has the file's most common arrangement of numbers and words.
    """
    patterns = []
    for line in lines:
        fields = re.findall(r'[^\s;,"]+', _UNIT.sub("", line.split("#")[0]))
        numeric = (bool(_NUMBER.fullmatch(field)) for field in fields)
        patterns.append(tuple(flag for flag, _ in groupby(numeric)))
    counts = Counter(pattern for pattern in patterns if any(pattern))
    usual = [(True,), *(pattern for pattern, count in counts.most_common(1) if count > 2)]
    return next((index for index, pattern in enumerate(patterns) if pattern in usual), None)


def _check_header(path: Path, line: tuple[int, str], delimiter: str, width: int) -> None:
    """Raise if the header's last line looks like the first angle with a typing error in it."""
    fields = _fields(line[1], delimiter)
    if len(fields) != width or any(map(_DATE.match, fields)):
        return
    is_row = width > 1 and _NUMBER.fullmatch(fields[0])
    if is_row or _MISTYPED_NUMBER.fullmatch(fields[-1]):
        raise ValueError(f"{path}, line {line[0]}: {line[1]!r} is no title and no angle; {_REMEDY}")


def _delimiter(path: Path, title: str, body: list[str]) -> str:
    """Return the column delimiter. A comma may be either that or a decimal comma."""
    text = re.sub('"[^"]*"', "0", "\n".join(body))
    for mark in ";\t":
        if mark in text:
            return mark
    if "." in text or re.search(r",\s|,$|,[^\s,]*,", text) or '","' in body[0]:
        return "," if "," in text else " "
    pairs = [re.fullmatch(r"(\d+),(-?\d+)", line) for line in body]
    if len(body) > 2 and all(pairs):
        index, angle = np.array([pair.groups() for pair in pairs if pair], float).T
        if _counts_up_by_one(index) and (np.diff(angle) != 0).all():
            if "," in title:
                return ","
            if (np.diff(angle) > 0).all():
                raise ValueError(
                    f"{path}: '{body[1]}' could be a decimal number or an index and an angle; "
                    "add the header 'index,angle' or write decimal points"
                )
    return " "


def _fields(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"(?<=\d)\s+(?=[a-z°])", "", line.strip())
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while fields and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def _sorted_by_frame_number(table: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Sort the rows by their first column, if that holds file names or consecutive numbers.

    A table may list r_10.tif before r_2.tif, or count its frames downwards.
    """
    keys = [re.fullmatch(r"(?i)(.*?)(\d+)(\.[a-z]\w+)?", fields[0]) for _, fields in table]
    forms = {key and (key[1], key[3]) for key in keys}
    numbers = np.array([float(key[2]) for key in keys if key])
    form = forms.pop()
    if forms or not form or not (form[1] or (not form[0] and _counts_up_by_one(np.sort(numbers)))):
        return table
    return [table[index] for index in np.argsort(numbers, kind="stable")]


def _titles(header: list[str], delimiter: str) -> list[str]:
    """Return each column's title with its unit, which may stand in brackets or in a line below."""
    *above, last = [
        _fields(re.sub(r" +(?=[\[(])", "", line), delimiter) for line in header[-2:] or [""]
    ]
    if above and len(above[0]) == len(last) > 1 and not _OTHER_TITLE.search(last[-1]):
        return [f"{name} {unit}" for name, unit in zip(above[0], last, strict=True)]
    return last


def _angle_column(
    path: Path,
    titles: list[str],
    table: list[tuple[int, list[str]]],
    delimiter: str,
    is_comment: bool,
) -> int:
    """Return the index of the column that holds the angles, or raise if that is unclear."""
    width = len(table[0][1])
    for number, fields in table:
        if len(fields) != width:
            raise ValueError(
                f"{path}: line {table[0][0]} has {width} values and line {number} has "
                f"{len(fields)}; {_REMEDY}"
            )
    named = [column for column, title in enumerate(titles) if _ANGLE_TITLE.search(title)]
    if len(titles) == width and len(named) == 1:
        return named[0]
    if delimiter != " " and named and min(named) >= width:
        raise ValueError(f"{path} has no values under {titles[named[0]]!r}")
    first = [fields[0] for _, fields in table]
    has_labels = not any(map(_NUMBER.fullmatch, first))
    title = titles[-1] if len(titles) == width and not named else ""
    is_other_quantity = _OTHER_TITLE.search(title) and (width > 1 or not is_comment)
    if is_other_quantity or (
        title and width > 1 and not (is_comment or _VAGUE_TITLE.search(title))
    ):
        raise ValueError(
            f"{path} has no column of angles, only {', '.join(map(repr, titles))}; title the right "
            "one 'angle', or give --angles another file"
        )
    if width == 1 or (width == 2 and (has_labels or _counts_up_by_one(np.array(first)))):
        return width - 1
    raise ValueError(f"{path} has {width} columns; title one of them 'angle', or {_REMEDY}")


def _counts_up_by_one(values: np.ndarray) -> bool:
    """Tell whether each of these numbers, which may be strings, is 1 above the previous."""
    whole = values.dtype.kind == "f" or all(re.fullmatch(r"\d+(\.0*(e\+\d+)?)?", v) for v in values)
    return whole and bool((np.diff(values.astype(float)) == 1).all())


def _number(path: Path, line: int, field: str) -> float:
    bare = _UNIT.sub("", field).strip()
    if not _NUMBER.fullmatch(bare):
        raise ValueError(f"{path}, line {line}: {field!r} is not an angle; {_REMEDY}")
    return float(bare.replace(",", "."))
