"""A linear operator on a batch, and a chain of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..machine.devices import CPU, Array, Device

Shape = tuple[int, ...]


class Operator(ABC):
    """A linear map between float32 arrays whose last axis holds the slices of a batch.

    It writes into arrays that the caller owns, so that an iteration allocates nothing.
    """

    input_shape: Shape
    output_shape: Shape
    works_in_place = False  # whether ``source`` and ``target`` may be the same array

    @abstractmethod
    def forward(self, source: Array, target: Array) -> None:
        """Overwrite ``target`` with the operator applied to ``source``."""

    @abstractmethod
    def adjoint(self, source: Array, target: Array) -> None:
        """Overwrite ``target`` with the transpose applied to ``source``, which may be spoilt."""

    def adjoint_within(self, radius: float, source: Array, target: Array) -> None:
        """The same, but pixels that lie further from the axis may get any finite value."""
        self.adjoint(source, target)

    def gain(self, frequency: np.ndarray) -> np.ndarray | None:
        """Return the most by which a wave along the detector is amplified, if that is known.

        The shape is ``(frequencies, lanes)``, or 1 for all lanes. An operator that turns one
        frequency into others has no such gain. The solver then measures its step size, at the
        cost of a few projections.
        """
        return None


class Chain(Operator):
    """Operators that are applied one after another, the first one first."""

    def __init__(self, links: Sequence[Operator], device: Device = CPU) -> None:
        self.links, self.device = links, device
        self.input_shape, self.output_shape = links[0].input_shape, links[-1].output_shape
        for earlier, later in pairwise(links):
            if earlier.output_shape != later.input_shape:
                raise ValueError(
                    f"{type(earlier).__name__} gives the shape {earlier.output_shape}, but "
                    f"{type(later).__name__} takes {later.input_shape}."
                )
        # The array that each link writes into. None is the caller's, on the detector's side.
        self._outputs: list[Array | None] = [None]
        for link in links[:0:-1]:
            shared = self._outputs[0]
            self._outputs.insert(0, shared if link.works_in_place else self._new(link.input_shape))

    def forward(self, source: Array, target: Array) -> None:
        for link, (given, result) in zip(self.links, self._arrays(source, target), strict=True):
            link.forward(given, result)

    def adjoint(self, source: Array, target: Array) -> None:
        self.adjoint_within(math.inf, source, target)

    def adjoint_within(self, radius: float, source: Array, target: Array) -> None:
        arrays = self._arrays(target, source)
        for link, (result, given) in zip(self.links[::-1], arrays[::-1], strict=True):
            link.adjoint_within(radius, given, result)

    def gain(self, frequency: np.ndarray) -> np.ndarray | None:
        gains = [gain for link in self.links if (gain := link.gain(frequency)) is not None]
        return np.asarray(math.prod(gains)) if len(gains) == len(self.links) else None

    def new_views(self) -> Array:
        """Return an array that ``forward`` can write into."""
        return self._new(self.output_shape)

    def _arrays(self, image: Array, views: Array) -> list[tuple[Array, Array]]:
        return list(pairwise([image, *(views if own is None else own for own in self._outputs)]))

    def _new(self, shape: Shape) -> Array:
        return self.device.zeros(shape, margin=shape[-1])  # compiled filters read across the lanes
