"""How a time series is cut into overlapping windows of steps, which are solved one at a time.

A window gives the features of its own steps. It also solves a few on each side, and the nearest
full scan, wherever that lies.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..machine.chunks import evenly_spaced
from ..methods.options.options import Options
from ..methods.options.timesteps import checked_timestep, counts_of
from ..preprocess.sinogram.timesteps import nearest_full_scans
from ..preprocess.source import Source

# The steps in a window, and how many on each side only serve the others. A smaller one is taken
# only if the memory has no room for those before it.
HALO_BY_SIZE = {10: 2, 7: 1, 5: 1, 3: 1}


class Window(NamedTuple):
    """The ``steps`` that are solved together, their ``views``, and the step of each of those."""

    number: int  # among the windows of a run
    steps: tuple[int, ...]
    own: range
    views: np.ndarray
    timesteps: np.ndarray


@dataclass(frozen=True)
class Series:
    """The number of views in each step, the one step that is wanted if any, and a window's size."""

    counts: tuple[int, ...]
    timestep: int | None = None
    size: int = max(HALO_BY_SIZE)

    @classmethod
    def of(cls, options: Options, source: Source) -> "Series | None":
        """Return how the options cut the chosen views, or None for a still sample."""
        if options.views_per_timestep is None:
            return None
        if source.preparation.fan_beam:
            raise ValueError(
                "--fan-beam mixes views from different times, so it does not go with "
                "--views-per-timestep; give --source-distance in its place"
            )
        if source.preparation.align:
            raise ValueError(
                "--align would take the sample's own motion for a fault, so it does not go with "
                "--views-per-timestep; leave one of them out"
            )
        views = source.theta.size
        counts, step = counts_of(options.views_per_timestep, views), options.timestep
        if len(counts) < 2 and options.compares_timesteps:
            raise ValueError(
                f"change needs two time steps or more, and {views} views make only one. Lower "
                "views_per_timestep."
            )
        return cls(counts, None if step is None else checked_timestep(step, len(counts)))

    @property
    def wanted(self) -> range:
        steps = range(len(self.counts))
        return steps if self.timestep is None else steps[self.timestep : self.timestep + 1]

    def views_of(self, step: int) -> range:
        return range(self._starts[step], self._starts[step + 1])

    @cached_property
    def windows(self) -> list[Window]:
        """Those that hold a wanted step. They are the same whichever that is."""
        steps, halo = len(self.counts), HALO_BY_SIZE[self.size]
        count = max(1, math.ceil((steps - 2 * halo) / (self.size - 2 * halo)))
        # The first and the last window have no steps to spare at the series' ends.
        cuts = [halo + (steps - 2 * halo) * k // count for k in range(1, count)]
        owns = (range(*ends) for ends in pairwise([0, *cuts, steps]))
        wanted = (own for own in owns if self.timestep is None or self.timestep in own)
        return [self._window(own)._replace(number=k) for k, own in enumerate(wanted)]

    @property
    def overview(self) -> Window:
        """Steps from the whole length of the series, on which its geometry is found."""
        steps = evenly_spaced(len(self.counts), max(HALO_BY_SIZE))
        return self._of_steps(steps, range(0))

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *np.cumsum(self.counts).tolist()]

    @cached_property
    def _full_scans(self) -> list[int]:
        return nearest_full_scans(self.counts)

    def _window(self, own: range) -> Window:
        first = max(0, min(own.start - (self.size - len(own)) // 2, len(self.counts) - self.size))
        return self._of_steps(list(range(len(self.counts))[first : first + self.size]), own)

    def _of_steps(self, steps: list[int], own: range) -> Window:
        if self._full_scans:
            steps = sorted({*steps, self._full_scans[steps[len(steps) // 2]]})
        views = np.concatenate([self.views_of(step) for step in steps])
        return Window(
            0, tuple(steps), own, views, np.repeat(steps, [self.counts[k] for k in steps])
        )
