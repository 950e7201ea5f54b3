"""Phase retrieval for a scan in memory. Rows are filtered as they are read, so no copy is held."""

from dataclasses import dataclass, replace

import numpy as np

from ..arguments.options import Options
from ..arguments.physics import AUTO
from ..faults.screening import FEWEST_VIEWS
from ..faults.zingers.in_views import ZingerRemover
from ..phase import choice
from ..phase.paganin import noise_spectrum, retrieved_rows
from ..sinogram.binning import evenly_spaced
from ..sinogram.gaps import fill_excluded
from ..sinogram.raw import SinogramStack

_SAMPLED_ROWS, _SAMPLED_VIEWS = 15, 8  # in which the sample is looked for
_HAS_SAMPLE = 0.5  # of the largest variation along a row


@dataclass(frozen=True)
class Retrieval:
    """Paganin's filter of this ``length`` on the ``whole`` scan."""

    whole: SinogramStack
    length: float
    zingers: ZingerRemover | None

    def applied_to(self, part: SinogramStack) -> SinogramStack:
        """Return some rows of the scan with their phase retrieved."""
        values = retrieved_rows(self._read, self.whole.rows, part.rows, self.length)
        spectrum = noise_spectrum(self.length, len(self.whole.rows), None)
        return replace(part, values=values, flats_spectrum=spectrum)

    def of_timesteps(self, views: np.ndarray, timesteps: np.ndarray) -> "Retrieval":
        whole = self.whole.of_timesteps(views, timesteps)
        zingers = self.zingers and ZingerRemover(whole.theta, FEWEST_VIEWS, timesteps)
        return Retrieval(whole, self.length, zingers)

    def _read(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        part = self.whole.read(rows)
        values = np.stack(list(map(fill_excluded, part.values, part.measured)))
        if self.zingers:
            for row, sinogram, measured in zip(rows, values, part.measured, strict=True):
                self.zingers.remove(row, sinogram, measured.any(axis=1), has_fringes=True)
        return values, part.measured


@dataclass(frozen=True)
class RetrievedStack:
    """The source of a task whose rows are filtered first."""

    stack: SinogramStack
    retrieval: Retrieval

    @property
    def rows(self) -> range:
        return self.stack.rows

    @property
    def view_shape(self) -> tuple[int, int]:
        return self.stack.view_shape

    def read(self, rows: range) -> SinogramStack:
        return self.retrieval.applied_to(self.stack.read(rows))

    def of_timesteps(self, views: np.ndarray, timesteps: np.ndarray) -> "RetrievedStack":
        chosen = views, timesteps
        return RetrievedStack(
            self.stack.of_timesteps(*chosen), self.retrieval.of_timesteps(*chosen)
        )


def retrieval_for(whole: SinogramStack, options: Options) -> Retrieval | None:
    """Return the filter that the options ask for, if any."""
    given = options.paganin or 0.0
    length = choice.automatic_length(_found_length(whole)) if isinstance(given, str) else given
    if not choice.checked_length(length, whole.view_shape[1]):
        return None
    zingers = ZingerRemover(whole.theta, FEWEST_VIEWS) if options.mends else None
    return Retrieval(whole, length, zingers)


def why_phase_is_in_doubt(
    stack: SinogramStack, options: Options, retrieval: Retrieval | None
) -> str | None:
    """Return the warning for fringes that were not declared, or that were sought in vain."""
    if options.paganin is None:
        return choice.why_fringes_harm(_found_length(stack))
    return choice.NO_FRINGES if options.paganin == AUTO and retrieval is None else None


def _found_length(stack: SinogramStack) -> float | None:
    def read(rows: range) -> tuple[np.ndarray, np.ndarray]:
        part = stack.read(rows)
        return part.values, part.measured

    rows = evenly_spaced(len(stack.rows), _SAMPLED_ROWS)
    some = np.ix_(rows, evenly_spaced(stack.theta.size, _SAMPLED_VIEWS))
    variation = np.where(stack.measured[some], stack.values[some], 0).std(axis=2).mean(axis=1)
    with_sample = np.array(rows)[variation >= _HAS_SAMPLE * variation.max()]
    return choice.found_length(read, stack.rows, stack.first + with_sample[with_sample.size // 2])
