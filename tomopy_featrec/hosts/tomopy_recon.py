"""``featrec``, the algorithm that ``tomopy.recon`` calls on each chunk of slices."""

from typing import Any

import numpy as np

from ..arguments.arrays import as_sinograms, check_mask, check_stack
from ..arguments.options import Options
from ..engine.batches import Host, run
from .tomopy_call import joined_call

_TOMOPYS_FILL = np.float32(1e-6)


def featrec(
    tomo: np.ndarray, center: Any, recon: np.ndarray, theta: np.ndarray, **kwargs: Any
) -> None:
    """Compute a feature map, as ``tomopy.recon(proj, theta, algorithm=featrec, feature="log")``.

    The options are those of ``reconstruct``, as keywords or in ``options={...}``. The feature
    must be scalar, ``mask`` is broadcast to ``(views, rows, columns)`` whatever the data's order,
    and TomoPy's ``init_recon`` is the start value of ``l1`` and ``tv``.
    """
    keywords = _merged(kwargs)
    mask = keywords.pop("mask", None)
    options = Options.from_keywords(keywords)
    options.scalar_feature()
    sinograms, output = as_sinograms(tomo, True), as_sinograms(recon, True)
    with joined_call(output, options.progress) as (call, first):
        slices, views, columns = sinograms.shape
        whole_mask = check_mask(mask, (views, call.slices, columns))
        own_mask = whole_mask[:, first : first + slices].swapaxes(0, 1)
        stack = check_stack(sinograms, theta, center, True, own_mask, first)
        has_start = options.can_start_from_a_map and any(
            (one != _TOMOPYS_FILL).any() for one in output
        )
        if has_start and not np.isfinite(output).all():
            raise ValueError("init_recon holds NaN or inf. Mend it, or leave it out.")
        host = Host(1, call.progress, call.threads, call.was_given_up)
        run(stack, options, [output[None]], host, output if has_start else None)


def _merged(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return keywords and ``options`` in a new dict, since TomoPy's threads share that one."""
    keywords = dict(kwargs)
    nested = keywords.pop("options", None) or {}
    for name in nested:
        if name in ("ncore", "num_gridx", "num_gridy", "sinogram_order", "center"):
            raise ValueError(f"{name} belongs to tomopy.recon: pass it there, not in options.")
        if name in keywords:
            raise ValueError(f"{name} is given as a keyword and in options. Keep one of them.")
    keywords.update(nested)
    if "init" in keywords:
        raise ValueError("tomopy.recon takes the start value as init_recon, not as init.")
    return keywords
