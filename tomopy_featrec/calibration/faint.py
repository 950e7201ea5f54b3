"""Where single views leave in doubt whether a row is air, all views together decide."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import scipy

from ..machine.chunks import chunks
from ..machine.team import Team
from ..preprocess.chance import CERTAIN, SIGNIFICANT
from ..preprocess.sinogram.air import always_shows_air
from ..preprocess.sinogram.noise import difference_noise, robust_std
from ..preprocess.sinogram.sinogram import Sinogram
from .grid import scan_geometry
from .sample import smooth_fbp
from .trial_solves import TRIAL_LANES, batch_in_geometry


def with_faint_samples(sinograms: Sequence[Sinogram], team: Team) -> list[Sinogram]:
    """A sample can drown in every view, and still stand out of the sum of them all.

    A broad one shows in the mean view, and a thin one in the FBP.
    """
    doubtful = list(compress(sinograms, team.map(_is_in_doubt, sinograms)))
    found = {own: own.estimates._replace(is_air=not _casts_shadow(own)) for own in doubtful}
    for rows in chunks(doubtful, TRIAL_LANES):
        geometry = scan_geometry(rows[0])._replace(is_truncated=False)
        batch = batch_in_geometry(rows, geometry, team)
        seen = smooth_fbp(batch)[np.hypot(*batch.grid.coordinates) <= geometry.columns / 2]
        for row, image in zip(rows, seen.T, strict=True):
            centred = image - np.median(image)
            if abs(centred).max() > CERTAIN * robust_std(centred):
                found[row] = row.estimates._replace(is_air=False, is_faint=row.estimates.is_air)
    return [replace(own, estimates=found[own]) if own in found else own for own in sinograms]


def _is_in_doubt(sinogram: Sinogram) -> bool:
    """Faint spots in every view of air, as a neutron camera has, look like a thin sample."""
    if sinogram.estimates.is_air or sinogram.raw.timesteps is not None:
        return sinogram.estimates.is_air and bool(sinogram.values.any())
    return always_shows_air(sinogram.values, sinogram.used_views, None, sinogram.roughness, spots=2)


def _casts_shadow(sinogram: Sinogram) -> bool:
    """Tell whether the mean view bulges to one side. What a flat field leaves goes to both."""
    profile = sinogram.values[sinogram.used_views].mean(axis=0)
    width = max(1, profile.size // 12)
    smooth = scipy.ndimage.uniform_filter1d(profile, width)[width // 2 : -1 - width // 2]
    bulge = smooth - np.linspace(smooth[0], smooth[-1], smooth.size)
    # The noise of columns that lie apart holds that of stripes, and of a blurred detector.
    chance = difference_noise(profile[:: -(-width // 4)], 2) * np.sqrt(2 / min(width, 8))
    lower, higher = sorted((-bulge.min(), bulge.max()))
    return bool(higher > CERTAIN * chance and lower < SIGNIFICANT * chance)
