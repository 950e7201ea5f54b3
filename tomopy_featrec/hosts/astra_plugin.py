"""``FEATREC``, an algorithm for ASTRA's own interface."""

from typing import Any

import astra
import numpy as np

from ..methods.options.options import Options
from .script import reconstruct

_OF_SCAN = "center", "mask", "input_kind"
_THRESHOLDS = "low", "high", "threshold"


class FeatrecPlugin(astra.plugin.ReconstructionAlgorithm2D):
    """Feature maps from parallel-beam data, with the options of tomopy_featrec.reconstruct.

    astra.algorithm.run(id) iterates until converged, and run(id, n) exactly n times for n > 1.
    """

    astra_name = "FEATREC"

    def initialize(self, cfg: dict[str, Any]) -> None:
        self._keywords = dict(cfg["featrec"])
        index = self._keywords.pop("GPUindex", None)
        if self._keywords.get("device") == "cuda" and index is not None and index >= 0:
            self._keywords["device"] = f"cuda:{int(index)}"
        self._of_scan = {name: self._keywords.pop(name, None) for name in _OF_SCAN}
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
        # The line integrals keep their natural scale, and the result gets that of ASTRA's pixels.
        keywords |= {
            name: keywords[name] * self._pixel for name in _THRESHOLDS if keywords.get(name)
        }
        found = reconstruct(self.s, angles, **self._of_scan, **keywords)[0]
        self.v[:] = found if self._is_edge_map else found / self._pixel


def register_astra() -> None:
    """Make ``astra.astra_dict("FEATREC")`` available. Calling this again does no harm."""
    if FeatrecPlugin.astra_name not in astra.plugin.get_registered():
        astra.plugin.register(FeatrecPlugin)
