"""Read lists of angles from text files, whether typed by hand or saved from a spreadsheet."""

import csv
import re
from collections import Counter
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from .sidecars import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(
    r"(?<![a-z])(m?rad(?:ians?)?|deg(?:rees?)?)(?![a-z]|\.? ?[cf]\b)|°(?! ?[cfk]\b)", re.IGNORECASE
)
# The titles of a column of angles, the surest first.
_ANGLE_TITLES = (
    re.compile(r"angle|theta|θ|omega|rotation|winkel", re.IGNORECASE),
    re.compile(
        rf"tilt|(?<![a-z])(phi|alpha|s?rot[xyz]?|[φω])(?![a-z])|{_UNIT.pattern}", re.IGNORECASE
    ),
)
# These titles are accepted only for the one column beside a frame counter.
_VAGUE_TITLE = re.compile(r"phi|alpha|rot|pos|val|motor|stage", re.IGNORECASE)
# A title that names another quantity or its unit is no angle's, whatever else it says.
_OTHER_TITLE = re.compile(
    r"(?<![a-z])(time(stamp)?|exposure|current|temp(erature)?|intensity|energy|speed|velocity|m?s"
    r"|sec|[mµμun]m|ma)(?![a-z])|(°|deg) ?[cfk]\b",
    re.IGNORECASE,
)
_LONGEST_UNIT = 3  # characters, as in "keV"; a header's line of such cells holds units
# A number with a typing error, such as the letter O for 0, or a marker for a missing value.
_MISTYPED_NUMBER = re.compile(
    r"[-+.,Ool]*\d[-+.,\dOol]*\S{0,2}|[-+]?(nan|inf)|#?n/a|#\w+[!?]", re.IGNORECASE
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?\.\d\d?\.\d{4}")
_UNEVEN = 0.2  # degrees; a stage that is meant to step by one keeps to that better
_REMEDY = "write one angle on each line"

_Table = list[tuple[int, list[str]]]  # each line's number in the file, and its fields


def read_angle_text(path: Path) -> tuple[np.ndarray, str]:
    """Return the angles in a file, and the unit that its header names, if any."""
    lines = [
        (number, line.strip(" "))
        for number, line in _records(read_text(path))
        if line.strip(',;" \t')
    ]
    start = _first_data_line([line for _, line in lines])
    if start is None:
        raise ValueError(f"{path} holds no angles; {_REMEDY}")
    header = [line.lstrip("# ") for _, line in lines[:start]]
    body = [(number, line.split("#")[0]) for number, line in lines[start:]]
    body = [(number, line) for number, line in body if line.strip()]
    delimiter = _delimiter(path, header[-1] if header else "", [line.strip() for _, line in body])
    table = [(number, _fields(line, delimiter)) for number, line in body]
    if len(table) == 1:
        cells = [(table[0][0], field) for field in table[0][1] if field]
    else:
        if start:
            _check_header(path, lines[start - 1], delimiter, len(table[0][1]))
        titles, table = _filled_columns(path, _titles(header, delimiter), table, delimiter)
        is_comment = start > 0 and lines[start - 1][1].startswith("#")
        column = _angle_column(path, titles, [fields for _, fields in table], is_comment)
        table = _sorted_by_frame_number(table) if column else table
        cells = [(number, fields[column]) for number, fields in table]
        if len(titles) > 1:  # the units of the other columns must not count
            header = [line for line in header if len(_fields(line, delimiter)) != len(titles)]
        header += titles[column : column + 1]
    units = [unit for line in [*header, cells[0][1]] if (unit := _UNIT.search(line))]
    return np.array([_number(path, *cell) for cell in cells]), units[-1][0] if units else ""


def _records(text: str) -> list[tuple[int, str]]:
    """Return each line with its number. The lines of a cell in quotes count as one."""
    lines = text.splitlines()
    fewest = list(enumerate(lines, 1))
    for delimiter in ",;\t" * ('"' in text):
        table = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        ends = [0, *(table.line_num for _ in table)]
        joined = [(first + 1, " ".join(lines[first:end])) for first, end in pairwise(ends)]
        if all(line.count('"') % 2 == 0 for _, line in joined):  # no stray quote has run on
            fewest = min(fewest, joined, key=len)
    return fewest


def _first_data_line(lines: list[str]) -> int | None:
    """Return the index of the first line after the header, or None if there is no data.

    A data line holds only numbers, or has the file's most common arrangement of numbers and words.
    """
    kinds = []  # for each line, an "n" for each number and a "w" for each word
    for line in lines:
        fields = re.findall(r'[^\s;,"]+', _UNIT.sub("", line.split("#")[0]))
        kinds.append("".join("n" if _NUMBER.fullmatch(field) else "w" for field in fields))
    patterns = [re.sub(r"(.)\1+", r"\1", own) for own in kinds]
    counts = Counter(pattern for pattern in patterns if "n" in pattern)
    usual = ["n", *(pattern for pattern, count in counts.most_common(1) if count > 2)]
    start = next((index for index, pattern in enumerate(patterns) if pattern in usual), None)
    # A table's first rows may differ from the usual one by a remark at their end.
    while start and len(row := kinds[start].rstrip("w")) > 1 and kinds[start - 1].startswith(row):
        start -= 1
    return start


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
    has_commas = all("," in line for line in (title, *body))
    for mark in ";\t":
        # In a table of commas, one that only some lines have is part of a remark.
        if mark in text and (mark in title or not has_commas or all(mark in own for own in body)):
            return mark
    if "." in text or re.search(r",\s|,$|,[^\s,]*,", text) or '","' in body[0]:
        return "," if "," in text else " "
    # Two titles as a program writes them, unlike "Angle, deg" or "Scan 12, second try".
    has_two_titles = re.fullmatch(r"[^,]+,[^\s,][^,]*", title) and not _UNIT.match(
        title.split(",")[1]
    )
    if has_two_titles and all("," in line for line in body):
        return ","
    pairs = [re.fullmatch(r"(\d+),(-?\d+)", line) for line in body]
    if len(body) > 2 and all(pairs):
        index, angle = np.array([pair.groups() for pair in pairs if pair], float).T
        if _counts_up_by_one(index) and (np.diff(angle) != 0).all():
            if "," in title:
                return ","
            steps = np.diff([float(line.replace(",", ".")) for line in body])
            if (np.diff(angle) > 0).all() or np.ptp(steps) > _UNEVEN:
                raise ValueError(
                    f"{path}: '{body[1]}' could be a decimal number or an index and an angle; "
                    "add the header 'index,angle' or write decimal points"
                )
    return " "


def _fields(line: str, delimiter: str) -> list[str]:
    """Split a line. A unit stays with its number, and empty fields at the end are dropped."""
    line = re.sub(rf"(?i)(?<=\d)(\s+(?={_UNIT.pattern})| +(?={_OTHER_TITLE.pattern}))", "", line)
    line = line.strip() if delimiter == " " else line
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while fields and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def _sorted_by_frame_number(table: _Table) -> _Table:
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
    names, units = above[0] if above else [], [cell.strip("[]()") for cell in last]
    are_units = any(map(_UNIT.fullmatch, units)) or all(len(own) <= _LONGEST_UNIT for own in units)
    if are_units and len(names) >= max(2, len(last)) and not any(map(_NUMBER.fullmatch, names)):
        if delimiter == " " and len(names) > len(last):  # it is not known which have no unit
            return names
        return [" ".join(pair).strip() for pair in zip_longest(names, last, fillvalue="")]
    return last


def _filled_columns(
    path: Path, titles: list[str], table: _Table, delimiter: str
) -> tuple[list[str], _Table]:
    """Return the titles, if there is one for each column, and the table without empty columns."""
    width = max(len(fields) for _, fields in table)
    # Under a title, and with a visible delimiter, a short line only has empty cells at its end.
    is_titled = len(titles) == width if delimiter == " " else len(titles) >= width
    for number, fields in table:
        if len(fields) != len(table[0][1]) and not (is_titled and delimiter != " "):
            raise ValueError(
                f"{path}: line {table[0][0]} has {len(table[0][1])} values and line {number} has "
                f"{len(fields)}; {_REMEDY}"
            )
    rows = [fields + [""] * (width - len(fields)) for _, fields in table]
    filled = [column for column in range(width) if any(row[column] for row in rows)]
    named = _titled_as_angles(titles) if is_titled else []
    if named and not set(named) & set(filled):
        raise ValueError(f"{path} has no values under {titles[named[0]]!r}")
    return [titles[column] for column in filled if is_titled], [
        (number, [row[column] for column in filled])
        for (number, _), row in zip(table, rows, strict=True)
    ]


def _titled_as_angles(titles: list[str]) -> list[int]:
    """Return the columns with the surest kind of title that there is."""
    possible = [column for column, title in enumerate(titles) if not _OTHER_TITLE.search(title)]
    named = ([k for k in possible if kind.search(titles[k])] for kind in _ANGLE_TITLES)
    return next(filter(None, named), [])


def _angle_column(path: Path, titles: list[str], rows: list[list[str]], is_comment: bool) -> int:
    """Return the index of the column that holds the angles, or raise if that is unclear."""
    width, named = len(rows[0]), _titled_as_angles(titles)
    varying = [column for column in named if len({row[column] for row in rows}) > 1]
    if len(named := varying or named) == 1:
        return named[0]
    if named:
        raise ValueError(
            f"{path} has several columns that may hold the angles "
            f"({', '.join(repr(titles[column]) for column in named)}); title only one 'angle'"
        )
    title = titles[-1] if titles else ""
    is_other_quantity = _OTHER_TITLE.search(title) and (width > 1 or not is_comment)
    if is_other_quantity or (
        title and width > 1 and not (is_comment or _VAGUE_TITLE.search(title))
    ):
        raise ValueError(
            f"{path} has no column of angles, only {', '.join(map(repr, titles))}; title the right "
            "one 'angle', or give --angles another file"
        )
    first = [row[0] for row in rows]
    has_labels = not any(map(_NUMBER.fullmatch, first))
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
