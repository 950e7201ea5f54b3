"""What the solves of a call have found out about its views."""

import threading
import warnings
from typing import NamedTuple

import numpy as np

from ..arguments.arrays import Stack
from ..arguments.options import Options
from ..record import Mended
from ..sinogram.fit import Fit

_FAINTEST = 0.3  # of the strongest slice; a fainter one says little about the geometry
_FRAMES = 12
_FEWEST_ITERATIONS = 10  # before which a solve predicts badly whatever the views are


class Finding(NamedTuple):
    """One slice's fit, if it has one, its largest line integral, and how its views were read."""

    fit: Fit | None
    scale: float
    mended: Mended
    is_truncated: bool


class Watch:
    """Collects a finding for each slice, from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.findings: dict[int, Finding] = {}

    def add(self, index: int, finding: Finding) -> None:
        with self._lock:
            known = self.findings.get(index)
            # The first method to report has the say, unless it has no fit.
            self.findings[index] = known if known and known.fit else finding

    def complaint(self, stack: Stack, options: Options) -> str | None:
        """Return why the views of a typical slice do not fit, if they do not."""
        if (options.num_iter or _FEWEST_ITERATIONS) < _FEWEST_ITERATIONS:
            return None
        mend = options.mend is not False
        fits = {k: (one.fit, one.scale) for k, one in self.findings.items() if one.fit}
        row = typical_slice(fits)
        if row is None or not fits[row][0].is_suspect:
            return None
        from ..inspection.diagnosis import diagnose  # It loads the solver, as our import must not.

        def frames() -> np.ndarray:
            some = slice(None, None, -(-stack.theta.size // _FRAMES))
            return np.where(stack.measured[:, some], stack.values[:, some], 0).swapaxes(0, 1)

        cause = diagnose(stack.sinogram(row - stack.first, mend), fits[row][0], frames)
        return cause and cause.message(row)


def typical_slice(fits: dict[int, tuple[Fit, float]]) -> int | None:
    """Return the slice in the middle of the strong ones, by how suspect its fit is."""
    strongest = max((scale for _, scale in fits.values()), default=0)
    strong = [k for k, (_, scale) in fits.items() if scale >= _FAINTEST * strongest]
    ranked = sorted(strong, key=lambda k: (fits[k][0].suspicion, k))
    return ranked[len(ranked) // 2] if ranked else None


def warn(complaint: str | None) -> None:
    if complaint:
        warnings.warn(f"{complaint[0].upper()}{complaint[1:]}.", stacklevel=3)
