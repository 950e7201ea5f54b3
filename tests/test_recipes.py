"""Every recipe, against an answer that is known without the code under test.

A recipe's check takes the variables that the script leaves behind and yields ``(what, error,
limit)``. It states the phantom and the settings again, so that a slip in the recipe cannot reach
the expected answer too. Each limit is about a quarter above the measured error, or a few
pixels above it where the error counts only one or two misplaced edge pixels.
"""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from ellipsoids import sampled
from scipy import ndimage
from support import error, truth, truth_3d

from tomopy_featrec import phantoms
from tomopy_featrec.features import catalog

RECIPES = Path(__file__).resolve().parents[1] / "recipes"
FAINT, STRONG = 0.02, 0.4  # an edge's gradient, as a share of the largest gradient


def pebble(size):
    return phantoms.image(phantoms.pebble(size), size)


def true_edges(gradient, least):
    """Mark the maxima of the gradient's length along the gradient, as Canny defines edges."""
    length = np.hypot.reduce(gradient)
    step = gradient / np.maximum(abs(gradient).max(axis=0), 1e-30)
    ahead, behind = (
        ndimage.map_coordinates(length, np.indices(length.shape) + way, order=1, mode="nearest")
        for way in (step, -step)
    )
    return (length >= np.maximum(ahead, behind)) & (length > least * length.max())


def mean_gap(edges, others):
    """Return the mean distance in pixels from each of the edges to the nearest of the others."""
    assert edges.any()
    return ndimage.distance_transform_edt(others == 0)[edges != 0].mean()


def alignment(found_shifts, theta):
    """Return the worst view's error in pixels, and the move (x, y) that is left in the sample.

    The recipes shift their views only sideways. The part of those shifts that would move the whole
    sample cannot be seen by any alignment, so it does not count as an error.
    """
    rng = np.random.default_rng(0)
    left_over = np.array([rng.integers(-2, 3) for _ in theta]) - found_shifts[:, 1]
    directions = np.stack([np.cos(theta), np.sin(theta)], axis=1)
    move = np.linalg.lstsq(directions, left_over, rcond=None)[0]
    assert np.hypot(*move) < 1
    return np.hypot(found_shifts[:, 0], left_over - directions @ move).max(), move


def moved_pebble(size, columns, move):
    shapes = phantoms.pebble(size)
    moved = [shape._replace(x=shape.x + move[0], y=shape.y + move[1]) for shape in shapes]
    return phantoms.image(moved, columns)


def astra_fbp_filter(found):
    yield "gradient_row", error(found["result"], truth(pebble(128), "gradient_row", 2)), 0.032


def astra_plugin(found):
    yield "log", error(found["result"], truth(pebble(96), "log", 1.5)), 0.032


def gridrec_filters(found):
    image = pebble(128)
    yield "log", error(found["result"], truth(image, "log", 2)), 0.058
    yield "gradient_row", error(found["gradient_row"], truth(image, "gradient_row", 2)), 0.052


def own_kernel(found):
    image = pebble(96)
    blobs = truth(image, "gaussian", 1.5) - truth(image, "gaussian", 3)
    corners = ndimage.gaussian_filter(image, 2, (1, 1), truncate=6)
    yield "sobel", error(found["result"], ndimage.sobel(image, axis=1) / 8), 0.065
    yield "blobs", error(found["blobs"], blobs), 0.016
    yield "corners", error(found["corners"], corners), 0.018


def pores_and_grains(found):
    truly = found["numbers"](found["sand"], found["inside"]) * [100, 500, 2, 2]
    yield "in bars", (abs(found["result"] - truly) / found["bars"]).max(), 2.8
    yield "widest bar", (found["bars"] / truly).max(), 0.11
    # Two balls that touch, of 12 pixels across, have numbers that are known in closed form.
    z, y, x = np.indices((20, 20, 32)) + 0.3
    depth = 6 - np.hypot(np.hypot(z - 10, y - 10), abs(x - 16) - 5.7)
    porosity, surface, _, grain = found["numbers"](np.clip(depth + 0.5, 0, 1), z > 0)
    yield "solid", abs((1 - porosity) * z.size / (8 / 3 * np.pi * 6**3) - 1), 0.05
    yield "area", abs(surface * z.size / (4 * np.pi * 6 * 11.7) - 1), 0.05
    yield "diameter", abs(grain / 12 - 1), 0.02


def raw_volume(found):
    worst_shift, move = alignment(found["shifts"], phantoms.half_turn(30))
    volume = np.repeat([1.0, 1.5, 1.0], 4)[:, None, None] * moved_pebble(56, 64, move)
    gradient = truth_3d(volume, "gradient")
    yield "shifts", worst_shift, 0.09
    yield "false edges", mean_gap(found["result"], true_edges(gradient, FAINT)), 0.036
    yield "missed edges", mean_gap(true_edges(gradient, STRONG), found["result"]), 0.029
    # The recipe puts its only zinger into row 5.
    assert [record.slice for record in found["record"] if record.mended.rays] == [5]


def tilt_series(found):
    worst_shift, move = alignment(found["shifts"], np.deg2rad(np.arange(-60, 61, 4)))
    gradient = truth_3d(np.stack([moved_pebble(40, 48, move)] * 4), "gradient")
    # Some view grazes each edge whose normal is within 60° of the x axis, and none those near 90°.
    slant = np.rad2deg(np.arctan2(abs(gradient[1]), abs(gradient[2])))
    edges, strong = true_edges(gradient, FAINT), true_edges(gradient, STRONG)
    yield "shifts", worst_shift, 0.11
    yield "false edges", mean_gap(found["result"], edges), 0.03
    yield "missed edges", mean_gap(strong & (slant < 60), found["result"]), 0.025
    yield "unseen edges kept", found["result"][edges & (slant > 80)].mean(), 0.03
    assert found["scan"].pixel_size == pytest.approx(0.002)  # 20 Å, in micrometres


def synchrotron(found):
    rod = [phantoms.Ellipse(0, 0, 80, 80), *phantoms.porous(70, 40, 1, [-1])[1:]]
    image = ndimage.gaussian_filter(0.002 * phantoms.image(rod, 192), 0.8)
    yield "Laplacian", error(found["result"][4], truth(image, "log")[64:-64, 64:-64]), 0.2


def tomopy_pipeline(found):
    import tomopy

    # tomopy.project pads the detector from 64 columns to 94.
    slices = np.pad(tomopy.shepp3d(64)[31:33], ((0, 0), (15, 15), (15, 15)))
    false, missed = [], []
    for result, image in zip(found["result"], slices, strict=True):
        gradient = truth(image, "gradient")
        false.append(mean_gap(result, true_edges(gradient, FAINT)))
        missed.append(mean_gap(true_edges(gradient, STRONG), result))
    yield "false edges", max(false), 0.14
    yield "missed edges", max(missed), 0.105


def volume_to_mesh(found):
    import trimesh

    # The ball lies 3 pixels right of the axis and 2 below it, in 26 slices of 36 x 36 pixels.
    centre, radius = 0.65 * np.array([17.5 + 3, 17.5 + 2, 12.5]), 0.65 * 9
    volume = 4 / 3 * np.pi * radius**3
    saved = trimesh.load("grain.ply")
    off_the_ball = np.linalg.norm(found["result"] - centre, axis=1) - radius
    yield "worst vertex in micrometres", abs(off_the_ball).max(), 0.125
    # The volume of a mesh is negative if its faces point inwards.
    yield "volume of the saved mesh", abs(saved.volume / volume - 1), 0.006
    yield "volume of the part", abs(found["part"].area / volume - 1), 0.023
    assert saved.is_watertight
    assert found["part"].label == 1  # the last part is the only one


def volume_over_time(found):
    volumes = 4 / 3 * np.pi * (2 * np.arange(5, 11)) ** 3
    yield "worst volume", abs(found["result"] / volumes - 1).max(), 0.034


def astra_cone(found):
    ball = sampled([((6, -4, 2), (10, 10, 10), 1)], (32, 48, 48))
    yield "Laplacian", error(found["result"], truth_3d(ball, "log")), 0.14


def laminography(found):
    centres = (10, 3, 2), (-8, 9, -2), (-3, -11, 0), (0, 0, 1)
    z, row, x = np.argwhere(found["result"]).T - np.array([[15.5], [23.5], [23.5]])
    ways = np.transpose([x, -row, z])[:, None] - centres
    nearest = ways[np.arange(len(ways)), np.linalg.norm(ways, axis=2).argmin(axis=1)]
    radii = np.linalg.norm(nearest, axis=1)
    yield "mean distance from the balls", abs(radii - 4.5).mean(), 0.5
    yield "share deep in the missing cone", (abs(nearest[:, 2]) > 0.97 * radii).mean(), 0.005
    yield "furthest edge", abs(radii - 4.5).max(), 1.3
    assert len(radii) > 400


CHECKS = {
    "astra_cone.py": astra_cone,
    "laminography.py": laminography,
    "astra_fbp_filter.py": astra_fbp_filter,
    "astra_plugin.py": astra_plugin,
    "gridrec_filters.py": gridrec_filters,
    "own_kernel.py": own_kernel,
    "pores_and_grains.py": pores_and_grains,
    "raw_volume.py": raw_volume,
    "synchrotron.py": synchrotron,
    "tilt_series.py": tilt_series,
    "tomopy_pipeline.py": tomopy_pipeline,
    "volume_over_time.py": volume_over_time,
    "volume_to_mesh.py": volume_to_mesh,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*CHECKS, *(path.name for path in RECIPES.glob("*.py"))}))
def test_recipe(name, request, tmp_path, monkeypatch):
    assert name in CHECKS, f"recipes/{name} has no expected answer; add a check for it to CHECKS"
    script = RECIPES / name
    if re.search(r"^import tomopy$", script.read_text("utf-8"), re.MULTILINE):
        request.getfixturevalue("tomopy")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalog, "RECIPES", dict(catalog.RECIPES))
    found = runpy.run_path(str(script))
    assert np.isfinite(found["result"]).all()
    measured = list(CHECKS[name](found))
    assert measured
    for what, amount, limit in measured:
        assert amount <= limit, what
