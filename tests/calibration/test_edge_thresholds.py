"""The thresholds that halves of the views give."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import measure, morphology, transform
from support import noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features.edges.detectors import Canny
from tomopy_featrec.features.edges.ghosts import threshold_from_halves
from tomopy_featrec.phantoms import Ellipse

THETA = phantoms.half_turn(40)
SHAPES = phantoms.porous(42, 8, 5, [-1])
SCAN = noisy(phantoms.sinogram(SHAPES, THETA, 96), 0.005)


def patches(seed, step):
    """Return flat patches with steps between them, as noise leaves under a sparse prior."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(128, 128)), 2)
    return step * (field > field.std())


@pytest.mark.parametrize("step", [0.02, 0.1])
def test_the_threshold_lies_between_the_errors_and_a_faint_wall_beside_a_dense_rod(step):
    wall = Ellipse(0, 0, 50, 50, 0, 0.4)
    image = phantoms.image([wall, Ellipse(15, 0, 12, 12, 0, 10)], 128)
    first, second, third = (truth(image + patches(seed, step), "gradient") for seed in range(3))
    edges = tfr.canny(third * 0.7 + 0.3 * truth(image, "gradient"), high=high_of(first, second))
    outline = np.hypot(*np.gradient(image)) > 0
    assert (ndimage.distance_transform_edt(~edges) <= 2)[outline].mean() > 0.95
    assert (ndimage.distance_transform_edt(~outline) > 2)[edges].mean() < 0.1


def high_of(*halves):
    return threshold_from_halves(Canny(), [halves])


def test_the_threshold_follows_the_errors_and_an_empty_map_has_none():
    image = phantoms.image([Ellipse(0, 0, 50, 50)], 128)
    low, high = (
        high_of(*(truth(image + patches(seed, step), "gradient") for seed in (0, 1)))
        for step in (0.05, 0.15)
    )
    assert high / low == pytest.approx(3, rel=0.15)
    assert high_of(*np.zeros((2, 2, 32, 32))) is None


def test_only_edge_maps_without_a_threshold_get_one():
    def names(**options):
        return list(tfr.calibrate(SCAN, THETA, **options).edge_thresholds)

    assert names(feature="gradient") == names(feature="canny", high=0.1) == []
    assert names(feature="canny", method="fbp") == []
    assert names(feature=["canny", "log_edges"], sigma=[1, 2], strength=2) == [
        "canny, sigma=1, strength=2.0",
        "log_edges, sigma=2, strength=2.0",
    ]


def test_a_saved_threshold_is_used_as_it_stands(tmp_path):
    inclusion = Ellipse(0, 0, 12, 12, 0, 0.3)
    scan = noisy(phantoms.sinogram([Ellipse(0, 0, 42, 42), inclusion], THETA, 96), 0.002)
    calibration, counts = tfr.calibrate(scan, THETA, feature="canny"), []
    for high in (calibration.edge_thresholds["canny, sigma=1.3"], 0.15):
        calibration.edge_thresholds["canny, sigma=1.3"] = high
        calibration.save(tmp_path / "own.json")
        edges = tfr.reconstruct(scan, THETA, feature="canny", calibration=tmp_path / "own.json")
        counts.append(edges[0, 30:66, 30:66].sum())
    assert counts == [pytest.approx(2 * np.pi * 12, rel=0.3), 0]


def test_a_faint_slice_keeps_its_edges_under_the_threshold_of_the_others():
    stack = SCAN[:, None] * np.float32([1, 1, 1, 0.1])[:, None]
    calibration = tfr.calibrate(stack, THETA, feature="canny")
    calibration.edge_thresholds["canny, sigma=1.3"] = 0.1  # a third of the strong slices' edges
    counts = tfr.reconstruct(stack, THETA, feature="canny", calibration=calibration).sum((1, 2))
    assert counts[3] == pytest.approx(counts[0], rel=0.1)


def material(shared_data, name, views, noise, seed=0):
    """Return the scan of a real material, its angles, and its true gradient."""
    fine = tifffile.imread(shared_data / f"materials/train/{name}.tif")
    fine = measure.block_reduce(fine[len(fine) // 2] if fine.ndim == 3 else fine, 2, np.mean)
    radius = min(127, min(fine.shape) // 2 - 1)
    image = fine[: 2 * radius + 1, : 2 * radius + 1] * np.pad(morphology.disk(radius - 3), 3)
    theta = phantoms.half_turn(views)
    scan = noisy(transform.radon(image, np.rad2deg(theta)).T, noise, seed)
    return scan, theta, truth(image, "gradient")


def false_share(edges, gradient, true_gradient):
    """An edge is false if the truth has less than half of its slope."""
    return ((gradient * (true_gradient - gradient / 2)).sum(0) < 0)[edges > 0].mean()


@pytest.mark.slow
def test_streaks_in_a_real_material_are_no_edges(shared_data):
    scan, theta, true = material(shared_data, "lacunae", 30, 0.004)
    (edges,), gradient = tfr.reconstruct(scan, theta, feature=["canny", "gradient"])
    by_map = false_share(tfr.canny(gradient)[0], gradient[:, 0], true)
    assert false_share(edges, gradient[:, 0], true) < min(0.08, 0.6 * by_map)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "views", "noise", "high"),
    [("lacunae", 30, 0.004, None), ("lacunae", 60, 0.03, 1), ("shell", 60, 0.004, None)],
)
def test_the_record_knows_the_share_of_false_edges(shared_data, name, views, noise, high):
    (scan, theta, true), record = material(shared_data, name, views, noise), []
    features = ["canny", "gradient"]
    (edges,), gradient = tfr.reconstruct(scan, theta, feature=features, high=high, record=record)
    share = false_share(edges, gradient[:, 0], true)
    assert share / 2.5 - 0.01 < record[0].false_edges < 2.5 * share + 0.01


@pytest.mark.parametrize("feature", ["canny", "log_edges"])
def test_noise_that_is_drawn_counts_as_false(feature):
    def share(noise, **options):
        record, scan = [], noisy(SCAN, noise, 1)[:, None].repeat(3, 1)
        tfr.reconstruct(scan, THETA, record=record, **{"feature": feature} | options)
        return record[1].false_edges

    assert share(0) < 0.03
    assert share(0, ndim=3) < 0.03
    assert share(0.05, strength=0.2, **{"high" if feature == "canny" else "threshold": 0.01}) > 0.15
    assert share(0, feature="gradient") is None


def test_the_command_says_how_many_edges_are_false(featrec):
    np.save("scan.npy", SCAN)
    said = featrec("recon scan.npy --angles 0:180 --feature canny --output out.h5")
    assert "% of the edges in canny are likely false" in said


@pytest.mark.slow
def test_the_texture_of_a_real_material_is_not_taken_for_noise(shared_data):
    scan, theta, true = material(shared_data, "cement", 30, 0.004)
    plain = tfr.canny(true, *[np.hypot(*true).max() / 4] * 2)
    edges = tfr.reconstruct(scan, theta, feature="canny")[0]
    assert (ndimage.distance_transform_edt(edges == 0) <= 1.5)[plain].mean() > 0.9


@pytest.mark.slow
def test_the_air_between_measured_beads_has_no_maze_and_one_view_less_changes_little(shared_data):
    with np.load(shared_data / "basalt.npz") as file:
        scan, theta = measure.block_reduce(file["sino"][:, :626], (1, 2), np.mean), file["theta"]
    smooth = tfr.reconstruct(scan, theta, feature="gaussian", sigma=2, method="fbp")[0]
    air = ndimage.distance_transform_edt(smooth < 0.06) > 2
    edges, others = (
        tfr.reconstruct(scan[first::7], theta[first::7], feature="canny")[0] for first in (0, 7)
    )
    assert edges[air].mean() < 0.005
    assert others.sum() == pytest.approx(edges.sum(), rel=0.1)
