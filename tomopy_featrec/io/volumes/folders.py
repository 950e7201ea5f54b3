"""Tell what a folder holds, before a result takes its place."""

import re
from pathlib import Path

NOTHING = "(?!)"  # a pattern that no name matches
_LITTER = ".ds_store", "thumbs.db", "desktop.ini", ".directory"


def in_use(path: Path) -> bool:
    return not all(map(_is_litter, path.iterdir())) if path.is_dir() else path.exists()


def check_holds_only(volume: Path, own: str) -> None:
    """Refuse a folder with any file whose path within it does not match this pattern."""
    for path in volume.rglob("*"):
        name = path.relative_to(volume).as_posix()
        if not (re.fullmatch(own, name) or path.is_dir() or _is_litter(path)):
            raise FileExistsError(
                f"{volume} holds {name}, which featrec did not write and will not remove; "
                "choose a new folder for --output"
            )


def _is_litter(path: Path) -> bool:
    """Tell whether a file is one that desktops leave in the folders that they show."""
    return path.name.lower() in _LITTER or path.name.startswith("._")
