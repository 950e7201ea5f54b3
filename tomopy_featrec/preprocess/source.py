"""A source: a scan in memory or in files, and the views, rows and rays of it that are wanted."""

import copy
import logging
import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cachetools import LRUCache
from numpy.typing import ArrayLike

from .._checks import warn
from ..io.scans import arrays
from ..io.scans.npy import NpySource
from ..io.scans.scan import Scan
from .preparation import Preparation

_FEWEST_ROWS = 3  # of a volume: a second derivative needs as many
_REMEMBERED = 16  # findings, of which each window of a time series adds about three
_memo_lock = threading.Lock()

log = logging.getLogger(__name__)


class Source:
    """``scan`` has only the chosen ``views``. Nothing is read here but the mask.

    ``rows`` holds the first detector row of each slice, and ``columns`` the width after binning
    by ``factor``.
    """

    def __init__(
        self, scan: Scan, preparation: Preparation | None = None, mask: np.ndarray | None = None
    ) -> None:
        views, rows, columns = self.saved_shape = scan.shape
        self.saved_scan, self.angle_factor = scan, 1.0
        self.preparation = preparation = preparation or Preparation()
        self.factor = 2**preparation.binning
        chosen = _span(preparation.start_proj, preparation.end_proj, views, "proj")
        # Rebinning interpolates between views, so a fan beam is thinned out only afterwards.
        step = 1 if preparation.fan_beam else preparation.proj_step
        self.views: slice | np.ndarray = slice(chosen.start, chosen.stop, step)
        self.scan = scan.take(self.views)
        chosen = _span(preparation.start_row, preparation.end_row, rows, "row")
        height = min(self.factor, len(chosen))
        self.rows = range(chosen.start, chosen.stop - height + 1, height)
        self.columns = columns // self.factor
        if not self.is_array and (len(self.scan.theta) < 2 or self.columns < 4):
            raise ValueError(
                f"{len(self.scan.theta)} views of {self.columns} columns are too few; a scan is "
                f"(views, rows, columns), and this one is {scan.shape}"
            )
        self._mask = np.array(True) if mask is None else mask
        self._mask_file = NpySource(Path(preparation.mask).absolute()) if preparation.mask else None
        self.read_mask(slice(0, 1))  # so that a wrong shape is refused now
        self._memo: LRUCache = LRUCache(_REMEMBERED)

    @classmethod
    def of_array(
        cls,
        tomo: ArrayLike,
        theta: ArrayLike,
        sinogram_order: bool = False,
        mask: ArrayLike | None = None,
        input_kind: str | None = None,
    ) -> "Source":
        """Return the source of a script's arrays, which are never copied whole or changed."""
        scan = arrays.scan_of_array(tomo, theta, sinogram_order)
        measured = check_mask(mask, np.shape(tomo))
        if isinstance(tomo, np.ma.MaskedArray):
            measured = measured & ~np.ma.getmaskarray(tomo)
        frames = arrays.as_frames(measured, sinogram_order)
        return cls(scan, Preparation(input_kind=input_kind), frames)

    def of_views(self, views: np.ndarray) -> "Source":
        """Return the source with only these of its views."""
        other = copy.copy(self)
        other.views = np.arange(self.saved_shape[0])[self.views][views]
        other.scan = self.scan.take(views)
        return other

    def stretched(self, angle_factor: float) -> "Source":
        """Return the source with so many times the angles that were stated."""
        other, change = copy.copy(self), angle_factor / self.angle_factor
        other.angle_factor = angle_factor
        other.scan, other.saved_scan = (
            replace(own, theta=own.theta * change) for own in (self.scan, self.saved_scan)
        )
        return other

    def tell(self, remedy: str) -> None:
        """Say what has been corrected. A script shows no log, so it gets a warning."""
        if self.is_array:
            warn(f"{remedy}; refine=False would keep what was given")
        else:
            log.info("%s; --no-refine would keep what was given", remedy)

    def remembered(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return what ``make`` has given for this key, so that a run does not repeat that work."""
        with _memo_lock:
            found = self._memo.get(key)
        if found is None:
            made = make()
            with _memo_lock:
                found = self._memo.setdefault(key, made)
        return found

    def check_rows(self, ndim: int | None) -> None:
        if ndim == 3 and (rows := len(self.rows)) < _FEWEST_ROWS:
            raise ValueError(
                f"ndim=3 needs at least {_FEWEST_ROWS} neighbouring rows, and there "
                f"{'is 1' if rows == 1 else f'are {rows}'}. Give more rows, or use ndim=2."
            )

    @property
    def is_array(self) -> bool:
        """Whether a script has handed the scan over, which says much about what it holds."""
        return self.scan.layout == arrays.LAYOUT

    @property
    def has_fields(self) -> bool:
        return bool(self.scan.flats or self.scan.darks)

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

    def heights(self, slices: ArrayLike) -> np.ndarray:
        """Return the detector row in the middle of each of these slices."""
        return self.rows.start + self.rows.step * np.array(slices) + (self.rows.step - 1) / 2

    @property
    def files(self) -> list[Path]:
        return [*self.scan.files, *self._mask_files]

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
        return self.scan.fingerprint(*self._mask_files)

    def read_mask(self, rows: slice, views: slice = slice(None)) -> np.ndarray:
        """Mark the rays to use, in these detector rows and these of the chosen views."""
        chosen = self._whole_mask()[:, rows][self.views][views]
        return chosen if chosen.dtype == bool else chosen != 0

    def hides(self, rows: slice) -> np.ndarray:
        """Mark those of these detector rows of which the mask leaves no ray in any view."""
        mask = self._whole_mask()[:, rows]
        distinct = mask[tuple(slice(None if stride else 1) for stride in mask.strides)]
        return np.broadcast_to(~distinct.any(axis=(0, 2)), mask.shape[1])

    def _whole_mask(self) -> np.ndarray:
        mask, shape = self._mask_file.mapped() if self._mask_file else self._mask, self.saved_shape
        try:
            return np.broadcast_to(
                mask[:, None] if mask.ndim == 2 and shape[1] == 1 else mask, shape
            )
        except ValueError:
            raise ValueError(
                f"the mask is {mask.shape}; it must be (columns,) or broadcast to {shape}"
            ) from None

    @property
    def _mask_files(self) -> tuple[Path, ...]:
        return self._mask_file.files if self._mask_file else ()


def check_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask, broadcast to the data's shape."""
    given = np.asarray(True if mask is None else mask)
    if given.dtype != bool and not np.isin(given, (0, 1)).all():
        raise ValueError("mask must be boolean: True for the rays to use, False for the others.")
    try:
        return np.broadcast_to(given.astype(bool, copy=False), shape)
    except ValueError:
        raise ValueError(
            f"A mask of shape {given.shape} does not broadcast to the data's {shape}. Give "
            "(columns,) for dead columns, or a length of 1 along each axis where it is constant."
        ) from None


def _span(start: int, end: int, total: int, name: str) -> range:
    stop = total if end == -1 else end
    if not 0 <= start < stop <= total:
        raise ValueError(
            f"--start-{name} {start} and --end-{name} {end} must satisfy "
            f"0 <= start < end <= {total}; the end is left out, and -1 means all"
        )
    return range(start, stop)
