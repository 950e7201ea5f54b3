"""A row that its views alone call air is skipped only if its FBP shows nothing either."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..machine.chunks import chunks
from ..machine.team import Team
from ..preprocess.chance import CERTAIN
from ..preprocess.sinogram.noise import robust_std
from ..preprocess.sinogram.sinogram import Sinogram
from .grid import scan_geometry
from .sample import smooth_fbp
from .trial_solves import batch_in_geometry

_ROWS_AT_ONCE = 8


def with_faint_samples(sinograms: Sequence[Sinogram], team: Team) -> list[Sinogram]:
    """A thin fibre can drown in every view, and still stand out of the sum of them all."""
    found = {}
    for rows in chunks(
        [own for own in sinograms if own.estimates.is_air and own.values.any()], _ROWS_AT_ONCE
    ):
        geometry = scan_geometry(rows[0])._replace(is_truncated=False)
        batch = batch_in_geometry(rows, geometry, team)
        seen = smooth_fbp(batch)[np.hypot(*batch.grid.coordinates) <= geometry.columns / 2]
        for row, image in zip(rows, seen.T, strict=True):
            centred = image - np.median(image)
            if abs(centred).max() > CERTAIN * robust_std(centred):
                found[row] = replace(
                    row, estimates=row.estimates._replace(is_air=False, is_faint=True)
                )
    return [found.get(own, own) for own in sinograms]
