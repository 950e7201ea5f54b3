"""Gradients, Laplacians and edges straight from the sinogram, for TomoPy and ASTRA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .api import filter_sinogram, reconstruct
from .edges.maps import canny, zero_crossings
from .edges.visibility import visibility
from .features.catalog import register_feature
from .features.kernels import BandLimitedKernel, GaussianKernel
from .hosts.gridrec import gridrec_filter
from .hosts.tomopy_recon import featrec
from .measure.contours import contours
from .measure.regions import regions
from .measure.surfaces import Mesh, surfaces
from .record import Record
from .sinogram.angles import fbp_suffices, views_needed

if TYPE_CHECKING:
    from .hosts.astra_fbp import astra_filter
    from .hosts.astra_plugin import register_astra

__all__ = [
    "BandLimitedKernel",
    "GaussianKernel",
    "Mesh",
    "Record",
    "__version__",
    "astra_filter",
    "canny",
    "contours",
    "fbp_suffices",
    "featrec",
    "filter_sinogram",
    "gridrec_filter",
    "reconstruct",
    "regions",
    "register_astra",
    "register_feature",
    "surfaces",
    "views_needed",
    "visibility",
    "zero_crossings",
]

# These import ASTRA, which takes half a second.
_ON_DEMAND = {"astra_filter": ".hosts.astra_fbp", "register_astra": ".hosts.astra_plugin"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ON_DEMAND[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
