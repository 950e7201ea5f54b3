"""The data term of the paper's model: 1/2 |A h - data|², over the rays that are known."""

import numpy as np

from ...machine.devices import Array
from ...operators.base import Chain
from .curvature import curvature


class LeastSquares:
    """``known`` is 1 for the rays that count, and 0 for the others. Both come from the host."""

    def __init__(self, model: Chain, data: np.ndarray, known: np.ndarray) -> None:
        self._model, self.data, self.known = model, data, known
        self._data, self._known = map(model.device.put, (data, known))
        self._residual = model.new_views()
        # A slice without a known ray has no curvature, and any step size will do.
        self._curvature = np.maximum(curvature(model, self), 1)

    def weigh(self, residual: Array) -> None:
        residual *= self._known

    def gain(self, frequency: np.ndarray) -> None:
        """The known rays can be far fewer than all, so it pays to measure the curvature."""

    def residual(self, image: Array) -> Array:
        """Return the predicted views less the data, in an array that the next call overwrites."""
        self._model.forward(image, self._residual)
        self._residual -= self._data
        return self._residual

    def back_project_data(self, out: Array) -> None:
        """Write Aᵀ data, which is minus the gradient at zero."""
        self._residual[:] = self._data
        self.weigh(self._residual)
        self._model.adjoint(self._residual, out)

    def curvature(self, iteration: int) -> np.ndarray:
        return self._curvature

    def descent(self, iteration: int, image: Array, step: np.ndarray, out: Array) -> None:
        residual = self.residual(image)
        self.weigh(residual)
        views, bins, _ = residual.shape
        residual.reshape(views, -1)[:] *= self._model.device.along_row(step, bins)
        self._model.adjoint(residual, out)
