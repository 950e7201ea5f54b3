"""A scan's geometry, as a table with a row for each view."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ViewTable:
    """Each field is a column. One that is empty is zero in all views.

    Attributes
    ----------
    angle : tuple of float
        The rotation, in radians.
    down, right : tuple of float
        How far the view is shifted on the detector, in unbinned pixels.
    """

    angle: tuple[float, ...]
    down: tuple[float, ...] = ()
    right: tuple[float, ...] = ()

    @classmethod
    def of(cls, angle: ArrayLike, **columns: ArrayLike) -> "ViewTable":
        return cls(_column(angle)).with_columns(**columns)

    def __post_init__(self) -> None:
        if any(len(column) not in (0, len(self)) for column in self._columns.values()):
            raise ValueError(f"each column of the views needs {len(self)} values, or none")

    def __len__(self) -> int:
        return len(self.angle)

    def __getitem__(self, views: slice | np.ndarray) -> "ViewTable":
        filled = {name: np.array(own)[views] for name, own in self._columns.items() if own}
        return ViewTable.of(**filled)

    def with_columns(self, **columns: ArrayLike) -> "ViewTable":
        return ViewTable(**self._columns | {name: _column(own) for name, own in columns.items()})

    @property
    def theta(self) -> np.ndarray:
        return np.array(self.angle)

    @property
    def shifts(self) -> np.ndarray:
        """``(views, 2)``: down, and to the right."""
        return np.transpose([own or (0.0,) * len(self) for own in (self.down, self.right)])

    @property
    def _columns(self) -> dict[str, tuple[float, ...]]:
        return {column.name: getattr(self, column.name) for column in fields(self)}


def _column(values: ArrayLike) -> tuple[float, ...]:
    return tuple(np.asarray(values, float).tolist())
