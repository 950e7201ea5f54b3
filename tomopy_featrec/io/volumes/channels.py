"""A result as viewers show it: a scalar volume for each feature, or for each of its components."""

from typing import Any, NamedTuple

import numpy as np

from .layout import ndim_of
from .pictures import colours_for, spread

_COMPONENTS = "slice", "row", "col"
# These fill regions. All other features are thin lines or sheets along the edges.
_OF_REGIONS = "image", "gaussian", "lowpass", "change", "visibility"
_SAMPLED_STEPS, _SAMPLED_SLICES, _SAMPLED_PIXELS = 3, 7, 512  # enough for a percentile, and quick


class Channel(NamedTuple):
    """``name`` is that of the stored feature. A vector's component has an index and an axis."""

    name: str
    is_edge_map: bool
    is_thin: bool
    component: int | None = None
    axis: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.axis})" if self.axis else self.name

    def of(self, feature: Any) -> Any:
        """Return this channel of its feature, without a copy."""
        return feature if self.component is None else feature[..., self.component, :, :, :]


def channels_of(settings: dict[str, Any]) -> list[Channel]:
    channels = []
    for name, own in settings["features"].items():
        kind = own["threshold"] is not None, own["feature"] not in _OF_REGIONS
        if own["is_vector"]:
            axes = enumerate(_COMPONENTS[-ndim_of(settings) :])
            channels += [Channel(name, *kind, k, axis) for k, axis in axes]
        else:
            channels.append(Channel(name, *kind))
    return channels


def display_range(channel: Channel, volume: Any) -> tuple[float, float]:
    """Return the values for both ends of a colour scale, having read only a few slices."""
    if channel.is_edge_map:
        return 0.0, 1.0
    *timesteps, slices, rows, columns = volume.shape
    steps = [(step,) for step in spread(timesteps[0], _SAMPLED_STEPS)] if timesteps else [()]
    every = slice(None, None, -(-max(rows, columns) // _SAMPLED_PIXELS))
    sample = [
        np.array(volume[(*step, index, every, every)])
        for step in steps
        for index in spread(slices, _SAMPLED_SLICES)
    ]
    colours = colours_for(np.array(sample))
    return float(colours["vmin"]), float(colours["vmax"])
