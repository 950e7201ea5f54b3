"""Gradients, Laplacians and edges straight from the sinogram, for TomoPy and ASTRA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .angles import fbp_suffices, views_needed
from .features.catalog import register_feature
from .features.edges.maps import canny, zero_crossings
from .features.edges.visibility import visibility
from .features.kernels import BandLimitedKernel, GaussianKernel
from .features.measure.contours import contours
from .features.measure.regions import regions
from .features.measure.surfaces import Mesh, surfaces
from .record import Record

if TYPE_CHECKING:
    from .calibration.data import Calibration
    from .hosts.astra_fbp import astra_filter
    from .hosts.astra_plugin import register_astra
    from .hosts.gridrec import gridrec_filter
    from .hosts.script import calibrate, filter_sinogram, reconstruct
    from .hosts.tomopy_recon import featrec

__all__ = [
    "BandLimitedKernel",
    "Calibration",
    "GaussianKernel",
    "Mesh",
    "Record",
    "__version__",
    "astra_filter",
    "calibrate",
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

# These load ASTRA or much of SciPy, which takes half a second.
_ON_DEMAND = {
    "Calibration": ".calibration.data",
    "astra_filter": ".hosts.astra_fbp",
    "calibrate": ".hosts.script",
    "featrec": ".hosts.tomopy_recon",
    "filter_sinogram": ".hosts.script",
    "gridrec_filter": ".hosts.gridrec",
    "reconstruct": ".hosts.script",
    "register_astra": ".hosts.astra_plugin",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ON_DEMAND[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
