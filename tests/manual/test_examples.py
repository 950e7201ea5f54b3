"""The code in the README and the docs, and the recipes for SLURM and conda."""

import configparser
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features import catalog

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A script right after a picture is run by test_situations.py, on the scan that the picture shows.
BLOCK = re.compile(r"(?<!\.png\)\n\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalog, "RECIPES", dict(catalog.RECIPES))


def needs_tomopy(code):
    return re.search(r"^import tomopy$", code, re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_code_in_the_docs(page, request):
    theta = phantoms.half_turn(24)
    names = {
        "tfr": tfr,
        "theta": theta,
        "proj": phantoms.sinogram(phantoms.pebble(64), theta, 64)[:, None].repeat(3, 1) / 64,
    }
    given = set(names) | {"__builtins__"}
    for code in BLOCK.findall(page.read_text("utf-8")):
        if needs_tomopy(code):
            request.getfixturevalue("tomopy")
        exec(compile(code, page.name, "exec"), names)
    assert set(names) > given


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "recipes/README.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), name


@pytest.mark.slow
def test_the_slurm_script_on_loopback(tmp_path):
    pytest.importorskip("distributed")
    for name, command in {
        "srun": 'exec "$@" --host 127.0.0.1 --dashboard-address 127.0.0.1:0',
        "dask": f'exec "{sys.executable}" -m dask "$@"',
        "featrec": f'exec "{sys.executable}" -m tomopy_featrec "$@"',
        "python": f'exec "{sys.executable}" "$@"',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{command}\n")
        (tmp_path / name).chmod(0o755)
    theta = phantoms.half_turn(20)
    tomo = phantoms.sinogram(phantoms.pebble(48), theta, 48)[:, None]
    np.save("scan.npy", tomo)
    flags = ["--angles", "0:180", "--rotation-axis", "24", "--method", "fbp"]
    settings = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_JOB_ID": "1",
        "DASK_HOST": "127.0.0.1",
    }
    script = ["bash", ROOT / "recipes/dask_slurm.sh", "scan.npy", "out.h5", *flags]
    subprocess.run(script, env=os.environ | settings, check=True, timeout=120)
    with h5py.File("out.h5") as file:
        expected = tfr.reconstruct(tomo, theta, method="fbp")
        np.testing.assert_allclose(file["exchange/data"], expected, atol=1e-3)


def test_the_conda_recipe_agrees_with_setup_cfg():
    yaml = pytest.importorskip("yaml")
    recipe = yaml.safe_load((ROOT / "recipes/conda/meta.yaml").read_text())
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    run = {line.replace(" ", "").replace("-base", "") for line in recipe["requirements"]["run"]}
    python = "python" + setup["options"]["python_requires"]
    assert run == {*setup["options"]["install_requires"].split(), python, "tomopy>=1.15"}
    assert recipe["package"]["version"] == tfr.__version__
    assert recipe["build"]["entry_points"] == [
        setup["options.entry_points"]["console_scripts"].strip()
    ]
