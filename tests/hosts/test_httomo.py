"""``featrec`` installed and called as HTTomo 3.3 does it, which needs no HTTomo."""

import inspect
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SINOGRAM, THETA, Rod, distance, propagated, soft_rod, truth_3d, worst_slice

import tomopy_featrec as tfr
from tomopy_featrec.recon import algorithm, blocks

yaml = pytest.importorskip("yaml")

RECIPE = Path(__file__).resolve().parents[2] / "recipes/httomo_pipeline.yaml"
DATABASE = "methods_database/packages/backends/tomopy_featrec"
TEMPLATE = "yaml_templates/tomopy_featrec/tomopy_featrec.recon.algorithm/featrec.yaml"


@pytest.fixture
def backends(tmp_path, monkeypatch):
    """An ``httomo_backends`` that has only the files of another backend."""
    package = tmp_path / "site/httomo_backends"
    for name in ("__init__.py", "yaml_templates/tomopy/recon.yaml", f"{DATABASE}/../tomopy.yaml"):
        path = (package / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    monkeypatch.syspath_prepend(package.parent)
    return package


def running(monkeypatch, max_cpu_slices):
    settings = SimpleNamespace(MAX_CPU_SLICES=max_cpu_slices)
    monkeypatch.setitem(sys.modules, "httomo.globals", settings)
    monkeypatch.setattr(blocks, "_deepest_block", 0)


def in_blocks(tomo, rows, **parameters):
    """Pad the scan with copies of its end rows, call the step on each block, and keep its core."""
    before, after = blocks.padding(**parameters)
    padded, cores = np.pad(tomo, ((0, 0), (before, after), (0, 0)), "edge"), []
    for top in range(0, tomo.shape[1], rows):
        block = padded[:, top : top + before + rows + after]
        result = algorithm.featrec(data=block, angles=THETA, **parameters)
        across, along = blocks.output_shape(block.shape[::2], **parameters)
        assert result.shape == (across, block.shape[1], along)
        assert result.dtype == np.float32
        cores.append(result[:, before : block.shape[1] - after])
    return np.concatenate(cores, axis=1).swapaxes(0, 1)


@pytest.mark.slow
def test_blocks_give_the_volume_of_one_call():
    rod = Rod.tall(60)
    tomo = rod.scan(center=16.8)
    result = in_blocks(tomo, 20, center=16.3, detector_pad=False, feature="log")
    assert worst_slice(result, tfr.reconstruct(tomo, THETA, 16.8, feature="log", ndim=3)) < 0.03
    assert distance(result, truth_3d(rod.volume(), "log")) < 0.08


@pytest.mark.slow
def test_paganin_gets_the_rows_that_it_takes_in():
    tomo, options = propagated(soft_rod(rows=40)[0], 2), {"method": "fbp", "paganin": 2, "ndim": 2}
    assert (
        worst_slice(in_blocks(tomo, 8, **options), tfr.reconstruct(tomo, THETA, **options)) < 1e-4
    )


def test_slices_need_no_padding_and_may_have_a_grid_of_their_own():
    tomo = SINOGRAM[:, None].repeat(3, axis=1)  # rows that are alike are no padding
    options = {"method": "fbp", "ndim": 2, "num_gridx": 40, "num_gridy": 70, "sigma": None}
    assert blocks.padding(**options) == (0, 0)
    np.testing.assert_array_equal(
        in_blocks(tomo, 2, **options), tfr.reconstruct(tomo, THETA, **options)
    )


@given(st.integers(3, 9), st.integers(0, 5), st.integers(0, 5))
def test_copies_of_the_end_rows_are_counted(rows, before, after):
    tomo = np.random.default_rng(rows).random((2, rows, 3))
    padded = np.pad(tomo, ((0, 0), (before, after), (0, 0)), "edge")
    assert blocks.repeated_ends(padded, 5) == (before, after)


@pytest.mark.parametrize(
    ("parameters", "remedy"),
    [
        ({"paganin": "auto"}, "featrec info"),
        ({"feature": "gradient"}, "gradient_magnitude"),
        ({"feature": ["log", "canny"]}, "one map"),
        ({"sigmma": 2}, "sigma"),
    ],
)
def test_bad_parameters_stop_a_run_before_it_reads(parameters, remedy):
    with pytest.raises((ValueError, TypeError), match=remedy):
        blocks.padding(**parameters)


def test_blocks_that_httomo_cannot_cut_are_refused(monkeypatch):
    running(monkeypatch, 35)
    assert blocks.padding() == (17, 17)
    running(monkeypatch, 34)
    with pytest.raises(ValueError, match="--max-cpu-slices 102"):
        blocks.padding()


def test_a_rank_that_cannot_pad_its_neighbour_is_refused(monkeypatch):
    running(monkeypatch, 64)
    tomo, step = Rod.tall(22).scan(), {"comm": SimpleNamespace(size=2), "method": "fbp"}
    assert blocks.padding(method="fbp") == (7, 7)
    with pytest.raises(ValueError, match=r"has 6 rows.*fewer ranks"):
        algorithm.featrec(tomo[:, :20], THETA, **step)
    algorithm.featrec(tomo[:, :21], THETA, **step)
    assert algorithm.featrec(tomo[:, :15], THETA, **step).shape == (32, 15, 32)  # its last block


def test_warnings_reach_the_log_of_the_run(monkeypatch):
    lines = []
    logger = SimpleNamespace(warning=lambda text, message: lines.append(text.format(message)))
    monkeypatch.setitem(sys.modules, "httomo", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "loguru", SimpleNamespace(logger=logger))
    algorithm.featrec(SINOGRAM[:, None], THETA, ndim=2, lam=1)
    assert any("is empty" in line for line in lines)
    assert "minus 0.5" not in "".join(lines)
    algorithm.featrec(SINOGRAM[:, None], THETA, SINOGRAM.shape[1] / 2 + 2, ndim=2)
    assert any("likely at" in line and "minus 0.5" in line for line in lines)


def test_the_installed_files_describe_the_step(featrec, backends):
    assert featrec("httomo install").count("wrote") == 3
    entry = yaml.safe_load((backends / DATABASE / "tomopy_featrec.yaml").read_text())
    traits = entry["recon"]["algorithm"]["featrec"]
    assert (traits["pattern"], traits["implementation"]) == ("sinogram", "cpu")
    assert traits["padding"] is traits["output_dims_change"] is True

    (template,) = yaml.safe_load((backends / TEMPLATE).read_text())
    step = getattr(sys.modules[template["module_path"]], template["method"])
    assert list(inspect.signature(step).parameters)[:4] == [
        "data",
        "angles",
        "center",
        "detector_pad",
    ]

    functions = runpy.run_path(backends / DATABASE / "supporting_funcs/recon/algorithm.py")
    parameters = template["parameters"]
    assert functions["_calc_padding_featrec"](**parameters) == (17, 17)
    assert functions["_calc_output_dim_featrec"]((24, 50), **parameters) == (50, 50)

    used = yaml.safe_load(RECIPE.read_text())[-1]
    assert used | {"parameters": parameters} == template
    assert set(used["parameters"]) <= set(parameters)


def test_removing_leaves_httomo_as_it_was(featrec, backends):
    before = sorted(backends.rglob("*"))
    featrec("httomo install")
    featrec("httomo install")
    cache = backends / DATABASE / "supporting_funcs/recon/__pycache__"
    cache.mkdir()
    (cache / "algorithm.cpython-312.pyc").touch()
    assert featrec("httomo remove").count("removed") == 3
    assert sorted(backends.rglob("*")) == before
    assert "was not installed" in featrec("httomo remove")


@pytest.mark.parametrize("action", ["install", "remove"])
def test_a_file_of_somebody_else_is_kept(featrec, backends, action):
    own = backends / DATABASE / "tomopy_featrec.yaml"
    own.parent.mkdir()
    own.write_text("mine")
    assert "move it away" in featrec(f"httomo {action}", 1)
    assert own.read_text() == "mine"
    assert not (backends / TEMPLATE).exists()


def test_without_httomo_the_command_says_where_to_run_it(featrec, monkeypatch):
    monkeypatch.setattr("tomopy_featrec.recon.registration.find_spec", lambda name: None)
    assert "HTTomo's environment" in featrec("httomo install", 1)
