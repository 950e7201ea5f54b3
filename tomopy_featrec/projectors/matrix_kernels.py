"""Sparse matrix products, vectorised across the lanes (slices) of a batch.

The matrix has the same number of entries for every pixel. SciPy's own product is two to four times
slower on two to sixteen lanes, and does not skip pixels that are zero.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..machine.jit import compiled
from .vectors import FLOAT, WIDTHS, Vectors, array_arguments

_CHAINS = 4  # independent partial sums, so that an addition need not wait for the previous one


def _pixel_operation(scatters: bool) -> Any:
    """Return an intrinsic that applies the matrix entries ``first:last`` to one pixel.

    If it ``scatters``, it adds the pixel to its rays; otherwise it sums the rays into the pixel. A
    ``band`` is a range of image rows.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        rays, weights, band, sinogram = array_arguments(context, b, signature, args, 0, 1, 2, 3)
        pixel, first, last = args[4:]
        v, index = Vectors(b), pixel.type

        def for_width(lanes: int) -> None:
            pixel_address = v.address(band.data, b.mul(pixel, index(lanes)), lanes)
            zero = ir.Constant(ir.VectorType(FLOAT, lanes), None)
            sums = [cgutils.alloca_once_value(b, zero) for _ in range(_CHAINS)]
            value = b.load(pixel_address, align=4)

            def apply(entry: Any, total: Any) -> None:
                offset = b.mul(b.zext(b.load(b.gep(rays.data, [entry])), index), index(lanes))
                weight = v.splat(b.load(b.gep(weights.data, [entry])), lanes)
                ray = v.address(sinogram.data, offset, lanes)
                factor, slot = (value, ray) if scatters else (b.load(ray, align=4), total)
                b.store(v.multiply_add(weight, factor, b.load(slot, align=4)), slot, align=4)

            rest = b.sub(last, b.urem(b.sub(last, first), index(_CHAINS)))
            with cgutils.for_range_slice(b, first, rest, index(_CHAINS)) as (entry, _):
                for k, total in enumerate(sums):
                    apply(b.add(entry, index(k)), total)
            with cgutils.for_range_slice(b, rest, last, index(1)) as (entry, _):
                apply(entry, sums[0])
            if not scatters:
                for total in sums:
                    zero = b.fadd(zero, b.load(total))
                b.store(zero, pixel_address, align=4)

        v.for_each_width(cgutils.unpack_tuple(b, band.shape)[2], WIDTHS, for_width)

    @intrinsic
    def operation(
        _: Any, rays: Any, weights: Any, band: Any, sinogram: Any, pixel: Any, first: Any, last: Any
    ) -> Any:
        return types.void(rays, weights, band, sinogram, *[types.intp] * 3), emit

    return operation


_gather, _scatter = _pixel_operation(scatters=False), _pixel_operation(scatters=True)


@compiled
def gather_pixels(
    rays: np.ndarray,
    weights: np.ndarray,
    band: np.ndarray,
    sinogram: np.ndarray,
) -> None:
    """Overwrite ``band`` with the back-projection of ``sinogram``."""
    pixels = band.shape[0] * band.shape[1]
    count = rays.size // pixels
    for pixel in range(pixels):
        _gather(rays, weights, band, sinogram, pixel, pixel * count, (pixel + 1) * count)


@compiled
def scatter_pixels(
    rays: np.ndarray,
    weights: np.ndarray,
    band: np.ndarray,
    sinogram: np.ndarray,
) -> None:
    """Overwrite ``sinogram`` with the projection of ``band``."""
    sinogram[:] = 0
    values = band.reshape(-1, band.shape[2])
    count = rays.size // len(values)
    for pixel in range(len(values)):
        for lane in range(values.shape[1]):
            if values[pixel, lane] != 0:
                _scatter(rays, weights, band, sinogram, pixel, pixel * count, (pixel + 1) * count)
                break
