"""Labelled sheets of slices and cuts."""

import io
import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...features.edges.visibility import seen_share
from ...record import SOUND_MISFIT

_DPI = 100
_LABEL = 0.44  # inches of height for a title of up to two lines
_COLOUR_BAR = 0.9  # inches of width for a colour bar
_PLOT = 1.7  # inches of height for the plot of the misfits
_TALLEST_CUT = 1.5  # times its width; the vertical cut of a taller volume is squeezed to this
_INFERRED = 0.0, 0.65, 0.2  # marks edges that no view measured; no colour map here has green
_WARNING = "The views do not fit, so edges may be false."

Views = tuple[np.ndarray, np.ndarray]  # each view's misfit, and whether it was left out


class Extras(NamedTuple):
    """Optional information that a sheet shows beside its maps."""

    pixel_size: float | None = None  # in micrometres
    views: Views | None = None
    inferred: Sequence[np.ndarray] | None = None  # `inferred_edges` of the slice and of each cut
    do_views_fit: bool = True


def inferred_edges(gradients: Sequence[np.ndarray], theta: np.ndarray) -> list[np.ndarray]:
    """Return for each cut a map, from 0 to 1, of the edges that no view measured."""
    lengths = [np.hypot.reduce(gradient) for gradient in gradients]
    # Such edges come out weak, so a third of a strong edge's gradient already gets the full colour.
    full = colours_for(np.concatenate([length.ravel() for length in lengths]))["vmax"] / 3
    return [
        (1 - seen_share(gradient, theta)) * np.clip(length / full, 0, 1) ** 2
        for gradient, length in zip(gradients, lengths, strict=True)
    ]


def labelled(name: str, error: float | None) -> str:
    return name if error is None else f"{name}, error about {percent(error)}"


def percent(error: float) -> str:
    return f"{max(1, round(100 * error))} %"


def spread(count: int, most: int) -> list[int]:
    """Return up to so many indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def contact_sheet(
    panels: Sequence[tuple[str, np.ndarray]], title: str, extras: Extras, *, one_scale: bool = False
) -> bytes:
    """Return a PNG of ``(label, slice)`` pairs. A vector feature is shown by its length.

    With ``one_scale``, all panels use the colour scale of a panel in the middle of the list.
    """
    images = [np.hypot.reduce(image) if image.ndim == 3 else image for _, image in panels]
    across = len(images) if len(images) <= 3 else math.ceil(math.sqrt(len(images)))
    figure = new_sheet(across, math.ceil(len(images) / across), images[0].shape, title, extras)
    shared = colours_for(images[len(images) // 2 - 1]) if one_scale else None
    for index, ((label, _), image) in enumerate(zip(panels, images, strict=True)):
        axes = figure.add_subplot(math.ceil(len(images) / across), across, index + 1)
        drawn = draw(axes, label, image, shared or colours_for(image), extras, 0)
        if not shared or index == len(images) - 1:
            figure.colorbar(drawn, shrink=0.7)
    return png_of(figure)


def cuts_sheet(features: Mapping[str, Sequence[np.ndarray]], title: str, extras: Extras) -> bytes:
    """Return a PNG with a row for each feature: a slice, and its two vertical cuts."""
    middle, at_row, _ = next(iter(features.values()))
    (rows, columns), widest = middle.shape, max(middle.shape)
    height = min(max(rows, len(at_row)), _TALLEST_CUT * widest)
    figure = new_sheet(3, len(features), (height, widest), title, extras)
    places = "middle slice", f"cut at row {rows // 2}", f"cut at column {columns // 2}"
    panels = figure.subplots(len(features), 3, squeeze=False)
    for row, (name, cuts) in zip(panels, features.items(), strict=True):
        colours = colours_for(np.concatenate([cut.ravel() for cut in cuts]))
        for index, (axes, cut) in enumerate(zip(row, cuts, strict=True)):
            drawn = draw(axes, f"{name}\n{places[index]}", cut, colours, extras, index)
            axes.set_aspect(min(1, height / len(cut)))
        figure.colorbar(drawn, ax=row, shrink=0.7)
    return png_of(figure)


def comparison(rows: Sequence[Sequence[tuple[str, str, np.ndarray]]]) -> bytes:
    """Return a PNG of rows of ``(name, caption, image)``. A row's last image sets its scale."""
    from matplotlib.figure import Figure

    heights = [3.2 * len(row[0][2]) / row[0][2].shape[1] for row in rows]
    size = 3.2 * len(rows[0]), sum(heights) + 0.3 * (len(rows) + 1)
    figure = Figure(size, 110, layout="constrained")
    panels = figure.subplots(len(rows), len(rows[0]), squeeze=False, height_ratios=heights)
    for all_axes, row in zip(panels, rows, strict=True):
        for axes, (name, caption, image) in zip(all_axes, row, strict=True):
            axes.imshow(image, interpolation="lanczos", **colours_for(row[-1][2], 98))
            axes.set_title(name, fontsize=14, fontweight="bold")
            axes.set_xlabel(caption, fontsize=11, color="0.3")
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_color("0.85")
    return png_of(figure)


def load_plotting() -> None:
    """Import Matplotlib early, as that keeps all other cores waiting if it comes last."""
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg"):
        import_module(module)


def new_sheet(
    across: int, down: int, panel: Sequence[float], title: str, extras: Extras, pixels: int = 0
) -> Any:
    """Create a figure and return its area for the panels. Any misfits are plotted below that.

    With ``pixels``, each panel is that wide, and a row of them shares one colour bar.
    """
    from matplotlib.figure import Figure

    zoom = (pixels or np.clip(max(panel), 480, 2400 // max(across, 2))) / max(panel) / _DPI
    width = max(across * panel[1] * zoom + (1 if pixels else across) * _COLOUR_BAR, 4.8)
    height = down * (panel[0] * zoom + _LABEL) + _LABEL
    views = extras.views
    has_plot = views is not None and np.isfinite(views[0]).any()
    figure = Figure((width, height + _PLOT * has_plot), _DPI, layout="constrained")
    title = title.encode(errors="replace").decode()  # a file's name need not be UTF-8
    title += "; green: no view grazed it" * (extras.inferred is not None)
    if extras.do_views_fit:
        figure.suptitle(title, parse_math=False)
    else:
        figure.suptitle(f"{title}\n{_WARNING}", parse_math=False, color="red")
    if views is None or not has_plot:
        return figure
    places = figure.add_gridspec(2, 1, height_ratios=(height, _PLOT))
    panels, below = figure.add_subfigure(places[0]), figure.add_subfigure(places[1])
    _plot_misfits(below.add_subplot(), *views)
    return panels


def _plot_misfits(axes: Any, misfits: np.ndarray, is_left_out: np.ndarray) -> None:
    axes.axhspan(0, SOUND_MISFIT, color="0.92", label="sound")
    axes.plot(misfits, ".-", linewidth=0.8, markersize=4)
    if is_left_out.any():
        marks = np.flatnonzero(is_left_out)
        axes.plot(marks, 0 * marks, "rx", clip_on=False, label="left out in some slices")
    axes.set(xlabel="view", ylabel="misfit", ylim=(0, 1.3 * max(SOUND_MISFIT, np.nanmax(misfits))))
    axes.legend(fontsize=8, ncols=2, loc="upper right", frameon=False)


def draw(axes: Any, label: str, image: np.ndarray, colours: dict, extras: Extras, cut: int) -> Any:
    axes.set_title(label, fontsize=11)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_color("0.85")
    drawn = axes.imshow(image, **colours)
    if extras.inferred is not None:
        is_binary = np.isin(image, (0, 1)).all()
        opacity = np.sqrt(extras.inferred[cut]) * image if is_binary else extras.inferred[cut]
        axes.imshow(np.dstack([np.broadcast_to(_INFERRED, (*image.shape, 3)), opacity.clip(0, 1)]))
    if extras.pixel_size and not cut:
        _add_scale_bar(axes, extras.pixel_size, image.shape[1])
    return drawn


def _add_scale_bar(axes: Any, pixel_size: float, columns: int) -> None:
    from matplotlib.ticker import EngFormatter
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    most = pixel_size * columns / 4
    power = 10.0 ** math.floor(math.log10(most))
    length = power * max(step for step in (1, 2, 5) if step == 1 or step * power <= most)
    label, thickness = EngFormatter("m")(length * 1e-6), columns / 150
    bar = axes.transData, length / pixel_size, label, "lower left"
    axes.add_artist(AnchoredSizeBar(*bar, pad=0.4, sep=3, frameon=False, size_vertical=thickness))


def png_of(figure: Any) -> bytes:
    png = io.BytesIO()
    figure.figure.savefig(png, format="png", pil_kwargs={"compress_level": 2})
    return png.getvalue()


def colours_for(image: np.ndarray, percentile: float = 99.7) -> dict:
    """Return a colour scale in which zero is white, and which ignores a few extreme pixels."""
    limit = float(np.percentile(abs(image), percentile)) or float(abs(image).max()) or 1.0
    if np.percentile(image, 0.3) < -0.2 * limit:
        return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    return {"cmap": "gray_r", "vmin": 0, "vmax": limit}
