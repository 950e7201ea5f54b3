"""The data term of the paper's model: 1/2 |A h - data|², over the rays that are known."""

import numpy as np

from ...machine.lanes import along_row
from ...operators.base import Chain
from .curvature import curvature


class LeastSquares:
    """``known`` is 1 for the rays that count, and 0 for the others."""

    def __init__(self, model: Chain, data: np.ndarray, known: np.ndarray) -> None:
        self._model, self.data, self.known = model, data, known
        self._residual = model.new_views()
        # A slice without a known ray has no curvature, and any step size will do.
        self._curvature = np.maximum(curvature(model, self), 1)

    def weigh(self, residual: np.ndarray) -> None:
        residual *= self.known

    def gain(self, frequency: np.ndarray) -> None:
        """The known rays can be far fewer than all, so it pays to measure the curvature."""

    def residual(self, image: np.ndarray) -> np.ndarray:
        """Return the predicted views less the data, in an array that the next call overwrites."""
        self._model.forward(image, self._residual)
        self._residual -= self.data
        return self._residual

    def back_project_data(self, out: np.ndarray) -> None:
        """Write Aᵀ data, which is minus the gradient at zero."""
        self._model.adjoint(np.multiply(self.data, self.known, out=self._residual), out)

    def curvature(self, iteration: int) -> np.ndarray:
        return self._curvature

    def descent(self, iteration: int, image: np.ndarray, step: np.ndarray, out: np.ndarray) -> None:
        residual = self.residual(image)
        self.weigh(residual)
        residual.reshape(len(residual), -1)[:] *= along_row(step, residual.shape[1])
        self._model.adjoint(residual, out)
