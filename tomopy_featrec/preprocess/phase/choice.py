"""Which length Paganin's filter gets, and what the user is told about fringes."""

from ...machine.chunks import at_most
from ..chance import MOST_VIEWS
from .fringes import MOST_ROWS, fringe_length
from .gaps import ReadRows

# Of the shadow beside it. TomoPy's tooth has 0.08, and the filter would mostly blur such a sample.
HARMFUL_FRINGE = 0.12
_SHORTEST_LENGTH = 0.05  # pixels; a shorter filter changes nothing, so a unit must be wrong

NO_FRINGES = (
    "no fringe shows beside the sample, so paganin='auto' has applied no filter; if there are "
    "fringes, give the length, or look for it with `featrec try --vary paganin`"
)


def found_length(read: ReadRows, rows: range, middle: int, least: float) -> float | None:
    """Return the ``fringe_length`` of the rows about the ``middle`` one."""
    top = max(0, min(middle - rows.start - MOST_ROWS // 2, len(rows) - MOST_ROWS))
    frames, measured = (
        at_most(own.swapaxes(0, 1), MOST_VIEWS) for own in read(rows[top:][:MOST_ROWS])
    )
    return fringe_length(frames, measured, least)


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
