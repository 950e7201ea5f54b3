import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from made_scans import measure, save_exchange
from matplotlib.image import imread

from tomopy_featrec.cli import trial
from tomopy_featrec.scans import open_scan

SCAN = measure()


@pytest.mark.slow
def test_demo_beats_fbp_and_leaves_a_scan(featrec):
    fbp, ours = map(float, re.findall(r"\d\.\d\d$", featrec("demo --output demo"), re.MULTILINE))
    assert ours < 0.5 * fbp
    assert imread("demo/demo.png").std() > 0.05
    assert "Data Exchange" in featrec("info demo/demo-scan.h5")
    assert "--overwrite" in featrec("demo --output demo", 1)


def test_info(featrec):
    printed = featrec(f"info {save_exchange('a.h5', SCAN)} --sigma 1")
    for expected in ("24 views x 5 rows x 48 columns", "0 to 172.5", "180 of 180", "not suffice"):
        assert expected in printed
    assert float(re.search(r"rotation axis +([\d.]+)\n", printed)[1]) == pytest.approx(25, abs=0.1)
    assert "suffices" in featrec("info a.h5 --sigma 8")


@pytest.mark.slow
def test_an_axis_that_the_data_cannot_tell_is_not_guessed(featrec):
    save_exchange("a.h5", measure(rows=1, noise=0.03, degrees=20))
    assert "cannot tell" in featrec("info a.h5")
    assert "--rotation-axis" in featrec("recon a.h5 -o out.h5", 1)
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        ("--rotation-axis 25 --method fbp", [f"--rotation-axis {c}" for c in range(21, 30)]),
        ("--vary weight --values 0.5 8 --num-iter 10", ["--strength 0.5", "--strength 8"]),
        ("--vary sigma --values 1 3 --row 4 --method fbp", ["--sigma 1", "--sigma 3"]),
    ],
)
def test_try_draws_a_labelled_panel_for_each_value(featrec, monkeypatch, flags, labels):
    drawn, draw = {}, trial.contact_sheet

    def spy(panels, *more, **options):
        drawn.update(panels)
        return draw(panels, *more, **options)

    monkeypatch.setattr(trial, "contact_sheet", spy)
    line = f"try {save_exchange('a.h5', SCAN)} -o sheet.png {flags}"
    featrec(line)
    assert list(drawn) == [*labels, "FBP, axis 25"]
    assert not np.allclose(drawn[labels[0]], drawn[labels[1]])
    assert imread("sheet.png").shape[1] > 900
    assert "--overwrite" in featrec(line, 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.h5", "no file"),
        ("notes.txt", "not in a format"),
        ("empty", "no image files"),
        ("cut.h5", "cut off"),
        ("cut.npy --angles 0:180", "cut off"),
        ("huge.npy --angles 0:180", "huge.npy"),
        ("colour.tif --angles 0:180", "greyscale"),
        ("a.h5 --data-path /exchange/nothing", "has no /exchange/nothing"),
        ("a.h5 --angles nowhere.txt", "no file nowhere.txt"),
        ("a.h5 --start-row 5", "--start-row"),
        ("a.h5 --rotation-axis 99", "between 0 and 48"),
        ("a.h5 --feature lgo", "log"),
    ],
)
def test_bad_input_gets_one_line(featrec, line, cause):
    Path("notes.txt").write_text("not a scan")
    Path("empty").mkdir()
    np.save("a.npy", SCAN.counts)
    for whole in (save_exchange(Path("a.h5"), SCAN), Path("a.npy")):
        whole.with_stem("cut").write_bytes(whole.read_bytes()[:9000])
    with open("huge.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    tifffile.imwrite("colour.tif", np.ones((24, 48, 3), np.uint8))
    [message] = featrec(f"recon {line} -o out.h5", 1).splitlines()
    assert message.startswith("featrec: error:")
    assert cause in message
    assert not list(Path().glob("out*"))


@given(st.sampled_from(["a.h5", "a.tif", "a.npy"]), st.floats(0, 0.95))
def test_a_file_cut_anywhere_is_refused(tmp_path_factory, name, share):
    path = tmp_path_factory.mktemp("cut") / name
    if name == "a.h5":
        save_exchange(path, SCAN)
    else:
        (np.save if name == "a.npy" else tifffile.imwrite)(path, SCAN.counts)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises((OSError, ValueError), match=name):
        open_scan(path, angles="0:180")


@pytest.mark.slow
def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "tomopy_featrec", "recon", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--rotation-axis" in run.stdout
    assert not re.search(r"\| +(matplotlib|distributed|algotom)$", run.stderr, re.MULTILINE)
