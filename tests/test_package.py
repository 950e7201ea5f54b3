"""The public surface, as docs/api.md shows it, and the direction of imports."""

import ast
import dataclasses
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tomopy_featrec as tfr
from tomopy_featrec.cli import main
from tomopy_featrec.methods.options.options import Options

PUBLIC = {
    "": """BandLimitedKernel Calibration GaussianKernel Mesh Record __version__ astra_filter
        calibrate canny contours fbp_suffices featrec
        filter_sinogram gridrec_filter reconstruct regions register_astra
        register_feature surfaces views_needed visibility zero_crossings""",
    ".phantoms": "Ellipse half_turn image pebble porous sinogram",
    ".scans": "Scan open_scan",
    ".prepare": "Axis align fan_to_parallel find_axis line_integrals remove_stripes",
    ".volumes": "read_settings",
    ".pipeline": "Preparation reconstruct_scan",
    ".cli": "main",
    ".recon.algorithm": "featrec",
}
OPTIONS = """feature sigma bandwidth method strength lam mu num_iter low high threshold projector
    num_gridx num_gridy ncore memory_gb prox progress callback record ndim mend bounds
    exposure_angle paganin views_per_timestep timestep calibration refine device
    lamino_angle source_distance"""
READING = """align angle-unit angles binning darks data-path end-proj end-row fan-beam flats
    horizontal-axis no-align dark-frames flat-frames pixel-size
    image-key-path input-kind mask proj-step remove-stripe-method rotation-axis sigma
    sinogram-order start-proj start-row zinger-threshold exposure-angle paganin delta-beta energy
    propagation-distance retrieve-phase-method retrieve-phase-alpha views-per-timestep
    calibration output overwrite refine no-refine lamino-angle source-distance"""
SOLVING = f"""{READING} bandwidth feature high lam low memory-gb mend no-mend bounds no-bounds
    method mu ncore ndim num-gridx
    num-gridy num-iter projector strength threshold timestep device"""
FLAGS = {
    "demo": "output overwrite",
    "httomo": "",
    "info": f"{READING} feature memory-gb method ncore ndim projector",
    "try": f"{SOLVING} row values vary",
    "recon": f"{SOLVING} mesh nsino-per-chunk resume scheduler",
}
# Each part may import only those before it.
LAYERS = "machine features io preprocess operators methods calibration run hosts recon cli"


@pytest.mark.parametrize(("module", "names"), PUBLIC.items())
def test_public_names(module, names):
    imported = importlib.import_module(f"tomopy_featrec{module}")
    assert sorted(imported.__all__) == names.split()
    assert all(hasattr(imported, name) for name in imported.__all__)


def test_the_options_are_pinned_and_documented():
    assert [option.name for option in dataclasses.fields(Options)][:-2] == OPTIONS.split()
    with pytest.raises(TypeError, match="Unknown option"):
        Options.from_keywords({"has_start": True})
    lines = inspect.getdoc(tfr.reconstruct).splitlines()
    documented = {
        name for line in lines if " : " in line for name in line.split(" : ")[0].split(", ")
    }
    assert documented >= set(OPTIONS.split())


@pytest.mark.parametrize(("command", "flags"), FLAGS.items(), ids=FLAGS)
def test_flags(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    shown = re.findall(r"(?m)(?:^  |, )--([a-z-]+)", capsys.readouterr().out)
    assert set(shown) - {"help"} == {*flags.split(), "traceback"}


def test_importing_loads_nothing_heavy():
    heavy = {"tomopy", "astra", "numba", "h5py", "matplotlib", "dask", "scipy.fft", "scipy.ndimage"}
    heavy |= {"skimage", "scipy.sparse", "plyfile"}
    code = "import sys, tomopy_featrec; print(*sys.modules)"
    assert heavy.isdisjoint(
        subprocess.check_output([sys.executable, "-c", code], text=True).split()
    )


@pytest.mark.slow
def test_imports_run_one_way():
    layers, root = LAYERS.split(), Path(tfr.__file__).parent
    assert {path.parent.name for path in root.glob("*/__init__.py")} == set(layers)
    for path in root.glob("*/**/*.py"):
        parts = path.relative_to(root).parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                name = (node.module or "").split(".")[0]
                assert name not in layers[layers.index(parts[0]) + 1 :], f"{path} imports {name}"
