"""Labelled sheets of slices."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_DPI = 100
_LABEL = 0.34  # inches


def contact_sheet(
    panels: Sequence[tuple[str, np.ndarray]], title: str, *, one_scale: bool = False
) -> bytes:
    """Return a PNG of ``(label, slice)`` pairs. A vector feature is shown by its length."""
    from matplotlib.figure import Figure

    images = [np.hypot(*image) if image.ndim == 3 else image for _, image in panels]
    everything = np.concatenate([image.ravel() for image in images])
    across = len(images) if len(images) <= 3 else math.ceil(math.sqrt(len(images)))
    down = math.ceil(len(images) / across)
    height, width = images[0].shape
    zoom = np.clip(max(height, width), 480, 2400 // max(across, 2)) / max(height, width) / _DPI
    size = max(across * width * zoom, 4.8) + 0.2, down * (height * zoom + _LABEL) + _LABEL
    figure = Figure(size, _DPI, layout="constrained")
    figure.suptitle(title, parse_math=False)
    for index, ((label, _), image) in enumerate(zip(panels, images, strict=True)):
        axes = figure.add_subplot(down, across, index + 1)
        axes.imshow(image, **_colours(everything if one_scale else image))
        axes.set_title(label, fontsize=11)
        axes.set_axis_off()
    return _png(figure)


def comparison(panels: Sequence[tuple[str, str, np.ndarray]]) -> bytes:
    """Return a PNG of ``(name, caption, slice)`` in a row, all on the scale of the last."""
    from matplotlib.figure import Figure

    figure = Figure((3.2 * len(panels), 3.75), 120, layout="constrained")
    for axes, (name, caption, image) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        axes.imshow(image, interpolation="lanczos", **_colours(panels[-1][2], 98))
        axes.set_title(name, fontsize=14, fontweight="bold")
        axes.set_xlabel(caption, fontsize=11, color="0.3")
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_color("0.85")
    return _png(figure)


def _png(figure: Any) -> bytes:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()


def _colours(image: np.ndarray, percentile: float = 99.7) -> dict:
    """Return a scale that shows zero as white, and that a few extreme pixels do not flatten."""
    limit = float(np.percentile(abs(image), percentile)) or float(abs(image).max()) or 1.0
    if np.percentile(image, 0.3) < -0.2 * limit:
        return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    return {"cmap": "gray_r", "vmin": 0, "vmax": limit}
