"""Each illustrated script of the manual, run on a simulated scan and compared with the truth.

``pytest tests/manual --draw`` redraws the pictures. Each holds the errors in its captions as
metadata too, so a test fails when a picture no longer shows what its script gives.
"""

import io
import json
import re
import warnings
from pathlib import Path

import astra
import ellipsoids
import numpy as np
import pytest
from changing import Film
from PIL import Image, PngImagePlugin
from scipy import ndimage
from support import Rod, error, noisy, propagated, swept, truth, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.io.volumes.pictures import comparison

DOCS = Path(__file__).resolve().parents[2] / "docs"
SIZE = 160
DISC = phantoms.porous(72, 30, 3, [-1, -1, 0.6])
SLICE = phantoms.image(DISC, SIZE)


def run_script(picture, proj, theta):
    """Run the first script after a picture, and return its variables."""
    after = re.compile(rf"\]\({picture}\.png\)\s+```python\n(.*?)```", re.DOTALL)
    (code,) = (
        code for page in DOCS.glob("*.md") for code in after.findall(page.read_text("utf-8"))
    )
    names = {"proj": proj, "theta": theta, "tfr": tfr}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        exec(code, names)
    return names


def without_remedy(proj, theta, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return tfr.reconstruct(proj, theta, **{"feature": "log", "refine": False} | options)


def scan(shapes, theta, columns=SIZE, center=None, noise=0.005):
    return noisy(phantoms.sinogram(shapes, theta, columns, center), noise)[:, None]


def edges_row(*maps):
    true_edges = tfr.canny(truth(SLICE, "gradient"))
    return [("", caption, 1.0 * edges) for caption, edges in (*maps, ("true edges", true_edges))]


def few_views():
    theta = phantoms.half_turn(20)
    proj = scan(DISC, theta)
    made = run_script("few-views", proj, theta)
    log, gradient = without_remedy(proj, theta, feature=["log", "gradient"], method="fbp")
    streaks = tfr.canny(gradient, high=0.1)[0]
    below = edges_row(("edges", streaks), ("edges", made["edges"][0]))
    return {"FBP, then filter": log[0], "featrec": made["log"][0]}, truth(SLICE, "log"), below


def limited_angle():
    theta = phantoms.half_turn(90)
    made = run_script("limited-angle", scan(DISC, theta), theta)
    before = without_remedy(made["proj"][made["arc"]], theta[made["arc"]], method="fbp")
    assert 0.5 < made["measured"].sum() / made["edges"].sum() < 0.8  # 110° + 2 x 9° of 180°
    below = edges_row(
        ("featrec's measured edges", made["measured"][0]), ("all its edges", made["edges"][0])
    )
    return {"FBP, then filter": before[0], "featrec": made["log"][0]}, truth(SLICE, "log"), below


def fly_scans():
    theta = phantoms.half_turn(26)
    proj = noisy(swept(DISC, theta, theta[1], SIZE), 0.003)[:, None]
    maps = without_remedy(proj, theta)[0], run_script("fly-scans", proj, theta)["log"][0]
    return dict(zip(("As a step scan", "With exposure_angle"), maps, strict=True)), truth(
        SLICE, "log"
    )


def phase_contrast():
    rng, theta = np.random.default_rng(1), phantoms.half_turn(40)
    pores = [
        (rng.uniform(5, 10), own.x, own.y, own.a, -1) for own in phantoms.porous(42, 22, 1, [1])
    ]
    rod, density = Rod(16, 128, 50, 16, tuple(pores[1:])), 0.0006
    views = ndimage.gaussian_filter(rod.scan(theta, 0), (0, 0.8, 0.8)) * density
    proj = propagated(views, 4, photons=8000)
    maps = {
        "No filter, fixed weight": without_remedy(proj, theta, ndim=3, paganin=0, lam=0.05)[8],
        'With paganin="auto"': run_script("phase-contrast", proj, theta)["log"][8],
    }
    return maps, truth_3d(ndimage.gaussian_filter(rod.volume(), 0.8) * density, "log")[8]


def local_tomography():
    theta, shapes = phantoms.half_turn(60), phantoms.porous(60, 40, 5, [-1, 0.6])[1:]
    ring = [
        own._replace(x=own.x + 124 * np.cos(k * np.pi / 3), y=own.y + 124 * np.sin(k * np.pi / 3))
        for k in range(6)
        for own in shapes
    ]
    shapes = [phantoms.Ellipse(0, 0, 192, 192), *shapes, *ring]
    proj = scan(shapes, theta, 128, noise=0.001)
    made = run_script("local-tomography", proj, theta)
    assert made["record"][0].truncated
    assert made["record"][0].reach >= 3  # the grid holds the rod
    is_inside = np.hypot(*np.indices((128, 128)) - 63.5) < 64
    before = without_remedy(proj, theta, method="fbp")[0]
    maps = {"FBP, then filter": before * is_inside, "featrec": made["log"][0] * is_inside}
    return maps, truth(phantoms.image(shapes, 128), "log") * is_inside


def half_acquisition():
    theta = phantoms.half_turn(41, 360)
    proj = scan(DISC, theta, 92, 12.0)
    grid = {"num_gridx": SIZE, "num_gridy": SIZE}
    (found,) = run_script("half-acquisition", proj, theta)["log"]
    margin = (len(found) - SIZE) // 2  # a centre that is found may round the width up
    maps = {
        "FBP, then filter": without_remedy(proj, theta, center=12, method="fbp", **grid)[0],
        "featrec": found[margin : margin + SIZE, margin : margin + SIZE],
    }
    return maps, truth(SLICE, "log")


def time_series():
    rod, *pores = phantoms.porous(58, 40, 2, [-1])

    def filling(step):
        return [
            rod,
            *(own._replace(density=-0.4) if own.x < 16 * step - 60 else own for own in pores),
        ]

    series = Film.of(filling, [10] * 8, project=lambda *given: phantoms.sinogram(*given, 128))
    film = run_script("time-series", series.tomo, series.theta)["film"][:, 0]
    early, late = (
        (without_remedy(*series.step(k))[0], film[k], truth(phantoms.image(filling(k), 128), "log"))
        for k in (2, 6)
    )
    below = [("", "four steps later", image) for image in late]
    return {"Each step alone": early[0], "Together": early[1]}, early[2], below


def raw_scans():
    theta, rng = phantoms.half_turn(40), np.random.default_rng(2)
    proj = scan(DISC, theta)
    proj[:, 0, [38, 61, 104, 131]] += [9, -8, 10, 8]
    proj[rng.integers(0, 40, 8), 0, rng.integers(0, SIZE, 8)] -= 60
    proj[11] = 0
    made = run_script("raw-scans", proj, theta)
    assert made["record"][0].mended.views == (11,)
    maps = {"mend=False": without_remedy(proj, theta, mend=False)[0], "Default": made["log"][0]}
    return maps, truth(SLICE, "log")


def centre_of_rotation():
    theta = phantoms.half_turn(30)
    proj = scan(DISC, theta, center=82.3)
    made = run_script("centre-of-rotation", proj, theta)
    assert made["calibration"].center == pytest.approx(82.3, abs=0.1)
    about_middle = without_remedy(proj, theta, center=SIZE / 2)[0]
    maps = {"About the middle": about_middle, "By default": made["log"][0]}
    return maps, truth(SLICE, "log")


def laminography():
    theta, lean = phantoms.half_turn(31, 360), np.deg2rad(30)
    shapes = ellipsoids.plate(70)
    proj = noisy(
        ellipsoids.line_integrals(shapes, ellipsoids.leaning(lean, theta), False, 48, 72), 0.005
    )
    made = run_script("laminography", proj, theta)
    assert 0 < made["measured"].mean() < 1
    off = without_remedy(proj, theta, lamino_angle=np.deg2rad(34))
    is_inside = np.hypot(*np.indices((72, 72)) - 35.5) < 36
    maps = {"Left 4° off": off[25] * is_inside, "At the right lean": made["log"][25] * is_inside}
    grains = ellipsoids.sampled(shapes[1:], (12, 72, 72))
    return maps, truth_3d(grains, "log")[7, ::-1] * is_inside


def cone_beams():
    theta = phantoms.half_turn(25, 360)
    shapes = [(np.multiply(2, at), np.multiply(2, half), own) for at, half, own in ellipsoids.BALLS]
    vectors = astra.geom_2vec(astra.create_proj_geom("cone", 1, 1, 64, 96, theta, 120, 0))[
        "Vectors"
    ]
    proj = noisy(ellipsoids.line_integrals(shapes, vectors, True, 64, 96), 0.005)
    maps = {
        "As a parallel beam": without_remedy(proj, theta, ndim=3)[36],
        "With source_distance": run_script("cone-beams", proj, theta)["log"][36],
    }
    return maps, truth_3d(ellipsoids.sampled(shapes, (24, 96, 96)), "log")[16, ::-1]


def draw(path, maps, expected, errors, below):
    captions = [f"error {own:.0%}" for own in errors]
    row = [*zip(maps, captions, maps.values(), strict=True), ("Truth", "Laplacian", expected)]
    notes = PngImagePlugin.PngInfo()
    notes.add_text("errors", json.dumps(errors))
    picture = Image.open(io.BytesIO(comparison([row, *below]))).convert("RGB")
    picture.quantize(dither=Image.Dither.NONE).save(path, optimize=True, pnginfo=notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "situation",
    [
        few_views,
        limited_angle,
        fly_scans,
        phase_contrast,
        local_tomography,
        half_acquisition,
        time_series,
        raw_scans,
        centre_of_rotation,
        laminography,
        cone_beams,
    ],
)
def test_the_script_gives_what_its_picture_shows(situation, request):
    maps, expected, *below = situation()
    before, after = errors = [round(float(error(own, expected)), 3) for own in maps.values()]
    path = DOCS / f"{situation.__name__.replace('_', '-')}.png"
    if request.config.getoption("draw"):
        draw(path, maps, expected, errors, below)
    assert after < min(0.2, before / 2)
    with Image.open(path) as picture:
        assert errors == pytest.approx(json.loads(picture.text["errors"]), rel=0.15)
