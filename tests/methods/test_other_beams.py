"""Laminography, cones and fans, from exact line integrals of ellipsoids to their features."""

import astra
import numpy as np
import pytest
from ellipsoids import BALLS, leaning, line_integrals, plate, sampled
from made_scans import load
from scipy import ndimage
from support import distance

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.volumes import read_settings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS, COLUMNS, THETA = 36, 48, phantoms.half_turn(25, 360)
LOG = {"feature": "log", "ncore": 1}


def cone(distance=100, theta=THETA, rows=ROWS):
    """Return the vectors of ASTRA's own cone, whose detector stands on the axis."""
    geometry = astra.create_proj_geom("cone", 1, 1, rows, COLUMNS, theta, distance, 0)
    return astra.geom_2vec(geometry)["Vectors"]


def views(shapes, vectors, is_cone, rows=ROWS, columns=COLUMNS):
    exact = line_integrals(shapes, vectors, is_cone, rows, columns)
    return exact + 0.003 * exact.max() * np.random.default_rng(0).normal(size=exact.shape)


def true_log(shapes, shape=(ROWS, COLUMNS, COLUMNS), **where):
    """Return it as ASTRA has its volumes. ``reconstruct`` has their rows the other way up."""
    return ndimage.gaussian_laplace(sampled(shapes, shape, **where), 1.3, mode="nearest")


def error_within(found, shapes, radius=COLUMNS / 2 - 2):
    inside = np.hypot(*np.ogrid[-23.5:24, -23.5:24]) < radius
    return distance(found[:, ::-1][:, inside], true_log(shapes, found.shape)[:, inside])


CONE, PLATE = views(BALLS, cone(), True), views(plate(), leaning(0.5, THETA), False)


def test_a_cone_is_solved_on_its_rays():
    found = tfr.reconstruct(CONE, THETA, ndim=3, source_distance=100, refine=False, **LOG)
    assert error_within(found, BALLS) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("radius", "lean", "height"), [(20, 0.5, 0), (20, -0.6, 3), (60, 0.4, -4)])
def test_laminography_needs_only_its_angle(radius, lean, height):
    shapes, theta, record = plate(radius, height), phantoms.half_turn(41, 360), []
    tomo = views(shapes, leaning(lean, theta), False, columns=COLUMNS + 4)[..., 4:]
    found = tfr.reconstruct(tomo, theta, lamino_angle=lean, record=record, **LOG)
    # The faces of a wide plate lie in the missing cone.
    assert error_within(found, shapes[radius > 24 :], 18) < 0.2
    assert len(record) < ROWS  # the slices of air are not solved
    assert 0.02 < record[0].error < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("center", "lean", "remedy"), [(24, 0.535, "lean"), (24, -0.5, "lean"), (24.7, 0.5, "axis")]
)
def test_a_wrong_lean_or_axis_is_corrected(center, lean, remedy):
    with pytest.warns(UserWarning, match=remedy):
        known = tfr.calibrate(PLATE, THETA, center, lamino_angle=lean)
    assert known.beam.lamino_angle == pytest.approx(0.5, abs=0.005)
    assert known.center == pytest.approx(24, abs=0.1)
    found = tfr.reconstruct(PLATE, THETA, lamino_angle=lean, calibration=known.replace(), **LOG)
    assert error_within(found, plate()) < 0.3
    with pytest.raises(ValueError, match="another beam"):
        tfr.reconstruct(PLATE, THETA, lamino_angle=0.1, calibration=known)


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_other_sense_of_rotation_is_found(ndim):
    tomo = CONE if ndim == 3 else views(BALLS, cone(rows=1), True, 1)
    with pytest.warns(UserWarning, match="Negating the angles"):
        known = tfr.calibrate(tomo, -THETA, source_distance=100, ndim=ndim)
    assert known.angle_factor == -1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tomo", "center", "message"),
    [(PLATE, 27, "one at 24"), (PLATE[np.random.default_rng(0).permutation(25)], 24, "not fit")],
)
def test_views_that_do_not_fit_get_a_warning(tomo, center, message):
    with pytest.warns(UserWarning, match=message):
        assert tfr.calibrate(tomo, THETA, center, lamino_angle=0.5).center == center


@pytest.mark.parametrize("projector", ["auto", "simd"])
def test_each_row_is_a_fan(projector):
    tomo, record = views(BALLS, cone(60, rows=1), True, 1).repeat(2, axis=1), []
    options = {"source_distance": 60, "projector": projector, "record": record, "refine": False}
    expected = ndimage.gaussian_laplace(sampled(BALLS, (1, 48, 48))[0, ::-1], 1.3)
    assert distance(tfr.reconstruct(tomo, THETA, **options, **LOG)[1], expected) < 0.12
    assert record[0].projector == {"auto": "astra:strip", "simd": "vectors"}[projector]
    assert 0.01 < record[0].error < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.15])
def test_beam_hardening_is_told_from_the_magnification_of_a_fan(loss):
    theta, record = phantoms.half_turn(160, 360), []
    tomo = views([((3, 2, 0), (18, 8, 9), 1)], cone(80, theta, 1), True, 1)
    tomo *= 1 - loss * tomo / tomo.max()
    tfr.reconstruct(tomo, theta, source_distance=80, refine=False, record=record, **LOG)
    assert record[0].mended.hardening == pytest.approx(loss, abs=0.05)


@pytest.mark.slow
def test_a_fan_follows_a_sample_that_changes():
    theta = np.arange(4 * 13) * 2.39996
    steps = [[*BALLS[:2], ((-7, 6, 0), (2 + k, 2 + k, 9), 0.7)] for k in range(4)]
    pairs = zip(steps, np.split(theta, 4), strict=True)
    tomo = np.concatenate([views(own, cone(70, at, 1), True, 1) for own, at in pairs])
    film = tfr.reconstruct(tomo, theta, source_distance=70, views_per_timestep=13, **LOG)
    for found, shapes in zip(film, steps, strict=True):
        expected = ndimage.gaussian_laplace(sampled(shapes, (1, 48, 48))[0, ::-1], 1.3)
        assert distance(found[0], expected) < 0.15


@pytest.mark.slow
def test_a_tall_cone_is_cut_into_blocks_without_seams():
    shapes = [((0, 0, 0), (19, 17, 900), 1)]
    shapes += [((8 * np.cos(z), 8 * np.sin(z), z), (4, 4, 4), -0.7) for z in range(-56, 57, 7)]
    tomo, record = views(shapes, cone(400, rows=110), True, 110), []
    options = {"ndim": 3, "source_distance": 400, "refine": False, **LOG}
    whole = tfr.reconstruct(tomo, THETA, **options)
    in_blocks = tfr.reconstruct(tomo, THETA, memory_gb=0.03, record=record, **options)
    assert np.linalg.norm(in_blocks - whole, axis=(1, 2)).max() < 0.04 * np.linalg.norm(whole[50])
    assert error_within(whole, shapes) < 0.15
    with pytest.raises(MemoryError, match="Raise memory_gb"):
        tfr.reconstruct(tomo, THETA, memory_gb=0.005, **options)


@pytest.mark.slow
def test_a_cone_shows_the_middle_of_a_wide_sample():
    shapes, theta = [((0, 0, 0), (55, 50, 900), 1), *BALLS[1:]], phantoms.half_turn(41, 360)
    tomo = views(shapes, cone(300, theta, 20), True, 20)
    found = tfr.reconstruct(tomo, theta, 24, ndim=3, source_distance=300, refine=False, **LOG)
    assert error_within(found, shapes, 20) < 0.1
    detector = astra.create_proj_geom("cone", 2.4, 2.4, 20, 40, theta, 300, 300)
    tomo = views(shapes, astra.geom_2vec(detector)["Vectors"], True, 20, 40).swapaxes(0, 1)
    found = featrec_of_astra(detector, astra.create_vol_geom(48, 48, 20), tomo)
    assert error_within(found[:, ::-1], shapes, 20) < 0.15


@pytest.mark.slow
def test_hidden_rows_and_zingers_spoil_no_slice():
    tomo, mask = CONE.copy(), np.ones((1, ROWS, 1), bool)
    tomo[:, 10:12], mask[:, 10:12] = 99, False
    tomo[5, 20, 14] += CONE.max()
    found = tfr.reconstruct(tomo, THETA, 24, mask=mask, ndim=3, source_distance=100, **LOG)
    assert error_within(found, BALLS) < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lamino_angle": 30}, "radians"),
        ({"lamino_angle": 0.5, "ndim": 2}, "needs ndim=3"),
        ({"lamino_angle": 0.5, "method": "fbp"}, "'fbp' cannot serve lamino_angle"),
        ({"lamino_angle": 0.5, "views_per_timestep": 5}, "views_per_timestep cannot go"),
        ({"lamino_angle": 0.5, "center": np.linspace(23, 24, ROWS)}, "one center"),
        ({"source_distance": 100, "method": "l1", "feature": "log"}, "fan_to_parallel"),
        ({"source_distance": 100, "projector": "trapezoid"}, "Leave projector out"),
        ({"source_distance": 20}, "within a sample"),
        ({"source_distance": -100}, "source_distance"),
    ],
)
def test_what_cannot_serve_a_geometry_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        tfr.reconstruct(PLATE, THETA, **options)


@pytest.mark.slow
def test_the_command_does_laminography(featrec):
    np.save("plate.npy", PLATE)
    line = "plate.npy --angles 0:360 --input-kind line-integrals --lamino-angle 30.5 --feature log"
    assert "lean by 28." in featrec(f"recon {line} -o out.h5")
    assert error_within(load("out.h5"), plate()) < 0.3
    assert read_settings("out.h5")["calibration"]["beam"]["lamino_angle"] < 0.51
    line += " --calibration out.h5"
    featrec(f"recon {line} -o part.h5 --start-row 14 --end-row 20")
    assert distance(load("part.h5"), load("out.h5")[14:20]) < 0.02
    assert "contact sheet" in featrec(f"try {line} --vary lamino-angle --values 27 29")
    assert "seconds" in featrec(f"info {line}")


@pytest.mark.slow
def test_tomopy_does_laminography(tomopy):
    options = {"feature": "log", "lamino_angle": 0.5, "refine": False}
    found = tomopy.recon(PLATE, THETA, algorithm=tfr.featrec, nchunk=5, **options)
    assert error_within(found, plate()) < 0.3


def featrec_of_astra(detector, volume, tomo):
    tfr.register_astra()
    data = astra.data3d if tomo.ndim == 3 else astra.data2d
    ids = data.create("-sino", detector, tomo), data.create("-vol", volume)
    config = dict(zip(("ProjectionDataId", "ReconstructionDataId"), ids, strict=True))
    try:
        algorithm = astra.algorithm.create({"type": "FEATREC", "option": LOG} | config)
        astra.algorithm.run(algorithm)
        astra.algorithm.delete(algorithm)
        return data.get(ids[1])
    finally:
        data.delete(list(ids))


def helix():
    vectors = cone(90, phantoms.half_turn(75, 3 * 360), 16)
    vectors[:, [2, 5]] += np.linspace(-17, 17, 75)[:, None]
    return astra.create_proj_geom("cone_vec", 16, COLUMNS, vectors)


DETECTORS = {
    "parallel": astra.create_proj_geom("parallel3d", 1, 1, ROWS, COLUMNS, THETA),
    "cone": astra.create_proj_geom("cone", 2, 2, 37, 49, THETA, 90, 90),
    "fine cone": astra.create_proj_geom("cone", 0.7, 0.7, 103, 141, THETA, 90, 90),
    "leaning": astra.create_proj_geom("parallel3d_vec", 44, COLUMNS, leaning(0.3, THETA)),
    "helix": helix(),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shape", "voxel", "middle"),
    [
        ("parallel", (ROWS, 48, 48), (1, 1, 1), (0, 0, 0)),
        ("parallel", (21, 30, 34), (1.5, 1.5, 1.5), (0, 0, 0)),
        ("cone", (30, 44, 46), (1, 1, 1), (1.5, -1, 0.7)),
        ("cone", (24, 56, 40), (1.2, 0.8, 1.4), (0, 0, 0)),
        ("cone", (56, 72, 72), (0.6, 0.6, 0.6), (0, 0, 0)),
        ("fine cone", (32, 44, 44), (1, 1, 1), (0, 0, 0)),
        ("leaning", (32, 44, 44), (1, 1, 1), (0, 0, 0)),
        ("helix", (32, 44, 44), (1, 1, 1), (0, 0, 0)),
    ],
)
def test_featrec_takes_astras_volumes(name, shape, voxel, middle):
    detector, half = DETECTORS[name], np.multiply(shape[::-1], voxel) / 2
    window = np.transpose([middle - half, middle + half]).ravel()
    volume = astra.create_vol_geom(*shape[1:], shape[0], *window)
    size = detector["DetectorRowCount"], detector["DetectorColCount"]
    tomo = views(BALLS, astra.geom_2vec(detector)["Vectors"], "cone" in detector["type"], *size)
    found = featrec_of_astra(detector, volume, tomo.swapaxes(0, 1))
    assert distance(found, true_log(BALLS, shape, voxel=voxel, middle=middle)) < 0.15


@pytest.mark.parametrize("is_vec", [False, True])
def test_featrec_takes_astras_fans_in_astras_coordinates(is_vec):
    detector = astra.create_proj_geom("fanflat", 0.3, 60, THETA, 20, 10)
    if is_vec:
        detector = astra.geom_postalignment(detector, 2.5)
    fine, volume = (astra.create_vol_geom(n, n, -4.8, 4.8, -4.8, 4.8) for n in (192, 48))
    image = sampled(BALLS, (1, 192, 192), (0.25, 0.25, 1))[0]
    projector = astra.create_projector("line_fanflat", detector, fine)
    tomo = astra.OpTomo(projector).FP(np.float32(image))
    astra.projector.delete(projector)
    expected = ndimage.gaussian_laplace(image.reshape(48, 4, 48, 4).mean(axis=(1, 3)), 1.3)
    assert distance(featrec_of_astra(detector, volume, tomo), expected) < 0.15


def test_visibility_knows_the_missing_cone():
    rng, lean = np.random.default_rng(0), 0.6
    normals = rng.normal(size=(3, 1, 40, 40))
    normals /= np.linalg.norm(normals, axis=0)
    z, down, x = normals
    along_rays = np.tensordot(leaning(lean, THETA)[:, :3], [x, -down, z], 1)
    miss = np.rad2deg(np.arcsin(abs(along_rays).min(axis=0)))
    found = tfr.visibility(normals, THETA, lean)
    assert (miss > 14).any()
    assert (found[miss < 4.9] == 1).all()
    assert (found[miss > 13.1] == 0).all()


@pytest.mark.slow
def test_the_feature_and_the_mesh_know_it_too():
    options = {"feature": ["gradient", "visibility"], "lamino_angle": 0.5, "refine": False}
    gradient, seen = tfr.reconstruct(PLATE, THETA, **options)
    np.testing.assert_allclose(seen, tfr.visibility(gradient, THETA, 0.5), atol=1e-4)
    mesh = tfr.surfaces(gradient, theta=THETA, lamino_angle=0.5)
    is_on_top = mesh.vertices[:, 0] > ROWS / 2 + 3.8
    assert mesh.visibility[is_on_top].mean() < 0.3 < mesh.visibility.mean()
