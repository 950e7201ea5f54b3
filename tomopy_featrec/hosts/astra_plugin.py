"""``FEATREC``, an algorithm for ASTRA's own interface."""

from typing import Any

import astra
import numpy as np

from ..api import reconstruct
from ..arguments.options import Options

_THRESHOLDS = "low", "high", "threshold"


class FeatrecPlugin(astra.plugin.ReconstructionAlgorithm2D):
    """Feature maps from parallel-beam data, with the options of tomopy_featrec.reconstruct.

    astra.algorithm.run(id) iterates until converged, and run(id, n) exactly n times for n > 1.
    """

    astra_name = "FEATREC"

    def initialize(self, cfg: dict[str, Any]) -> None:
        self._keywords = dict(cfg["featrec"])
        self._keywords.pop("GPUindex", None)
        self._center = self._keywords.pop("center", None)
        self._mask = self._keywords.pop("mask", None)
        options = Options.from_keywords(self._keywords)
        self._is_edge_map = options.scalar_feature().detector is not None
        self._iterates = options.num_iter is None and options.method != "fbp"
        window = self.vg.get("options") or self.vg["option"]
        left, right, bottom, top = (
            window[f"Window{end}"] for end in ("MinX", "MaxX", "MinY", "MaxY")
        )
        self._pixel = self.pg.get("DetectorWidth", 1.0)
        half_size = np.array(self.v.shape) * self._pixel / 2
        is_square_and_centred = np.allclose(
            [top, right, -bottom, -left], [*half_size] * 2, rtol=1e-4
        )
        if self.pg["type"] != "parallel" or not is_square_and_centred:
            raise ValueError(
                "FEATREC needs a 'parallel' geometry and a centred volume whose pixels are as wide "
                "as the detector's. Give any other centre of rotation as the option 'center'."
            )
        if (
            options.num_gridx or self.v.shape[0],
            options.num_gridy or self.v.shape[1],
        ) != self.v.shape:
            raise ValueError(
                "The volume geometry sets the grid. Leave num_gridx and num_gridy out."
            )

    del initialize.__annotations__  # On Python 3.10, ASTRA inspects it in a way that allows none.

    def astra_init(self, cfg: dict[str, Any]) -> None:
        # ASTRA would warn of every option, as initialize does not name them.
        super().astra_init({**cfg, "options": {}, "featrec": cfg.get("options", {})})

    def run(self, iterations: int) -> None:
        keywords = {**self._keywords, "num_gridx": self.v.shape[0], "num_gridy": self.v.shape[1]}
        if self._iterates and iterations > 1:
            keywords["num_iter"] = iterations
        angles = self.pg["ProjectionAngles"]
        # Paganin's filter needs unscaled line integrals, so then the result is scaled instead.
        before, after = (1.0, self._pixel) if keywords.get("paganin") else (self._pixel, 1.0)
        keywords |= {name: keywords[name] * after for name in _THRESHOLDS if keywords.get(name)}
        found = reconstruct(self.s / before, angles, self._center, mask=self._mask, **keywords)[0]
        self.v[:] = found if self._is_edge_map else found / after


def register_astra() -> None:
    """Make ``astra.astra_dict("FEATREC")`` available. Calling this again does no harm."""
    if FeatrecPlugin.astra_name not in astra.plugin.get_registered():
        astra.plugin.register(FeatrecPlugin)
