"""Reconstructions of the image, to be filtered afterwards, and the scores of a feature map."""

import tempfile
from contextlib import ExitStack

import astra
import numba
import numpy as np
from scipy import fft, ndimage

from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.solver.fista import Schedule, fista
from tomopy_featrec.methods.solver.total_variation import TotalVariation
from tomopy_featrec.operators.projectors.astra_direct import owned
from tomopy_featrec.operators.projectors.base import Geometry
from tomopy_featrec.operators.projectors.compiled import CompiledProjector
from tomopy_featrec.preprocess.sinogram.filtering import ramp

TV_WEIGHTS = np.geomspace(0.002, 1.5, 12)  # of the image's bright level


def svmbir_volume(tomo, theta, sharpness, **options):
    import svmbir

    with tempfile.TemporaryDirectory() as cache:
        options |= {"sharpness": sharpness, "p": 1.0, "verbose": 0, "svmbir_lib_path": cache}
        # Its angles start a quarter turn from ours, and run the other way.
        return svmbir.recon(tomo, -np.pi / 2 - theta, **options)


def astra_image(name, sinogram, theta, margin=0, iterations=1, **options):
    """Run one of ASTRA's CPU algorithms, on a grid that is wider by ``margin`` on each side."""
    columns = sinogram.shape[1]
    detector = astra.create_proj_geom("parallel", 1.0, columns, theta)
    volume = astra.create_vol_geom(columns + 2 * margin)
    config = {"type": name, "option": options}
    with ExitStack() as stack:
        for key, manager, handle in (
            ("ProjectorId", astra.projector, astra.create_projector("linear", detector, volume)),
            ("ProjectionDataId", astra.data2d, astra.data2d.create("-sino", detector, sinogram)),
            ("ReconstructionDataId", astra.data2d, astra.data2d.create("-vol", volume)),
        ):
            config[key] = stack.enter_context(owned(manager, handle))
        algorithm = stack.enter_context(owned(astra.algorithm, astra.algorithm.create(config)))
        astra.algorithm.run(algorithm, iterations)
        return crop(astra.data2d.get(config["ReconstructionDataId"]), margin)


def fbp_image(sinogram, theta):
    """Return ASTRA's FBP of data that are padded with their border values."""
    margin = sinogram.shape[1] // 2
    padded = np.pad(sinogram, ((0, 0), (margin, margin)), "edge")
    return crop(astra_image("FBP", padded, theta), margin)


class _RampData:
    """A ramp-weighted data term, on lanes that are weights or slices."""

    def __init__(self, data, theta, margin, lanes):
        self.data, sinogram, size = data, data[..., 0], data.shape[1] + 2 * margin
        self.shape = size, size, lanes
        self.projector = CompiledProjector(
            Geometry(ViewTable.of(theta), size, size, sinogram.shape[1]), Team()
        )
        self.rays = np.empty((*sinogram.shape, lanes), np.float32)
        self.ramp = (ramp(2 * sinogram.shape[1]) * np.pi / len(theta)).astype(np.float32)[:, None]
        probe = np.random.default_rng(0).standard_normal(self.shape, np.float32)
        for _ in range(20):
            self.gradient(probe / np.linalg.norm(probe), 0, probe)
        self.largest = np.full(lanes, np.linalg.norm(probe) / 0.9)
        self.bright = np.percentile(fbp_image(sinogram, theta), 99)

    def gradient(self, image, data, out):
        self.projector.forward(image, self.rays)
        columns = self.rays.shape[1]
        spectrum = fft.rfft(self.rays - data, 2 * columns, axis=1) * self.ramp
        self.rays[:] = fft.irfft(spectrum, axis=1)[:, :columns]
        self.projector.adjoint(self.rays, out)

    def curvature(self, iteration):
        return self.largest

    def descent(self, iteration, image, step, out):
        self.gradient(image, self.data, out)
        out *= np.float32(step[0])


class _NonNegativeTv(TotalVariation):
    def proximal_step(self, point, descent, out):
        super().proximal_step(point, descent, out)
        out.clip(0, None, out=out)


class _NonNegativeVolumeTv:
    curvature = 0

    def __init__(self, shape, weight):
        self.dual, self.weight = np.zeros((3, *shape), np.float32), weight

    def update(self, iteration, image, step):
        self.radius = np.float32(step[0] * self.weight)

    def proximal_step(self, point, descent, out):
        _denoise_volume(self.dual, self.radius, np.subtract(point, descent, out=out))
        out.clip(0, None, out=out)


def tv_images(sinogram, theta, margin=0, iterations=300):
    """Return one TV reconstruction for each of ``TV_WEIGHTS``."""
    data = _RampData(sinogram[..., None], theta, margin, len(TV_WEIGHTS))
    prior = _NonNegativeTv(data.shape, data.bright * TV_WEIGHTS, np.isinf(TV_WEIGHTS), Team())
    schedule = Schedule(iterations, iterations, 0, damps_oscillations=True)
    return [crop(image, margin) for image in _minimisers(data, prior, schedule)]


def tv_volume(tomo, theta, weight, iterations=150):
    """Return the reconstruction of a volume under isotropic 3D TV."""
    data = _RampData(tomo.transpose(0, 2, 1), theta, 0, tomo.shape[1])
    # Slices that are coupled must not restart their momentum one by one.
    schedule = Schedule(iterations, iterations, 0, lambda _: 0.95)
    return _minimisers(data, _NonNegativeVolumeTv(data.shape, data.bright * weight), schedule)


def _minimisers(data, prior, schedule):
    start = np.zeros(data.shape, np.float32)
    return np.moveaxis(fista(data, prior, start, schedule, Team(), lambda *_: None)[0], 2, 0)


@numba.njit(fastmath=True, cache=True)
def _denoise_volume(dual, radius, volume):
    """Take five projected gradient steps on the dual, which carries over. ``volume`` is updated."""
    rows, columns, slices = volume.shape
    given = volume.copy()
    for step in range(6):
        volume[:] = given + dual[0] + dual[1] + dual[2]
        volume[1:] -= dual[0, :-1]
        volume[:, 1:] -= dual[1, :, :-1]
        volume[:, :, 1:] -= dual[2, :, :, :-1]
        for y in range(rows * (step < 5)):
            for x in range(columns):
                here, below, beside = (
                    volume[y, x],
                    volume[min(y + 1, rows - 1), x],
                    volume[y, min(x + 1, columns - 1)],
                )
                for z in range(slices):
                    p = dual[0, y, x, z] + (below[z] - here[z]) / 8
                    q = dual[1, y, x, z] + (beside[z] - here[z]) / 8
                    r = dual[2, y, x, z] + (here[min(z + 1, slices - 1)] - here[z]) / 8
                    share = radius / max(radius, np.sqrt(p * p + q * q + r * r))
                    dual[0, y, x, z], dual[1, y, x, z], dual[2, y, x, z] = (
                        p * share,
                        q * share,
                        r * share,
                    )


def crop(image, margin):
    return image[margin : image.shape[0] - margin, margin : image.shape[1] - margin]


def filtered(image, feature, sigma):
    """Return the gradient or the Laplacian of Gaussian, by SciPy."""
    if feature == "log":
        return ndimage.gaussian_laplace(image, sigma, truncate=6)
    return np.stack(
        [ndimage.gaussian_filter(image, sigma, k, truncate=6) for k in ((1, 0), (0, 1))]
    )


def field_of_view(size):
    axis = np.arange(size) - (size - 1) / 2
    return np.hypot(axis, axis[:, None]) < size / 2 - 5


def relative_error(result, truth):
    inside = field_of_view(truth.shape[-1])
    return np.linalg.norm((result - truth)[..., inside]) / np.linalg.norm(truth[..., inside])


def edge_scores(found, truth):
    """Return precision, recall and F1; an edge may be off by one pixel, also diagonally."""
    inside = field_of_view(len(truth))
    near_truth, near_found = (
        ndimage.binary_dilation(one, np.ones((3, 3))) for one in (truth, found)
    )
    precision = (found & near_truth & inside).sum() / max(1, (found & inside).sum())
    recall = (truth & near_found & inside).sum() / max(1, (truth & inside).sum())
    return precision, recall, 2 * precision * recall / max(precision + recall, 1e-9)
