"""The choices between a scan and its sinograms. The command line makes its flags from these."""

from dataclasses import dataclass
from pathlib import Path

from .._flags import flag, switch
from ..io.scans.lengths import given_size
from .detector.normalise import KINDS
from .faults.stripes.filters import STRIPE_METHODS

_PLAUSIBLE = {
    "delta_beta": (0.1, 1e5, "the ratio delta / beta"),
    "energy": (0.1, 1000, "in keV"),
    "propagation_distance": (0.001, 1e6, "in mm"),
    "retrieve_phase_alpha": (1e-7, 1, "1 / (4 pi^2 delta/beta)"),
}


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """Which part of a scan to use, and how to clean it.

    Each field is the flag of ``featrec recon`` with the same name; docs/command-line.md has them
    all. Rows, views and the mask count in the scan as it was saved.
    """

    start_row: int = flag(int, "first detector row", 0)
    end_row: int = flag(int, "the row after the last; -1 for all", -1)
    start_proj: int = flag(int, "first view", 0)
    end_proj: int = flag(int, "the view after the last; -1 for all", -1)
    proj_step: int = flag(int, "take every so-manyth view", 1)
    binning: int = flag(int, "merge 2**BINNING rows and columns", 0, choices=range(4))
    input_kind: str | None = flag(
        str, "what the file holds; told from the data if left out", choices=KINDS
    )
    remove_stripe_method: str = flag(
        str,
        "remove stripes, which become ring artefacts, with algotom; its ti is not tomocupy's",
        "none",
        choices=tuple(STRIPE_METHODS),
    )
    zinger_threshold: float | None = flag(
        float, "replace pixels brighter than their neighbours by this fraction, such as 0.1"
    )
    fan_beam: tuple[float, float] | None = flag(
        float,
        "rebin a fan beam: the distance from source to detector and the pixel size, in one unit",
        nargs=2,
        metavar=("DISTANCE", "PIXEL"),
    )
    mask: str | Path | None = flag(
        str, "a .npy file of booleans, False for rays to leave out", metavar="FILE"
    )
    align: bool | None = switch("find and undo each view's shift, across the axis and along it")
    pixel_size: float | str | None = flag(
        str,
        "of an unbinned pixel at the sample, in micrometres or with a unit, as in 3.4nm; read from "
        "the scan if left out",
        metavar="SIZE",
    )
    delta_beta: float | None = flag(
        float, "retrieve the phase with Paganin's filter, for a material of this delta / beta"
    )
    energy: float | None = flag(float, "for that, in keV; read from the scan if left out")
    propagation_distance: float | None = flag(
        float, "from the sample to the detector in mm; read from the scan if left out", metavar="MM"
    )
    retrieve_phase_method: str | None = flag(str, "as in tomocupy", choices=("none", "paganin"))
    retrieve_phase_alpha: float | None = flag(
        float, "as in tomocupy and TomoPy: 1 / (4 pi^2 delta/beta)", metavar="ALPHA"
    )

    def __post_init__(self) -> None:
        for name, option in self.__dataclass_fields__.items():
            value, choices = getattr(self, name), option.metadata.get("choices")
            if choices and value != option.default and value not in choices:
                listed = ", ".join(map(str, choices))
                raise ValueError(f"{name} must be one of {listed}, not {value!r}")
        if self.pixel_size is not None:
            object.__setattr__(self, "pixel_size", given_size(self.pixel_size))
        for name, (least, most, meaning) in _PLAUSIBLE.items():
            # tomocupy's scripts write 0 for a value that is not given.
            if (value := getattr(self, name)) and not least <= value <= most:
                raise ValueError(
                    f"--{name.replace('_', '-')} is {meaning}, from {least:g} to {most:g}, "
                    f"not {value:g}"
                )
        if self.proj_step < 1:
            raise ValueError(f"--proj-step must be 1 or more, not {self.proj_step}")
        if self.align and self.fan_beam:
            raise ValueError("--align needs a parallel beam; leave out --fan-beam or --align")
        if self.fan_beam is not None and not (len(self.fan_beam) == 2 and min(self.fan_beam) > 0):
            raise ValueError(f"--fan-beam takes two positive lengths, not {self.fan_beam}")
