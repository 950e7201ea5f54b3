"""The choices between a scan and its sinograms. The command line makes its flags from these."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..prepare.artefacts import STRIPE_METHODS
from ..prepare.normalise import KINDS


def _flag(default: Any, parse: Callable[[str], Any], help: str, **more: Any) -> Any:
    return field(default=default, metadata={"parse": parse, "help": help, **more})


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """Which part of a scan to use, and how to clean it.

    Each field is the flag of ``featrec recon`` with the same name; docs/command-line.md has them
    all. Rows, views and the mask count in the scan as it was saved.
    """

    start_row: int = _flag(0, int, "first detector row")
    end_row: int = _flag(-1, int, "the row after the last; -1 for all")
    start_proj: int = _flag(0, int, "first view")
    end_proj: int = _flag(-1, int, "the view after the last; -1 for all")
    proj_step: int = _flag(1, int, "take every so-manyth view")
    binning: int = _flag(0, int, "merge 2**BINNING rows and columns", choices=range(4))
    input_kind: str | None = _flag(
        None, str, "what the file holds; told from the data if left out", choices=KINDS
    )
    remove_stripe_method: str = _flag(
        "none", str, "remove stripes, which become rings", choices=tuple(STRIPE_METHODS)
    )
    zinger_threshold: float | None = _flag(
        None, float, "replace pixels brighter than their neighbours by this fraction, such as 0.1"
    )
    fan_beam: tuple[float, float] | None = _flag(
        None,
        float,
        "rebin a fan beam: the distance from source to detector and the pixel size, in one unit",
        nargs=2,
        metavar=("DISTANCE", "PIXEL"),
    )
    mask: str | Path | None = _flag(  # noqa: RUF009
        None, str, "a .npy file of booleans, False for rays to leave out", metavar="FILE"
    )

    def __post_init__(self) -> None:
        for name, option in self.__dataclass_fields__.items():
            value, choices = getattr(self, name), option.metadata.get("choices")
            if choices and value != option.default and value not in choices:
                listed = ", ".join(map(str, choices))
                raise ValueError(f"{name} must be one of {listed}, not {value!r}")
        if self.proj_step < 1:
            raise ValueError(f"--proj-step must be 1 or more, not {self.proj_step}")
        if self.fan_beam is not None and not (len(self.fan_beam) == 2 and min(self.fan_beam) > 0):
            raise ValueError(f"--fan-beam takes two positive lengths, not {self.fan_beam}")
