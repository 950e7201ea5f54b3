"""Which files belong to a scan that is named by a folder or a pattern."""

import logging
import re
from pathlib import Path

from .roles import NUMBER, first_few, likely_role, names_a_reference

_PROJECTIONS = re.compile(r"tomo|proj(ection)?s?|radios?|radiographs?|ct|data|raw|sample|images?")
_RESULTS = re.compile(r"(?<![a-z])rec(on(s|struct[a-z]+)?)?(?![a-z])|^slices?$|\.partial$")
# A folder with such a name may hold flats, but also the scan of another sample.
_MAY_BE_A_SAMPLE = re.compile(r"(?i)[\W_]*(ref|air|empty|blank|white|bright)")
# What a camera adds to the name of a recording for its later files, around their number.
PART_NUMBER = r"[\W_]*(x|file|part)?{}\)?"

log = logging.getLogger(__name__)


def files_at(path: Path) -> list[Path]:
    """Return the files that match a pattern, or those in a folder and in the folders in it."""
    if path.is_dir():
        found = [*path.glob("*"), *path.glob("*/*")]
        found = [
            file for file in found if file.parent == path or not _is_hidden_or_result(file.parent)
        ]
    else:
        root = _root_of(path)
        found = list(root.glob(path.relative_to(root).as_posix())) if root != path else []
        if re.search(r"[*?[]", path.name):
            found += [file for folder in found if folder.is_dir() for file in folder.glob("*")]
    return sorted(file for file in found if not (file.is_dir() or file.name.startswith(".")))


def later_parts(path: Path) -> tuple[list[Path], bool]:
    """Return the files that may continue a recording, and whether their names leave no doubt."""
    stem, suffix = re.findall(r"(?is)(.*?)((?:\.ome)?\.\w+)?$", path.name)[0]

    def named(addition: str) -> list[Path]:
        continued = re.compile(re.escape(stem) + addition + re.escape(suffix))
        found = (file for file in path.parent.glob("*") if continued.fullmatch(file.name))
        return sorted(found, key=lambda file: (len(file.name), file.name))

    if certain := named(r"_\d+" if re.search("MMStack|NDTiffStack", stem) else r"(@|_X|-file)\d+"):
        return certain, True
    return named(PART_NUMBER.format(r"(?<!\d)\d+")), False


def earlier_part(path: Path) -> list[Path]:
    """Return the first file of the recording that this one surely continues, if there is one."""
    first = path.with_name(re.sub(r"(@|_X|-file|_)\d+(?=(\.ome)?\.\w+$)", "", path.name))
    later, is_certain = later_parts(first) if first.is_file() else ([], False)
    return [first] * (is_certain and path in later)


def with_neighbours(path: Path, files: list[Path], suffix: str, role: str) -> dict[str, Path]:
    """Return a scan's files by their names below its root, with any flats and darks beside it."""
    if not path.is_dir():
        root = path.parent if path.is_file() else _root_of(path)
        return {file.relative_to(root).as_posix(): file for file in files}
    folders = sorted({file.parent for file in files})
    others = [
        folder
        for folder in folders
        if not names_a_reference(folder.name, _other_names(folder, folders))
    ]
    if role == "data" and not others:
        raise ValueError(f"{path} holds only flats and darks, by their names; name the projections")
    if len(others) > 1:
        has_flats = any(
            likely_role(folder.name) == "flats" for folder in folders if folder not in others
        )
        own = _folder_of_projections(path, files, others, has_flats)
        files = [file for file in files if file.parent == own or file.parent not in others]
    named = {file.relative_to(path).as_posix(): file for file in files}
    if folders == [path]:
        named |= _siblings(path, suffix, len(files))
    return named


def _folder_of_projections(
    path: Path, files: list[Path], folders: list[Path], has_flats: bool
) -> Path:
    """Choose the folder of projections among several folders of images.

    Raise if another of them may hold the rest of the series, or the only flats.
    """
    if path in folders:
        names = {file.name for file in files if file.parent == path}
        patterns = {NUMBER.sub("*", name) for name in names}
        is_clear = all(
            file.name in names or NUMBER.sub("*", file.name) not in patterns
            for file in files
            if file.parent in folders
        )
        own = [path] * is_clear
    else:
        own = [folder for folder in folders if _holds_projections(folder)] * has_flats
    if len(own) != 1:
        raise ValueError(
            f"{path} has images in several folders ({folders[0].name}, {folders[1].name}); name "
            "the projections by their folder or by a quoted pattern, and give --flats and --darks"
        )
    log.info(
        "leaving out the images in %s",
        first_few([folder.name for folder in folders if folder != own[0]]),
    )
    return own[0]


def _siblings(path: Path, suffix: str, views: int) -> dict[str, Path]:
    """Return the flats and darks in the folders beside the scan's own.

    A folder ``flats`` belongs to a generic name such as ``tomo``, and ``rod_flats`` to ``rod``.
    """
    try:
        beside = sorted(
            entry for entry in path.parent.iterdir() if entry != path and entry.is_dir()
        )
    except OSError:
        return {}
    named: dict[str, Path] = {}
    for folder in beside:
        shared = _shared_start(folder.name, path.name)
        own_rest, rest = path.name[len(shared) :], folder.name[len(shared) :]
        is_partner = _PROJECTIONS.fullmatch(own_rest.lower().strip("_- ")) or (
            shared and not own_rest
        )
        if is_partner and names_a_reference(rest, []):
            images = [
                entry for entry in folder.glob("[!.]*") if re.search(f"(?i){suffix}$", entry.name)
            ]
            if len(images) >= views and _MAY_BE_A_SAMPLE.fullmatch(rest):
                continue
            named |= {f"../{rest}/{file.name}": file for file in sorted(images)}
    return named


def _shared_start(first: str, second: str) -> str:
    """Return the words with which both names begin."""
    words = (re.findall(r"[^\W_]+|[\W_]+", name) for name in (first, second))
    shared = ""
    for word, other in zip(*words, strict=False):
        if word != other:
            break
        shared += word
    return shared


def _other_names(folder: Path, folders: list[Path]) -> list[str]:
    return [other.name for other in folders if other != folder]


def _holds_projections(folder: Path) -> bool:
    return any(map(_PROJECTIONS.fullmatch, re.findall(r"[a-z]+", folder.name.lower())))


def _is_hidden_or_result(folder: Path) -> bool:
    return folder.name.startswith(".") or bool(_RESULTS.search(folder.name.lower()))


def _root_of(pattern: Path) -> Path:
    """Return the longest leading part of a pattern that exists, and so has no wildcard."""
    return next(place for place in (pattern, *pattern.parents) if place.exists())
