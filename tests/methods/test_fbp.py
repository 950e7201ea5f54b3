import numpy as np
import pytest
from support import distance, error, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

SHAPES = phantoms.pebble(80)


def fbp(theta, columns=96, center=None, **options):
    sinogram = phantoms.sinogram(SHAPES, theta, columns, center)
    return tfr.reconstruct(
        sinogram, theta, center, method="fbp", **{"feature": "gradient", **options}
    )


@pytest.mark.parametrize("projector", ["astra", "trapezoid", "simd"])
@pytest.mark.parametrize(("columns", "center"), [(96, None), (97, None), (96, 44.3), (97, 52.75)])
def test_dense_views_give_the_gradient(projector, columns, center):
    result = fbp(phantoms.half_turn(120), columns, center, projector=projector)
    assert error(result, truth(phantoms.image(SHAPES, columns), "gradient")) < 0.08


@pytest.mark.parametrize(("feature", "limit"), [("gaussian", 0.02), ("log", 0.12)])
def test_unit_gain_on_an_oblong_grid(feature, limit):
    result = fbp(phantoms.half_turn(160), feature=feature, num_gridx=71, num_gridy=110)
    assert result.shape == (1, 71, 110)
    assert error(result, truth(phantoms.image(SHAPES, 71, 110), feature)) < limit


@pytest.mark.parametrize(
    "theta",
    [
        np.random.default_rng(0).permutation(phantoms.half_turn(120)),
        np.concatenate([phantoms.half_turn(120), np.zeros(40)]),
        np.concatenate([phantoms.half_turn(300, 60), np.deg2rad(np.arange(60, 180, 1.5))]),
        phantoms.half_turn(240, 360),
        np.linspace(0, np.pi, 121) + 292,
    ],
    ids=["shuffled", "repeats", "uneven", "full turn", "many turns in, with both ends"],
)
def test_views_count_by_the_angle_that_they_cover(theta):
    assert error(fbp(theta), truth(phantoms.image(SHAPES, 96), "gradient")) < 0.08


def test_two_wedges_add_up_to_the_whole():
    theta = phantoms.half_turn(90)
    assert distance(fbp(theta[:60]) + fbp(theta[60:]), fbp(theta)) < 1e-4
