"""Undo the moves of the sample that a scan's file records for each view.

Facilities differ in which motor runs across the beam, and in its sign. So each reading is tried,
and one is taken only if it predicts left-out views clearly better than all others.
"""

import logging

import numpy as np

from ..._checks import warn
from ..probe import Probe
from .axis_search import find_axis_line
from .prediction import Prediction, predict
from .trials import COARSE, Trial

_LEAST_MOVE = 0.1  # binned pixels (rms); an encoder's noise is less, and does no harm
_FINE_PIXEL = 1.0  # micrometres, by which a move is judged if the pixel size is unknown

log = logging.getLogger(__name__)


def without_translations(probe: Probe) -> Probe:
    """Return a probe that undoes the move across the axis. Warn of the moves that stay."""
    source = probe.source
    pixel = source.voxel_size[-1] if source.voxel_size else _FINE_PIXEL * source.factor
    moves = {
        motor: (positions - positions.mean()) / pixel
        for motor, positions in source.scan.translations.items()
        if positions.std() > _LEAST_MOVE * pixel
    }
    is_plain = probe.reader.timesteps is None and not source.preparation.fan_beam
    if moves and is_plain and source.voxel_size and (best := _best_reading(probe, moves)):
        motor, probe = best
        size = moves.pop(motor).std() * source.factor
        log.info("undoing the sample's %s, of %.2f pixels (rms)", motor, size)
    if moves:
        warn(
            f"the sample moves between the views, by the file's {' and '.join(moves)}, and that is "
            "not undone; use --align, unless the move is along the beam or the frames have been "
            "corrected"
        )
    return probe


def _best_reading(probe: Probe, moves: dict[str, np.ndarray]) -> tuple[str, Probe] | None:
    views = probe.reader.corrections.views
    readings = [("", probe)] + [
        (motor, probe.corrected(views=views.with_columns(right=sign * move * probe.source.factor)))
        for motor, move in moves.items()
        if np.ptp(move) < probe.source.columns
        for sign in (1, -1)
    ]
    tried = [(found, motor, own) for motor, own in readings if (found := _prediction(own))]
    if not tried:
        return None
    (best, motor, moved), *others = sorted(tried, key=lambda entry: entry[0].loss)
    is_clear = all(best.is_clearly_better_than(other) for other, *_ in others)
    return (motor, moved) if motor and is_clear else None


def _prediction(probe: Probe) -> Prediction | None:
    return predict(Trial.of(probe.about(find_axis_line(probe).line).middle_sinogram(), *COARSE))
