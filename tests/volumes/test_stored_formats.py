"""Results that release 0.1.0 wrote, which every later release must open, and write alike.

``written_by_0.1.0`` is the output of commit 22aacc4 for the ``FLAGS`` below, on a phantom.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from tomopy_featrec.volumes import read_settings

OLD = Path(__file__).parent / "written_by_0.1.0"
FLAGS = "--angles 0:180 --rotation-axis 8 --method fbp --feature log,gradient,canny"


def contents(result):
    """Return every array of a result by its place in it."""
    if result.is_dir():
        return {path.relative_to(result): tifffile.imread(path) for path in result.rglob("*.tif")}
    names = (
        "exchange/data exchange_1/data exchange_2/data features/log features/gradient process/rows"
    )
    with h5py.File(result) as file:
        return {name: file[name][()] for name in names.split()}


@pytest.mark.parametrize("name", ["result.h5", "result"])
def test_version_1_opens_and_is_still_written(featrec, tmp_path, name):
    shutil.copytree(OLD, tmp_path, dirs_exist_ok=True)
    old, arrays = read_settings(name), contents(Path(name))
    assert (old["featrec_format"], old["version"]) == (1, "0.1.0")
    assert list(old["features"]) == ["log", "gradient", "canny"]
    assert "version (was 0.1.0" in featrec(f"recon scan.npy {FLAGS} -o {name} --resume", 1)

    high = old["features"]["canny"]["threshold"]  # its default, which left this map empty
    featrec(f"recon scan.npy {FLAGS} --high {high} -o {name} --overwrite")
    new, written = read_settings(name), contents(Path(name))
    assert (new["featrec_format"], new["chosen"]) == (1, old["chosen"])
    assert new.keys() >= old.keys()
    assert new["input"].keys() == old["input"].keys()
    assert new["features"]["log"] == old["features"]["log"]
    assert written.keys() == arrays.keys()
    for place, array in arrays.items():
        np.testing.assert_allclose(written[place], array, atol=1e-4)
