"""Pictures of a time series: a strip of steps, and an animated GIF.

All steps of a feature share one colour scale, so that whatever differs is a change.
"""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .pictures import Extras, colours_for, draw, labelled, new_sheet, png_of, spread

SliceOf = Callable[[str, int], np.ndarray]  # takes a feature's name and a step
_STRIP_STEPS, _STRIP_PIXELS = 6, 260  # at most, and the width of each
_MOST_FRAMES, _FRAME_PIXELS, _FRAME_MILLISECONDS = 200, 320, 250
_CAPTION_PIXELS, _CAPTION_POINTS = 22, 14


def strip(
    slice_of: SliceOf,
    errors: Mapping[str, Sequence[float | None]],
    labels: Sequence[str],
    title: str,
    extras: Extras,
) -> bytes:
    """Return a PNG with a row of steps for each feature, given each step's error and label."""
    steps, shape = spread(len(labels), _STRIP_STEPS), slice_of(next(iter(errors)), 0).shape
    figure = new_sheet(len(steps), len(errors), shape, title, extras, _STRIP_PIXELS)
    panels = figure.subplots(len(errors), len(steps), squeeze=False)
    for row, (name, by_step) in zip(panels, errors.items(), strict=True):
        colours = _shared_colours(slice_of, name, len(labels))
        for axes, step in zip(row, steps, strict=True):
            label = f"{labels[step]}\n{labelled(name, by_step[step])}"
            drawn = draw(axes, label, slice_of(name, step), colours, extras, step)
        figure.colorbar(drawn, ax=row, shrink=0.7)
    return png_of(figure)


def animation(slice_of: SliceOf, names: Sequence[str], labels: Sequence[str]) -> bytes:
    """Return a GIF with the features side by side. A very long series is thinned out."""
    from matplotlib import cm, colors
    from PIL import Image, ImageDraw, ImageFont

    scales = [_shared_colours(slice_of, name, len(labels)) for name in names]
    shape, font = slice_of(names[0], 0).shape, ImageFont.load_default(_CAPTION_POINTS)
    height, width = (max(1, round(_FRAME_PIXELS * size / max(shape))) for size in shape)

    def frame(step: int) -> Any:
        page = Image.new("RGB", (len(names) * _FRAME_PIXELS, height + _CAPTION_PIXELS), "white")
        for place, (name, scale) in enumerate(zip(names, scales, strict=True)):
            mapping = cm.ScalarMappable(
                colors.Normalize(scale["vmin"], scale["vmax"]), scale["cmap"]
            )
            panel = Image.fromarray(mapping.to_rgba(slice_of(name, step), bytes=True))
            left = place * _FRAME_PIXELS
            page.paste(
                panel.resize((width, height), Image.Resampling.HAMMING), (left, _CAPTION_PIXELS)
            )
            ImageDraw.Draw(page).text((left + 4, 3), f"{name}, {labels[step]}", "black", font)
        return page

    first, *others = spread(len(labels), _MOST_FRAMES)
    gif, settings = io.BytesIO(), {"duration": _FRAME_MILLISECONDS, "loop": 0}
    frame(first).save(gif, "GIF", save_all=True, append_images=map(frame, others), **settings)
    return gif.getvalue()


def _shared_colours(slice_of: SliceOf, name: str, steps: int) -> dict:
    """Return the widest scale that any step asks for, so that a brief event fits it."""
    scales = [colours_for(image) for step in range(steps) if (image := slice_of(name, step)).any()]
    scales = scales or [colours_for(np.zeros(1))]
    limit, kind = max(scale["vmax"] for scale in scales), min(scales, key=lambda own: own["vmin"])
    return {"cmap": kind["cmap"], "vmin": -limit * (kind["vmin"] < 0), "vmax": limit}
