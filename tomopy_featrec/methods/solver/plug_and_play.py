"""A prior that the user gives as its proximal map."""

from collections.abc import Sequence

import numpy as np

from ...operators.plan import ProximalMap


class UsersPrior:
    """Calls ``prox`` on each slice, in the data's units. ``scales`` converts to those."""

    curvature = 0.0

    def __init__(self, prox: ProximalMap, weights: np.ndarray, scales: Sequence[float]) -> None:
        self._prox, self._weights, self._scales = prox, weights, scales

    def update(self, iteration: int, image: np.ndarray, step: np.ndarray) -> None:
        self._thresholds = step * self._weights

    def proximal_step(self, point: np.ndarray, descent: np.ndarray, out: np.ndarray) -> None:
        np.subtract(point, descent, out=out)
        for lane, (threshold, scale) in enumerate(zip(self._thresholds, self._scales, strict=True)):
            result = np.asarray(self._prox(out[..., lane] * scale, float(threshold * scale)))
            if result.shape != out.shape[:2] or not np.isfinite(result).all():
                raise ValueError(
                    f"prox(image, weight) must return finite values of the shape {out.shape[:2]}."
                )
            out[..., lane] = result / scale
