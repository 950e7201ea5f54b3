"""Which length Paganin's filter gets, and what the user is told about fringes."""

import numpy as np

from ...machine.chunks import at_most
from .fringes import MOST_ROWS, MOST_VIEWS, fringe_length
from .gaps import ReadRows

# A detector's blur all but cancels the fringes of a shorter length, as in TomoPy's tooth at 1.3.
_HARMFUL_LENGTH = 1.8
_SHORTEST_LENGTH = 0.05  # pixels; a shorter filter changes nothing, so a unit must be wrong

NO_FRINGES = (
    "no fringe shows beside the sample, so paganin='auto' has applied no filter; if there are "
    "fringes, give the length, or look for it with `featrec try --vary paganin`"
)


def found_length(read: ReadRows, rows: range, middle: int) -> float | None:
    """Return the ``fringe_length`` of the rows about the ``middle`` one."""
    top = max(0, min(middle - rows.start - MOST_ROWS // 2, len(rows) - MOST_ROWS))
    frames, measured = (
        at_most(own.swapaxes(0, 1), MOST_VIEWS) for own in read(rows[top:][:MOST_ROWS])
    )
    return fringe_length(frames, measured)


def automatic_length(found: float | None) -> float:
    if found is None:
        raise ValueError(
            "paganin='auto' needs -log(I / I0) with air beside the sample, where its outer fringe "
            "shows. Give the length in pixels, or --delta-beta, or look for the length with "
            "`featrec try --vary paganin`."
        )
    return found


def checked_length(length: float, columns: int) -> float:
    if 0 < length < _SHORTEST_LENGTH or length > columns / 2:
        raise ValueError(
            f"Paganin's filter would be {length:.4g} pixels long, on {columns} columns. "
            "paganin is a length in pixels, usually 1 to 30, or 0 for no filter. It is not delta / "
            "beta, nor TomoPy's alpha. The command takes energies in keV, and distances in mm."
        )
    return length


def why_fringes_harm(found: float | None, binning: int = 1) -> str | None:
    """Return the warning for fringes of this length that nobody has declared."""
    if found is None or found < _HARMFUL_LENGTH * np.sqrt(binning):
        return None
    return (
        f"the views have phase fringes, which give false edges; give paganin={found:.3g} or 'auto' "
        "(--paganin in the command) to retrieve the phase, or 0 to keep them"
    )
