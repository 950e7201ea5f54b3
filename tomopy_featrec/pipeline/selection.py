"""Which views, rows and rays of a scan the user has chosen, and how they are binned."""

import copy
from pathlib import Path

import numpy as np

from ..scans import Scan
from ..scans.npy import NpySource
from .preparation import Preparation


class Selection:
    """``scan`` has only the chosen ``views``. Nothing is read here but the mask.

    ``rows`` holds the first detector row of each slice, and ``columns`` the width after binning
    by ``factor``.
    """

    def __init__(self, scan: Scan, preparation: Preparation) -> None:
        views, rows, columns = self.saved_shape = scan.shape
        self.saved_theta = scan.theta
        self.preparation, self.factor = preparation, 2**preparation.binning
        chosen = _span(preparation.start_proj, preparation.end_proj, views, "proj")
        # Rebinning interpolates between views, so a fan beam is thinned out only afterwards.
        step = 1 if preparation.fan_beam else preparation.proj_step
        self.views: slice | np.ndarray = slice(chosen.start, chosen.stop, step)
        self.scan = scan.take(self.views)
        chosen = _span(preparation.start_row, preparation.end_row, rows, "row")
        height = min(self.factor, len(chosen))
        self.rows = range(chosen.start, chosen.stop - height + 1, height)
        self.columns = columns // self.factor
        if len(self.scan.theta) < 2 or self.columns < 4:
            raise ValueError(
                f"{len(self.scan.theta)} views of {self.columns} columns are too few; a scan is "
                f"(views, rows, columns), and this one is {scan.shape}"
            )
        self._mask = NpySource(Path(preparation.mask).absolute()) if preparation.mask else None
        self.read_mask(slice(0, 1))  # so that a wrong shape is refused now

    def of_views(self, views: np.ndarray) -> "Selection":
        """Return the selection with only these of its views."""
        other = copy.copy(self)
        other.views = np.arange(self.saved_shape[0])[self.views][views]
        other.scan = self.scan.take(views)
        return other

    @property
    def slices(self) -> range:
        return range(len(self.rows))

    @property
    def detector_slices(self) -> range:
        """The chosen slices, and those before and after them that the detector has."""
        first, step = self.rows.start, self.rows.step
        return range(-(first // step), (self.saved_shape[1] - first) // step)

    def detector_rows(self, slices: range) -> slice:
        first, step = self.rows.start, self.rows.step
        return slice(first + step * slices.start, first + step * slices.stop)

    @property
    def files(self) -> list[Path]:
        return [*self.scan.files, *(self._mask.files if self._mask else ())]

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """In micrometres, across slices, rows and columns."""
        # In a fan beam, the file's size may be that on the detector.
        stated = None if self.preparation.fan_beam else self.scan.pixel_size
        size = self.preparation.pixel_size or stated
        merged = self.rows.step, self.factor, self.factor
        return None if size is None else tuple(float(size) * count for count in merged)

    @property
    def theta(self) -> np.ndarray:
        """The angles of the chosen views. Those that rebinning adds to a fan come after them."""
        return self.scan.theta[:: self.preparation.proj_step if self.preparation.fan_beam else 1]

    def fingerprint(self) -> str:
        return self.scan.fingerprint(*(self._mask.files if self._mask else ()))

    def read_mask(self, rows: slice, views: slice = slice(None)) -> np.ndarray:
        """Mark the rays to use, in these detector rows and these of the chosen views."""
        shape = self.saved_shape
        mask = self._mask.mapped() if self._mask else np.array(True)
        as_saved = mask[:, None] if mask.ndim == 2 and shape[1] == 1 else mask
        try:
            return np.broadcast_to(as_saved, shape)[:, rows][self.views][views] != 0
        except ValueError:
            raise ValueError(
                f"the mask is {mask.shape}; it must be (columns,) or broadcast to {shape}"
            ) from None


def _span(start: int, end: int, total: int, name: str) -> range:
    stop = total if end == -1 else end
    if not 0 <= start < stop <= total:
        raise ValueError(
            f"--start-{name} {start} and --end-{name} {end} must satisfy "
            f"0 <= start < end <= {total}; the end is left out, and -1 means all"
        )
    return range(start, stop)
