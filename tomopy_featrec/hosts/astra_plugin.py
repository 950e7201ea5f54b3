"""``FEATREC``, an algorithm for ASTRA's own interface."""

from dataclasses import replace
from typing import Any

import astra

from ..methods.options.options import Options
from ..preprocess.corrections import AxisLine
from ..preprocess.source import Source, check_mask
from ..run.context import RunContext
from .astra_geometry import is_plain, scan_of, window_of
from .script import solved

_OF_SCAN = "center", "mask", "input_kind"
_THRESHOLDS = "low", "high", "threshold"


class FeatrecPlugin(astra.plugin.base):
    """Feature maps from any of ASTRA's geometries, with the options of tomopy_featrec.reconstruct.

    astra.algorithm.run(id) iterates until converged, and run(id, n) exactly n times for n > 1.
    """

    astra_name = "FEATREC"

    def astra_init(self, cfg: dict[str, Any]) -> None:
        """ASTRA's own would need a projector, and warn of every option."""
        ids = cfg["ProjectionDataId"], cfg["ReconstructionDataId"]
        data = astra.data3d if _is_3d(ids[0]) else astra.data2d
        views, self._result = (data.get_shared(own) for own in ids)
        self._views = views if views.ndim == 3 else views[None]
        self._detector, self._volume = (data.get_geometry(own) for own in ids)
        self._is_plain = is_plain(self._detector, self._volume)
        self._voxel, keywords = window_of(self._volume)[0][0], dict(cfg.get("options", {}))
        index = keywords.pop("GPUindex", None)
        if keywords.get("device") == "cuda" and index is not None and index >= 0:
            keywords["device"] = f"cuda:{int(index)}"
        self._center, mask, self._kind = (keywords.pop(name, None) for name in _OF_SCAN)
        self._mask = check_mask(mask, views.shape).reshape(self._views.shape)
        if self._center is not None and not self._is_plain:
            raise ValueError("center cannot go with this geometry. Shift its vectors instead.")
        grid = dict(zip(("num_gridx", "num_gridy"), self._result.shape[-2:], strict=True))
        if any(keywords.get(name) not in (None, size) for name, size in grid.items()):
            raise ValueError(
                "The volume geometry sets the grid. Leave num_gridx and num_gridy out."
            )
        # The line integrals keep their natural scale, and the result gets that of ASTRA's voxels.
        scaled = {name: keywords[name] * self._voxel for name in _THRESHOLDS if keywords.get(name)}
        self._options = Options.from_keywords({"ndim": views.ndim} | keywords | grid | scaled)
        self._options.scalar_feature()
        if not self._is_plain:
            beam = scan_of(self._views, self._mask, self._detector, self._volume).beam
            self._options = replace(self._options, vectors=beam)

    def run(self, iterations: int) -> None:
        options, views, mask, slices = self._options, self._views, self._mask, slice(None)
        if iterations > 1 and options.num_iter is None and options.method != "fbp":
            options = replace(options, num_iter=iterations)
        if self._is_plain:
            theta = self._detector["ProjectionAngles"]
        else:
            views, mask, _, slices = scan = scan_of(views, mask, self._detector, self._volume)
            theta = scan.theta
        source = Source.of_array(views, theta, True, mask, self._kind)
        axis = None if self._center is None else AxisLine.of_rows(self._center, source)
        found = solved(source, axis, options, RunContext.of(options))[0][0, 0, slices]
        found = found if options.scalar_feature().detector else found / self._voxel
        # The first row of ASTRA's slices has the largest y, and that of its volumes the smallest.
        self._result[:] = found[:, ::-1] if self._result.ndim == 3 else found[0]


def _is_3d(handle: int) -> bool:
    try:
        astra.data3d.get_geometry(handle)
    except astra.log.AstraError:
        return False
    return True


def register_astra() -> None:
    """Make ``astra.astra_dict("FEATREC")`` available. Calling this again does no harm."""
    if FeatrecPlugin.astra_name not in astra.plugin.get_registered():
        astra.plugin.register(FeatrecPlugin)
