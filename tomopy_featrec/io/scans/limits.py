"""Limits on a scan's size, so that a damaged header is refused before memory is allocated."""

from ...machine.limits import available_bytes

MOST_FRAMES = 1_000_000
MOST_PIXELS_ACROSS = 32_768


def check_shape(name: str, frames: int, rows: int = 1, columns: int = 1) -> None:
    """Refuse sizes that no detector produces."""
    if frames > MOST_FRAMES or max(rows, columns) > MOST_PIXELS_ACROSS:
        raise ValueError(
            f"{name} declares {frames} x {rows} x {columns} values, beyond the limits of "
            f"{MOST_FRAMES} frames and {MOST_PIXELS_ACROSS} rows or columns; is it damaged?"
        )


def check_memory(name: str, size: int) -> None:
    """Refuse a read of ``size`` bytes that this machine cannot hold."""
    available = available_bytes()
    if size > available:
        raise MemoryError(
            f"reading {name} needs {size / 2**30:.1f} GiB at once and {available / 2**30:.1f} GiB "
            "are free; take fewer views (--proj-step) or fewer rows at a time (--nsino-per-chunk)"
        )
