"""Flat and dark correction, and a logarithm that survives dead pixels."""

from functools import partial

import numpy as np

from ...io.scans.holes import interpolate_in_place, runs_from_ends
from ..faults.zingers.in_frames import above_threshold, mean_without_zingers
from ..sinogram.air import detector_ends
from ..sinogram.masks import filled_frames, with_mask_of
from .blanks import blank_pixels
from .flats import without_beam
from .lost_rays import DetectorLimits, Loss, gap_pixels, why_dark

KINDS = ("counts", "transmission", "line-integrals")
_BRIGHTEST_AIR = 1.2  # the transmission up to which a saturated pixel may be air in a brighter beam


def line_integrals(
    projections: np.ndarray,
    flats: np.ndarray | None = None,
    darks: np.ndarray | None = None,
    *,
    kind: str = "counts",
    zinger_threshold: float | None = None,
    mask: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn detector readings into finite line integrals.

    Parameters
    ----------
    projections, flats, darks : ndarray
        ``(frames, rows, columns)``. Flats and darks are averaged without zingers, and used for
        counts only. Without flats, the brighter end of each row is taken for air.
    kind : {"counts", "transmission", "line-integrals"}
        What the projections hold.
    zinger_threshold : float, optional
        Also replace pixels that are brighter than their neighbours by this fraction, such as 0.1.
    mask : ndarray of bool, optional
        False for further rays to replace.

    Returns
    -------
    tomo : ndarray
        Float32 line integrals, interpolated where a pixel is dead, opaque, a zinger or masked. If
        the projections are a masked array, this has their mask.
    dead : ndarray of bool
        The unmasked pixels that carry no information: dead ones, views without beam, the markers of
        a detector's gaps, a border of NaN, saturated spots, and those behind opaque metal. Pass
        ``mask=~dead`` to ``reconstruct`` to leave them out.
    """
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if np.ndim(projections) != 3:
        raise ValueError(f"projections must be (views, rows, columns), not {np.shape(projections)}")
    average = mean_without_zingers if zinger_threshold is None else partial(np.median, axis=0)
    flat, dark = (
        None if frames is None else average(_checked(frames, np.shape(projections)))
        for frames in (flats, darks)
    )
    if np.ma.is_masked(projections):
        mask = ~np.ma.getmaskarray(projections) & (True if mask is None else mask)
    limits = DetectorLimits.of(np.asarray(projections), flats, darks) if kind == "counts" else None
    tomo, losses = from_fields(projections, flat, dark, kind, zinger_threshold, mask, limits)
    return with_mask_of(projections, tomo), losses >= Loss.DEAD


def from_fields(
    projections: np.ndarray,
    flat: np.ndarray | None,
    dark: np.ndarray | None,
    kind: str,
    zinger_threshold: float | None,
    mask: np.ndarray | None,
    limits: DetectorLimits | None,
) -> tuple[np.ndarray, np.ndarray]:
    """As ``line_integrals``, from one dark, and one flat or a flat for each view.

    Return each ray's ``Loss`` beside the line integrals. Only counts have ``limits``.
    """
    tomo = np.array(projections, np.float32, order="C")
    wanted = np.broadcast_to(True if mask is None else mask, tomo.shape)
    is_border = runs_from_ends(np.isnan(tomo))
    if flat is None:
        blank = blank_pixels(tomo)  # within light, zeros are dead pixels or metal
        is_border |= blank if kind == "line-integrals" else runs_from_ends(blank)
    with np.errstate(all="ignore"):
        if kind == "line-integrals":
            losses = np.where(np.isfinite(tomo), Loss.NONE, Loss.DEAD).astype(np.uint8)
        else:
            losses = _to_transmission(tomo, flat, dark, wanted & ~is_border, limits)
            np.negative(np.log(tomo, out=tomo), out=tomo)
    losses[is_border] = Loss.GAP
    losses *= wanted
    is_filled = (losses >= Loss.DEAD) | ~np.isfinite(tomo)
    is_defective = _defective((losses == Loss.DEAD) | (losses == Loss.NO_LIGHT))
    interpolate_in_place(tomo, is_filled | is_defective | ~wanted)
    if zinger_threshold is not None:
        if tomo.max() > 50:
            raise ValueError("zingers cannot be found in line integrals on an arbitrary scale")
        interpolate_in_place(tomo, above_threshold(np.exp(-tomo), zinger_threshold))
    return tomo, losses


def _to_transmission(
    frames: np.ndarray,
    flat: np.ndarray | None,
    dark: np.ndarray | None,
    wanted: np.ndarray,
    limits: DetectorLimits | None,
) -> np.ndarray:
    """Turn counts into transmission in place, and return each ray's ``Loss``."""
    is_gap = is_saturated = np.array(False)
    noise: np.ndarray | float = 0.0
    if limits:
        is_gap = gap_pixels(frames, limits.gap_marker)
        is_saturated = frames == (limits.saturation or np.inf)
        floor = np.asarray(0 if dark is None else dark, np.float32)
        frames -= floor
        if flat is None and (is_gap.any() or not wanted.all()):
            interpolate_in_place(frames, is_gap | ~wanted)  # these must not pass for air
        beam = _beam_from_ends(frames) if flat is None else flat.astype(np.float32) - floor
        frames /= np.where(beam > 0, beam, np.nan)
        noise = np.nan_to_num(limits.dark_noise / beam)
    losses = why_dark(frames, noise, has_flat=flat is not None)
    for loss, where in (
        (Loss.NO_BEAM, without_beam(np.where(wanted & ~is_gap, frames, 0))),
        (Loss.SATURATED_AIR, is_saturated),
        (Loss.SATURATED, is_saturated & (frames > _BRIGHTEST_AIR)),
        (Loss.GAP, is_gap),
    ):
        np.copyto(losses, np.uint8(loss), where=where)
    return losses


def _beam_from_ends(counts: np.ndarray) -> np.ndarray:
    """Return for each row the level of its brighter end."""
    return np.median(np.nan_to_num(detector_ends(counts)), (1, 3)).max(0)[:, None]


def _checked(frames: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if np.shape(frames)[1:] != shape[1:]:
        raise ValueError(
            f"flats and darks must be (frames, {shape[1]}, {shape[2]}) like the "
            f"projections, not {np.shape(frames)}"
        )
    return filled_frames(frames)


def _defective(dead: np.ndarray) -> np.ndarray:
    """Find pixels that die far more often than their neighbours, and so cannot be trusted."""
    failures = dead.sum(0)
    padded = np.pad(failures, [(0, 0), (2, 2)], "reflect")
    return failures - np.maximum(padded[:, :-4], padded[:, 4:]) >= max(3, 0.05 * len(dead))
