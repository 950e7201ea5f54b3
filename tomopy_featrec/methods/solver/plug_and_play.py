"""A prior that the user gives as its proximal map."""

from collections.abc import Sequence

import numpy as np

from ...machine.devices import Array, Device
from ...operators.plan import ProximalMap


class UsersPrior:
    """Calls ``prox`` on each slice, on the host, in the units that ``scales`` convert to."""

    curvature = 0.0

    def __init__(
        self, prox: ProximalMap, weights: np.ndarray, scales: Sequence[float], device: Device
    ) -> None:
        self._device = device
        self._prox, self._weights, self._scales = prox, weights, scales

    def update(self, iteration: int, image: Array, step: np.ndarray) -> None:
        self._thresholds = step * self._weights

    def proximal_step(self, point: Array, descent: Array, out: Array) -> None:
        images = self._device.get(point - descent)
        for lane, (threshold, scale) in enumerate(zip(self._thresholds, self._scales, strict=True)):
            result = np.asarray(self._prox(images[..., lane] * scale, float(threshold * scale)))
            if result.shape != out.shape[:2] or not np.isfinite(result).all():
                raise ValueError(
                    f"prox(image, weight) must return finite values of the shape {out.shape[:2]}."
                )
            images[..., lane] = result / scale
        out[:] = self._device.put(images)
