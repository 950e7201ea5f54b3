"""The work on one block of rows, the same on one machine and on a cluster."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from ..api import reconstruct
from ..arguments.options import Options
from ..features.catalog import RECIPES, recipe_for
from ..features.kernels import Kernel
from ..record import Record
from ..sinogram.views import is_full_turn
from .axis_line import AxisLine
from .feed import Feed
from .outputs import Output


class Result(NamedTuple):
    """One array for each output, the dead pixels that went into them, and any records."""

    features: list[np.ndarray]
    dead: int
    records: list[Record]


@dataclass(frozen=True)
class Job:
    """All that a worker needs to turn a range of slices into features. It reads its own rows."""

    feed: Feed
    axis: AxisLine
    options: Options
    outputs: dict[str, Output]
    _features: list[str | Kernel] = field(init=False)

    def __post_init__(self) -> None:
        features = [_portable(output.solved) for output in self.outputs.values()]
        object.__setattr__(self, "_features", features)

    def __call__(self, slices: range) -> Result:
        return self.finish(self.solve(slices))

    @property
    def grid(self) -> tuple[int, int]:
        """The size of a slice: by default the detector's width, or all that a full turn sees."""
        size = self.feed.columns
        reach = max(abs(end / self.feed.factor - size / 2) for end in self.axis) + size / 2
        if reach > 0.55 * size and is_full_turn(self.feed.scan.theta):
            size = 2 * math.ceil(reach)
        return self.options.num_gridx or size, self.options.num_gridy or size

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shape = len(self.feed.rows), *self.grid
        return {name: (2, *shape) if out.is_vector else shape for name, out in self.outputs.items()}

    def solve(self, slices: range) -> Result:
        """Reconstruct the features, but leave edge maps as gradients or Laplacians."""
        centers = self.axis.centers(self.feed, slices)
        block = self.feed.to_parallel(self.feed.read(slices), centers)
        options = {option.name: getattr(self.options, option.name) for option in fields(Options)}
        sigmas = [output.sigma for output in self.outputs.values()]
        records: list[Record] = []
        if callback := self.options.callback:
            options["callback"] = lambda index, *state: callback(slices[index], *state)
        options.update(
            feature=self._features,
            record=None if self.options.record is None else records,
            sigma=sigmas if len(set(sigmas)) > 1 else sigmas[0],
            num_gridx=self.grid[0],
            num_gridy=self.grid[1],
            low=None,
            high=None,
            threshold=None,
        )
        features = reconstruct(block.tomo, block.theta, centers, mask=block.mask, **options)
        records = [replace(record, slice=slices[record.slice]) for record in records]
        return Result(list(features), block.dead, records)

    def finish(self, solved: Result) -> Result:
        pairs = zip(self.outputs.values(), solved.features, strict=True)
        return solved._replace(features=[output.finish(feature) for output, feature in pairs])

    def with_thresholds(self, samples: list[Result]) -> "Job":
        """Return the job with its missing edge thresholds chosen from solved samples."""
        outputs = {
            name: output.with_threshold([sample.features[index] for sample in samples])
            for index, (name, output) in enumerate(self.outputs.items())
        }
        return replace(self, outputs=outputs)


def _portable(name: str) -> str | Kernel:
    """Return a built-in name or a kernel: a worker knows nothing that was registered here."""
    recipe = recipe_for(name)
    if recipe.takes:  # Only built-in recipes take options, and their own names come first.
        return next(known for known, other in RECIPES.items() if other is recipe)
    return recipe.make().kernels[0]
