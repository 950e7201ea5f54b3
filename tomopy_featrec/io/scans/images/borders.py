"""The borders that an alignment fills with one value, where a frame has moved out of view."""

import numpy as np

from ....machine.chunks import evenly_spaced
from .source import Image, raw_rows

_ROWS = 16  # that are read of each frame
_LEAST_ENDS = 0.25  # of the rows' ends have the fill; a shift covers half of them
# A fill ends in a step that is so many times the next one. Air without noise is constant too, but
# the sample's rim rises from it over several pixels.
_OVER_NEXT_STEP = 4.0
_LEAST_FRAMES = 0.25  # of the stack; a flat face that is seen edge-on gives such a step in a few


def with_fills(images: list[Image]) -> list[Image]:
    """Return a stack's raw images, each with the value of its border if that was filled."""
    if len(images) < 2:
        return images
    fills = [_fill_of(image) for image in images]
    if np.mean([fill is not None for fill in fills]) < _LEAST_FRAMES:
        return images
    return [image._replace(fill=fill) for image, fill in zip(images, fills, strict=True)]


def _fill_of(image: Image) -> float | None:
    rows = [raw_rows(image, slice(k, k + 1)) for k in evenly_spaced(image.shape[0], _ROWS)]
    inwards = np.vstack([*rows, *(row[:, ::-1] for row in rows)]).astype(float)
    values, counts = np.unique(inwards[:, 0], return_counts=True)
    fill = values[counts.argmax()]
    if counts.max() < max(2, _LEAST_ENDS * len(inwards)) or not np.isfinite(fill):
        return None
    widths = (inwards != fill).argmax(axis=1)  # 0 for a row that is all fill
    steps = [
        abs(np.diff(row[width - 1 : width + 2]))
        for row, width in zip(inwards, widths, strict=True)
        if 0 < width < row.size - 1
    ]
    last, following = np.mean(steps, axis=0) if steps else (0, 0)
    return float(fill) if last > _OVER_NEXT_STEP * following else None
