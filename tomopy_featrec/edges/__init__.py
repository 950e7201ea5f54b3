"""Edge maps from a gradient or a Laplacian that is smooth already."""

from .detectors import canny, canny_threshold, check_hysteresis, crossing_threshold, zero_crossings

__all__ = ["canny", "canny_threshold", "check_hysteresis", "crossing_threshold", "zero_crossings"]
