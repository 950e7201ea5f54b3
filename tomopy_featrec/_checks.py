"""Small checks whose messages name the cause and the remedy."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Mapping
from itertools import takewhile
from traceback import walk_stack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def unknown(
    kind: str, name: object, known: Iterable[str], synonyms: Mapping[str, str] | None = None
) -> str:
    """Return the message for a name that is not known, with the nearest one that is."""
    names = sorted(known)
    meanings = {**(synonyms or {}), **{own: own for own in names}}
    nearest = difflib.get_close_matches(str(name).lower(), meanings, n=1, cutoff=0.5)
    hint = f" Did you mean {meanings[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}."


def warn(message: str | None) -> None:
    """Pass a message on as a sentence, if there is one, from the line of the user's script."""
    if message:
        frames = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
        own = takewhile(lambda module: module.startswith(f"{__package__}."), frames)
        sentence = f"{message[0].upper()}{message[1:].rstrip('.')}."
        warnings.warn(sentence, stacklevel=1 + len(list(own)))


def number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> float:
    """Return a finite number above zero, or from zero on if ``zero`` is set."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    real = float(value)
    if not (math.isfinite(real) and 0 <= real <= most and (zero or real > 0)):
        wanted = "zero or positive" if zero else "positive"
        limit = f"at most {most:g}" if most < math.inf else "finite"
        raise ValueError(f"{name} must be {wanted} and {limit}, not {value!r}.")
    return real


def whole_number(name: str, value: Any, *, zero: bool = False) -> int:
    """Return an integer above zero, or from zero on if ``zero`` is set."""
    real = number(name, value, zero=zero)
    if not real.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    return int(real)


def truth(name: str, value: Any) -> bool:
    """Return True or False. ASTRA passes them on as numbers."""
    if isinstance(value, str) or getattr(value, "size", 1) != 1 or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_angles(theta: ArrayLike) -> np.ndarray:
    """Return the angles, rounded as TomoPy rounds them so that both routes give one result."""
    angles = np.asarray(theta)
    if angles.dtype.kind not in "iuf" or angles.size == 0 or angles.squeeze().ndim > 1:
        raise ValueError(
            "theta must be a list of angles in radians, one for each view, not "
            f"{angles.dtype} of shape {angles.shape}."
        )
    angles = angles.ravel().astype(np.float32).astype(float)
    bad = np.flatnonzero(~np.isfinite(angles))
    if bad.size:
        raise ValueError(
            f"theta[{bad[0]}] is {angles[bad[0]]}. Drop that view or correct its angle."
        )
    return angles


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"The {name} must hold real, finite numbers. Check it for NaN and inf.")
    return array


def dimensions(ndim: Any) -> int:
    """Return ``ndim`` as 2 or 3; None stands for 2."""
    if getattr(ndim, "ndim", None) == 0:
        ndim = ndim.item()
    if ndim is None:
        return 2
    if not isinstance(ndim, numbers.Real) or ndim not in (2, 3):
        raise ValueError(f"ndim must be 2, for slices, or 3, for a volume, not {ndim!r}.")
    return 2 if ndim == 2 else 3
