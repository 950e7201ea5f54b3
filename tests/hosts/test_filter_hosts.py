"""ASTRA's own interface, and gridrec's filter as far as it needs no TomoPy."""

from contextlib import ExitStack

import astra
import numpy as np
import pytest
from support import IMAGE, SHAPES, SINOGRAM, SIZE, THETA, astra_objects, distance, error, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms


def run_astra(name, sinogram, theta, options, iterations=1, pixel=1.0, detector_pixel=None):
    detector = astra.create_proj_geom("parallel", detector_pixel or pixel, SIZE, theta)
    volume = astra.create_vol_geom(SIZE, SIZE, *np.array([-1, 1, -1, 1]) * SIZE * pixel / 2)
    config = {**astra.astra_dict(name), "option": options}
    with ExitStack() as stack:
        for key, manager, handle in [
            ("ProjectorId", astra.projector, astra.create_projector("linear", detector, volume)),
            ("ProjectionDataId", astra.data2d, astra.data2d.create("-sino", detector, sinogram)),
            ("ReconstructionDataId", astra.data2d, astra.data2d.create("-vol", volume)),
        ]:
            config[key] = handle
            stack.callback(manager.delete, handle)
        algorithm = astra.algorithm.create(config)
        stack.callback(astra.algorithm.delete, algorithm)
        astra.algorithm.run(algorithm, iterations)
        return astra.data2d.get(config["ReconstructionDataId"])


@pytest.mark.parametrize("feature", ["gaussian", "gradient_row", "gradient_col", "log"])
def test_astra_filter(feature):
    theta = np.concatenate([phantoms.half_turn(120), np.zeros(30)])
    with tfr.astra_filter(theta, SIZE, feature=feature, sigma=2) as extra:
        result = run_astra("FBP", phantoms.sinogram(SHAPES, theta, SIZE), theta, extra)
    assert error(result, truth(IMAGE, feature, 2)) < 0.06


def test_astra_filter_is_freed_on_errors_too():
    before = astra_objects()
    with pytest.raises(ZeroDivisionError), tfr.astra_filter(THETA, SIZE):
        _ = 1 / (astra_objects() - before - 1)
    assert astra_objects() == before


@pytest.mark.parametrize(
    ("options", "iterations", "more"),
    [
        ({"feature": "log", "sigma": 2}, 1, {}),
        ({"feature": "log", "method": "l1", "lam": 0.02}, 12, {"num_iter": 12}),
        ({"num_iter": 9, "center": 31.5, "ncore": 1, "projector": "astra:strip"}, 100, {}),
        ({"method": "fbp", "mask": np.arange(SIZE) != 20}, 100, {}),
        ({"feature": np.outer([1, 2, 1], [1, 0, -1.0]), "method": "fbp"}, 1, {}),
    ],
)
def test_the_plugin_equals_reconstruct(options, iterations, more):
    tfr.register_astra()
    before = astra_objects()
    result = run_astra("FEATREC", SINOGRAM, THETA, options, iterations)
    assert distance(result, tfr.reconstruct(SINOGRAM, THETA, **options, **more)[0]) < 2e-3
    assert astra_objects() == before


def test_the_plugin_honours_the_pixel_size():
    tfr.register_astra()
    result = run_astra("FEATREC", SINOGRAM / 4, THETA, {"feature": "log"}, pixel=0.25)
    assert error(result, truth(IMAGE, "log")) < 0.08


@pytest.mark.parametrize(
    ("options", "pixel", "message"),
    [
        ({"sigm": 1}, 1, "Did you mean"),
        ({"feature": "gradient"}, 1, "gradient_row"),
        ({"center": 30}, 2, "Shift its vectors"),
    ],
)
def test_the_plugin_refuses(options, pixel, message):
    tfr.register_astra()
    with pytest.raises(astra.log.AstraError, match=message):
        run_astra("FEATREC", SINOGRAM, THETA, options, detector_pixel=pixel)


@pytest.mark.parametrize(("columns", "length"), [(5, 8), (256, 128), (257, 256)])
def test_gridrec_filter_is_ram_lak_times_the_response(columns, length):
    cycles = np.arange(length) / (2 * length)
    omega = 2 * np.pi * cycles
    expected = 2 * cycles * -(omega**2) * np.exp(-2 * omega**2)
    np.testing.assert_allclose(
        tfr.gridrec_filter(columns, sigma=2)["filter_par"], expected, atol=1e-7
    )


@pytest.mark.parametrize(
    ("feature", "message"), [("gradient_row", "filter_sinogram"), ("canny", "linear feature")]
)
def test_gridrec_filter_refuses(feature, message):
    with pytest.raises(ValueError, match=message):
        tfr.gridrec_filter(64, feature=feature)
