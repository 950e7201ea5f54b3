"""The pictures beside a result, from the cuts that are collected as its blocks finish."""

from pathlib import Path

import numpy as np

from .cuts import Cuts
from .film import animation, strip
from .findings import Findings
from .layout import Layout
from .pictures import Extras, contact_sheet, cuts_sheet, inferred_edges, labelled


class Preview:
    """Keeps its cuts in the draft's folder. ``name`` is that of the result."""

    def __init__(self, folder: Path, layout: Layout, name: str) -> None:
        self._folder, self._layout = folder, layout
        self._title = f"{name}, row {layout.rows[len(layout.rows) // 2]}"

    def keep(self, step: int, block: range, features: dict[str, np.ndarray]) -> None:
        for name, feature in features.items():
            self._cuts(name, step).write(block, feature)

    def keep_gradient(self, block: range, gradient: np.ndarray) -> None:
        for cuts, component in zip(self._cuts_of_gradient(), gradient, strict=True):
            cuts.write(block, component)

    def sheet(self, findings: Findings, theta: np.ndarray | None, do_views_fit: bool) -> bytes:
        """Return a PNG. With ``theta``, it marks the edges that none of those views grazed."""
        layout = self._layout
        views = findings.misfits, findings.left_out > 0
        extras = Extras(self._pixel_size, views, do_views_fit=do_views_fit)
        if layout.timesteps:
            errors = dict(zip(layout.shapes, findings.errors_by_feature_and_step, strict=False))
            return strip(self._middle_slice, errors, self._labels, self._title, extras)
        errors_by_name = zip(layout.shapes, findings.relative_errors, strict=False)
        cuts = {labelled(name, error): self._cuts(name, 0).read() for name, error in errors_by_name}
        if theta is not None:
            parts = zip(*(cuts.read() for cuts in self._cuts_of_gradient()), strict=True)
            extras = extras._replace(inferred=inferred_edges(list(map(np.array, parts)), theta))
        if layout.ndim == 3:
            return cuts_sheet(cuts, self._title, extras)
        middles = [(name, middle) for name, (middle, *_) in cuts.items()]
        return contact_sheet(middles, self._title, extras)

    def film(self) -> bytes:
        """Return a GIF of a series' middle slice."""
        return animation(self._middle_slice, list(self._layout.shapes), self._labels)

    @property
    def _pixel_size(self) -> float | None:
        return self._layout.voxel_size[-1] if self._layout.voxel_size else None

    @property
    def _labels(self) -> list[str]:
        steps, times = range(self._layout.timesteps or 0), self._layout.times
        return [f"step {k}" + (f", {times[k]:.4g} s" if times else "") for k in steps]

    def _middle_slice(self, name: str, step: int) -> np.ndarray:
        return self._cuts(name, step).read()[0]

    def _cuts(self, name: str, step: int) -> Cuts:
        path = self._folder / self._layout.of_step(f"cuts-{name}", step)
        return Cuts(path, self._layout.shapes[name])

    def _cuts_of_gradient(self) -> list[Cuts]:
        shape = len(self._layout.rows), *self._layout.grid
        return [Cuts(self._folder / f"slopes-{k}", shape) for k in range(self._layout.ndim)]
