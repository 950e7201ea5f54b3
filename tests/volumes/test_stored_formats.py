"""Format version 1, spelt out here so that no later release can drift from it unnoticed."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from support import SINOGRAM, THETA

import tomopy_featrec as tfr
from tomopy_featrec.cli import main
from tomopy_featrec.volumes import read_settings

VERSION_1 = {
    "featrec_format": 1,
    "version": "0.1.0",
    "features": {"log": {"feature": "log", "sigma": 1.3, "method": "fbp", "threshold": None}},
    "chosen": {"input_kind": "line-integrals", "rotation_axis": [32.0, 32.0]},
    "input": {"projections": "scan.npy", "flats": None, "darks": None, "shape": [24, 1, 64]},
}


def test_version_1_opens(tmp_path):
    with h5py.File(tmp_path / "old.h5", "w") as file:
        file.attrs["featrec_format"] = 1
        file["exchange/data"] = np.zeros((1, 64, 64), np.float32)
        file["process/settings"] = json.dumps(VERSION_1)
    (tmp_path / "old").mkdir()
    (tmp_path / "old/settings.json").write_text(json.dumps(VERSION_1))
    assert read_settings(tmp_path / "old.h5") == read_settings(tmp_path / "old") == VERSION_1


@pytest.mark.parametrize("output", ["new.h5", "new"])
def test_version_1_is_written(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", SINOGRAM)
    flags = "--angles 0:180 --rotation-axis 32 --feature log --method fbp"
    assert main(["recon", "scan.npy", "--output", output, *flags.split()]) == 0
    if output == "new":
        stored = tifffile.imread("new/log/log_00000.tif")[None]
    else:
        with h5py.File(output) as file:
            stored = file["exchange/data"][:]
            assert file["features/log"] == file["exchange/data"]
    expected = tfr.reconstruct(SINOGRAM, THETA, feature="log", method="fbp")
    np.testing.assert_allclose(stored, expected, atol=1e-4)
    settings = read_settings(output)
    assert (settings["featrec_format"], settings["chosen"]) == (1, VERSION_1["chosen"])
    assert settings["features"]["log"].items() >= VERSION_1["features"]["log"].items()
    assert settings["input"].keys() >= VERSION_1["input"].keys()
